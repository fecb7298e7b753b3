"""What a problem is before Firedrake sees it."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from harness.base.errors import InputError, choose
from harness.base.files import fingerprint, once_for_each
from harness.base.flags import MATRIX, Flag
from harness.studies import expressions
from harness.studies.form_names import FormName
from harness.studies.values import (
    Count,
    Delta,
    Many,
    Number,
    NumberOrWord,
    Positive,
    StudyTable,
    number,
    one_of,
    whole,
)

# In the order of Firedrake's boundary markers 1 to 6.
SIDES = ("left", "right", "bottom", "top", "front", "back")
NEUMANN = "neumann"
DEFAULT_RTOL = 1e-8
# It stands for the default solvers, among the names of solvers.
AUTO = "auto"

Expression = Annotated[str, BeforeValidator(lambda v: v if isinstance(v, str) else repr(number(v)))]


def parameter_name(name: object) -> str:
    text = str(name).strip().lower()
    if not re.fullmatch(r"[a-z]\w{0,29}", text, re.ASCII):
        raise InputError(f"{name!r} cannot name a parameter. Use letters, digits and _.")
    # A recording has the parameter `step`, which is a function only in the expressions of a box.
    if text != "step" and text in (*expressions.COORDINATES, *expressions.FUNCTIONS, "nu", "pi"):
        raise InputError(f"{text!r} has a meaning already, so it cannot name a parameter")
    return text


ParameterName = Annotated[str, BeforeValidator(parameter_name)]


class Defaults(StudyTable):
    """What a problem runs with, where neither its grid nor a flag says."""

    nu: Many[Positive] | None = None
    delta: Many[Delta] | None = None
    solver: Many[str] | None = None
    preconditioner: Many[str] | None = None


class MatrixFileSize(NamedTuple):
    path: str
    entries: int


class _Spec(StudyTable):
    """`parameters` are the named values beside ν: a problem's defaults, and in a case its own values.

    Other modules ask a problem through these attributes and methods, and never test which kind it is.
    """

    NEEDS_FIREDRAKE: ClassVar[bool] = True
    # Whether it may have forms, and a mesh from a MeshHierarchy. Only building it tells whether it has.
    MAY_HAVE_FORMS: ClassVar[bool] = True
    MAY_HAVE_MESH_LEVELS: ClassVar[bool] = True
    # Whether one discretisation does for each ν. A function may take ν's value while it runs, as float(nu)
    # does.
    SERVES_EVERY_NU: ClassVar[bool] = False
    # Whether n counts cells, so that a limit on meshes is meant for it.
    HAS_CELLS: ClassVar[bool] = True
    # Whether only the program that gave it can build it.
    IS_GIVEN: ClassVar[bool] = False

    description: str = ""
    parameters: Mapping[ParameterName, NumberOrWord] = Field(default_factory=dict)
    defaults: Defaults = Defaults()

    def takes(self, name: str) -> bool:
        """Say whether a grid's `mesh`, `nu` or `delta` applies to the problem."""
        return True

    def has_parameter(self, name: str) -> bool:
        return name in self.parameters

    def with_parameters(self, values: Mapping[str, float | str]) -> Self:
        return self.model_validate(self.model_dump() | {"parameters": {**self.parameters, **values}})

    def provides(self) -> set[str] | None:
        """Return the matrices that the problem has besides A, or None if only building it tells."""
        return None

    def has_fields(self) -> bool:
        """Say whether it may have the fields that a fieldsplit needs."""
        return self.MAY_HAVE_FORMS

    def space_dimension(self) -> int:
        """Return the number of space dimensions, taken as 2 where only building the problem tells."""
        return 2

    def size(self, mesh: int | None) -> int | None:
        """Return the number of unknowns, exact on all but an unstructured mesh, or None if it is unknown."""
        return None

    def usual(self, axis: str) -> tuple[Any, ...] | None:
        """Return its own values for an axis that a grid leaves open. Its first solver gets a spectrum."""
        own = getattr(self.defaults, axis, None)
        if axis == "preconditioner" and self.defaults.solver and self.defaults.solver[0] != AUTO:
            return tuple(dict.fromkeys([self.defaults.solver[0], *(own or ())]))
        return own

    def usual_rtol(self) -> float:
        """Return the relative tolerance for a grid that gives none."""
        return DEFAULT_RTOL

    def recording(self) -> "Recorded | None":
        return None

    def matrix_file(self) -> "MatrixFileSize | None":
        return None

    def matrices_id(self) -> str:
        """Return a hash of its matrices without its right-hand sides, where the two can be told apart."""
        return ""

    def files(self) -> dict[str, str]:
        """Return the files that define it, by their roles."""
        return {}

    def folder(self) -> Path:
        """Return the folder that the names of the files that it reads are relative to."""
        return Path()

    def as_table(self) -> dict[str, Any]:
        """Return the table of a study file that defines it."""
        return self.model_dump(mode="json", exclude_none=True)


class BoxProblem(_Spec):
    """Advection–diffusion on a square or a cube."""

    MAY_HAVE_MESH_LEVELS = False
    SERVES_EVERY_NU = True

    kind: Literal["box"] = "box"
    parameters: dict[ParameterName, Number] = Field(default_factory=dict)
    wind: tuple[Expression, ...]
    source: Expression = "1"
    boundary: dict[str, Expression] = Field(default_factory=dict)
    domain: tuple[Number, Number] = (0.0, 1.0)
    cut: Annotated[str, one_of("cut", "nw-se", "sw-ne")] = "nw-se"
    degree: Annotated[int, BeforeValidator(whole(1, 4))] = 1
    quadrature_degree: Count | None = None
    exact: Expression | None = None

    @field_validator("boundary")
    @classmethod
    def _known_sides(cls, boundary: dict[str, str]) -> dict[str, str]:
        return {choose("side", side, SIDES): value.strip().lower() for side, value in boundary.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.domain
        if "step" in self.parameters:
            raise InputError("'step' has a meaning already, so it cannot name a parameter")
        if len(self.wind) not in (2, 3):
            raise InputError(f"wind needs 2 or 3 components, not {len(self.wind)}")
        if low >= high:
            raise InputError("domain must be [low, high], with low below high")
        if extra := set(self.boundary) - set(SIDES[: 2 * len(self.wind)]):
            raise InputError(f"boundary: a square has no side {min(extra)!r}")
        self._check_expressions()
        return self

    @once_for_each  # pydantic checks a problem again for each case that holds it.
    def _check_expressions(self) -> None:
        low, high = self.domain
        point = tuple(low + share * (high - low) for share in (0.318, 0.577, 0.414)[: len(self.wind)])
        texts = {"wind": self.wind, "source": [self.source], "boundary": self.dirichlet().values()}
        texts["exact"] = [self.exact] if self.exact else []
        for key, values in texts.items():
            for text in values:
                try:
                    expressions.check(text, point, self.parameters)
                except InputError as error:
                    raise InputError(f"{key}: {error}") from None

    def dirichlet(self) -> dict[str, str]:
        """Return each Dirichlet side's value. Named sides come last, so they own their corners."""
        zeros = {side: "0" for side in SIDES[: 2 * len(self.wind)] if side not in self.boundary}
        named = {side: self.boundary[side] for side in SIDES if self.boundary.get(side, NEUMANN) != NEUMANN}
        return zeros | named

    def provides(self) -> set[str]:
        return {"riesz", "surrogate", "unstabilised", "streamline", "nearby"}

    def space_dimension(self) -> int:
        return len(self.wind)

    def size(self, mesh: int | None) -> int:
        assert mesh is not None
        fixed = [side in self.dirichlet() for side in SIDES]
        return math.prod(
            self.degree * mesh + 1 - sum(fixed[2 * i : 2 * i + 2]) for i in range(len(self.wind))
        )


class GalleryProblem(_Spec):
    """A standard problem: `gallery` is `module:function` in harness/problems/fem/gallery.

    `unknowns` is arithmetic in n, and `without` names the axes of a grid that mean nothing to it.
    """

    kind: Literal["gallery"] = "gallery"
    gallery: Annotated[str, Field(pattern=r"^\w+:\w+$")]
    parameters: dict[ParameterName, Positive] = Field(default_factory=dict)
    dimension: int = 2
    unknowns: str
    without: tuple[Literal["nu", "delta"], ...] = ()

    def takes(self, name: str) -> bool:
        return name not in self.without

    def space_dimension(self) -> int:
        return self.dimension

    def size(self, mesh: int | None) -> int:
        return round(expressions.evaluate(self.unknowns, {"n": mesh}, math))


class DifferenceProblem(_Spec):
    """Centred differences for −νu″ + u′ = 0 on (0, 1), with u(0) = 0 and u(1) = 1."""

    NEEDS_FIREDRAKE = MAY_HAVE_FORMS = HAS_CELLS = False

    kind: Literal["differences"] = "differences"

    def takes(self, name: str) -> bool:
        return name != "delta"

    def provides(self) -> set[str]:
        return set()

    def usual(self, axis: str) -> tuple[Any, ...] | None:
        """It has no surrogate."""
        return {"solver": ("cgnr-factored", "fgmres-air"), "preconditioner": ("cgnr-factored",)}.get(axis)

    def space_dimension(self) -> int:
        return 1

    def size(self, mesh: int | None) -> int | None:
        return mesh

    def as_table(self) -> dict[str, Any]:
        return {"kind": self.kind}


class PythonProblem(_Spec):
    """A function in the user's file. `content` is the file's hash, so an edit makes new cases."""

    kind: Literal["python"] = "python"
    file: str
    function: str
    content: str
    without_nu: bool = False

    def takes(self, name: str) -> bool:
        return not (name == "nu" and self.without_nu)

    def has_parameter(self, name: str) -> bool:
        return True  # Only calling the function tells.

    def files(self) -> dict[str, str]:
        return {"file": self.file}

    def folder(self) -> Path:
        return Path(self.file).parent

    def as_table(self) -> dict[str, Any]:
        return {"python": f"{self.file}:{self.function}"}


# The right-hand sides that can be made up: A times a random vector, and A times ones.
MADE_UP = ("random", "row-sums")


_FILES = ("matrix", "rhs", "nullspace", "near_nullspace", "guess", "nearby")


class Step(StudyTable):
    """The files of one system of a program. It is `fresh` if the program made a new KSP for it."""

    FILES: ClassVar = (*_FILES, "solution", "fields")

    number: int
    fresh: bool
    matrix: str
    rhs: str
    solution: str
    nearby: str | None = None
    guess: str | None = None
    nullspace: str | None = None
    near_nullspace: str | None = None
    fields: str | None = None


def sequence_traits(steps: Sequence[Step]) -> set[str]:
    """A sequence is `changing` if a KSP gets a new matrix, and `repeated` if a KSP starts again from zero."""
    pairs = [(old, new) for old, new in pairwise(steps) if not new.fresh]
    holds = {
        "recorded": True,
        "changing": any(old.matrix != new.matrix for old, new in pairs),
        "repeated": bool(pairs) and not steps[-1].guess,
    }
    return {trait for trait in holds if holds[trait]}


class Recorded(StudyTable):
    """A sample of the `calls` of one of a program's solvers, with that solver's `options`.

    `settings` are the lines of its view, which also show what the program has set by calls.
    `rtol` is as accurate as it was on each system. `packages` are those that the program's PETSc has.
    If it `is_bare`, its fixed rows stay, and solvers get none of our classes round them.
    """

    steps: tuple[Step, ...]
    calls: int
    rtol: float
    options: dict[str, str]
    packages: tuple[str, ...]
    in_snes: bool
    is_bare: bool = False
    settings: tuple[str, ...] = ()


def usual_spectra(is_square: bool) -> tuple[str, ...]:
    """Return the solvers whose spectra a matrix gets, if it has no surrogate."""
    return "cgnr-plain", "cgnr-factored" if is_square else "cgnr-scaled"


class MatrixProblem(_Spec):
    """Matrices in files. `content` is their hash, with that of a block size that the user gave.

    `made_up` names the right-hand side that stands in for any of the files'. With neither, b is `row-sums`.
    A problem that was `recorded` is a sequence of systems, of which the files are the last. `columns` is
    None for a square matrix. `forms` are further matrices, which solvers may name.
    """

    FILES: ClassVar = ("matrix", "rhs", "riesz", "surrogate", *_FILES[2:])

    NEEDS_FIREDRAKE = MAY_HAVE_FORMS = False

    kind: Literal["matrix"] = "matrix"
    matrix: str
    rhs: Annotated[
        str | None,
        Flag(
            MATRIX,
            "FILE",
            "b, in one or more columns, or else `random` or `row-sums` for A times a random vector or "
            "ones (default: NAME_b beside the matrix, or the matrix file's own, or `random`)",
        ),
    ] = None
    riesz: Annotated[
        str | None,
        Flag(MATRIX, "FILE", "the SPD matrix that T inverts (default: T = I)", names=("riesz_matrix",)),
    ] = None
    surrogate: Annotated[str | None, Flag(MATRIX, "FILE", "an SPD matrix G close to AᵀTA")] = None
    content: str
    rows: int
    entries: int
    nullspace: Annotated[
        str | None, Flag(MATRIX, "FILE", "a singular A's null vectors (default: they are searched for)")
    ] = None
    block_size: Annotated[int, Flag(MATRIX, "K", "the number of consecutive unknowns at each mesh node")] = 1
    drop_fixed_rows: Annotated[
        bool, Flag(MATRIX, "", "time the smaller system that has no identity or penalty rows")
    ] = False
    near_nullspace: Annotated[
        str | None, Flag(MATRIX, "FILE", "vectors for algebraic multigrid, such as rigid-body modes")
    ] = None
    guess: Annotated[str | None, Flag(MATRIX, "FILE", "the initial guess (default: zero)")] = None
    made_up: str | None = None
    nearby: str | None = None
    recorded: Recorded | None = None
    matrices_content: str = ""
    columns: int | None = None
    forms: dict[FormName, str] = Field(default_factory=dict)

    def files(self) -> dict[str, str]:
        return {role: name for role in self.FILES if (name := getattr(self, role))} | self.forms

    def matrices_id(self) -> str:
        return "" if self.recorded else self.matrices_content

    def takes(self, name: str) -> bool:
        return False

    def provides(self) -> set[str]:
        return {name for name in ("riesz", "surrogate", "nearby") if getattr(self, name)} | set(self.forms)

    def has_fields(self) -> bool:
        return self.block_size > 1 or bool(self.recorded and self.recorded.steps[-1].fields)

    def size(self, mesh: int | None) -> int:
        return self.columns or self.rows

    def usual(self, axis: str) -> tuple[Any, ...] | None:
        if axis == "solver":
            return (AUTO,)
        if axis == "preconditioner" and not self.surrogate:
            return usual_spectra(is_square=not self.columns)
        return super().usual(axis)

    def usual_rtol(self) -> float:
        return self.recorded.rtol if self.recorded else DEFAULT_RTOL

    def recording(self) -> Recorded | None:
        return self.recorded

    def matrix_file(self) -> MatrixFileSize:
        return MatrixFileSize(self.matrix, self.entries)

    def as_table(self) -> dict[str, Any]:
        table = self.model_dump(
            include={*self.FILES, "drop_fixed_rows", "block_size", "forms"}, exclude_defaults=True
        )
        return table | ({"rhs": self.made_up} if self.made_up else {})


class GivenProblem(_Spec):
    """A system that a program handed to `race`. `content` hashes its norms, which hold on any number of
    ranks. Its records have the hashes of its entries.
    """

    IS_GIVEN = True

    kind: Literal["given"] = "given"
    content: str
    rows: int

    def takes(self, name: str) -> bool:
        return False


ProblemSpec = Annotated[
    BoxProblem | GalleryProblem | DifferenceProblem | PythonProblem | MatrixProblem | GivenProblem,
    Field(discriminator="kind"),
]


def problem_identity(spec: ProblemSpec) -> dict[str, Any]:
    """Return what decides a problem's matrices: not its description, nor where its files lie."""
    # The block size is in `content`. Later keys are left out if not set, so old records keep their ids.
    unset = {
        key
        for key in ("drop_fixed_rows", "parameters", "exact", "made_up", "columns")
        if not getattr(spec, key, None)
    }
    return spec.model_dump(
        mode="json",
        exclude={
            "description",
            "defaults",
            "unknowns",
            "without_nu",
            "file",
            "block_size",
            "recorded",
            "matrices_content",
            "forms",
            *MatrixProblem.FILES,
            *unset,
        },
    )


@once_for_each
def problem_id(spec: ProblemSpec) -> str:
    return fingerprint(problem_identity(spec))
