"""A grid of cases, as a study's `[[sweep]]` or `[[spectra]]` table or the flags give it."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from harness.base.errors import InputError
from harness.base.flags import PROBLEM, RUNNING, SPECTRA, TIMING, Flag
from harness.studies.cases import CASE_TYPES, Case, Kind
from harness.studies.eps_options import read_eps_options
from harness.studies.form_names import FormName
from harness.studies.petsc_options import Options
from harness.studies.problem_specs import ParameterName, ProblemSpec
from harness.studies.solver_specs import Riesz
from harness.studies.values import (
    Count,
    Delta,
    Many,
    Mesh,
    NonNegative,
    NumberOrWord,
    Positive,
    Seconds,
    StudyTable,
    one_of,
    whole,
)

MAX_EXTREMES = 500
_LEAST_SAMPLES, _DEFAULT_PRECISION = 3, 0.05
# Seconds a case: for the default precision, and for one that was asked for.
_BUDGETS = (2.0, 30.0)


def _ranks(value: object) -> int:
    return 0 if str(value).strip().lower() == "cores" else whole(1, 1_000_000)(value)


class Grid(StudyTable):
    """The axes that sweeps and spectra share. A rank count of 0 stands for `cores`."""

    KIND: ClassVar[Kind]

    problem: Annotated[
        Many[str], Flag(PROBLEM, "P", "a name, file.py:function, a matrix file or a folder", many=True)
    ] = ("horizontal",)
    mesh: Annotated[
        Many[Mesh], Flag(PROBLEM, "N", "the numbers of cells along a side of the mesh", many=True)
    ] = (32, 64)
    nu: Annotated[Many[Positive], Flag(PROBLEM, "X", "diffusion coefficients", many=True)] = (
        1e-2,
        5e-3,
        2.5e-3,
        1.25e-3,
    )
    ranks: Annotated[
        Many[Annotated[int, BeforeValidator(_ranks)]],
        Flag(RUNNING, "R", "rank counts, or `cores` for 1, 2, 4, … up to all", many=True),
    ] = (1,)
    delta: Annotated[
        Many[Delta], Flag(PROBLEM, "D", "stabilisation: supg (default), none or a number", many=True)
    ] = ("supg",)
    streamline: Annotated[
        Many[bool],
        Flag(PROBLEM, "yes|no", "whether the surrogate has the streamline term (default yes)", many=True),
    ] = (True,)
    riesz: Annotated[
        Many[Riesz] | None,
        Flag(RUNNING, "T", "how the weight T of AᵀTA is applied: direct, cycle, cg or identity", many=True),
    ] = None
    log_events: Annotated[bool, Flag(RUNNING, "", "store PETSc's event log of each case")] = False
    param: Annotated[
        dict[ParameterName, Many[NumberOrWord]],
        Flag(PROBLEM, "NAME=X", "a problem's own parameters, as in cfl=1 5 family=CG", many=True, adds=True),
    ] = Field(default_factory=dict)
    argument: Annotated[
        dict[ParameterName, Many[NumberOrWord]],
        Flag(
            RUNNING, "NAME=X", "values of the solvers' arguments, as in shift=0.1 0.5", many=True, adds=True
        ),
    ] = Field(default_factory=dict)

    def axis(self, name: str, problem: ProblemSpec) -> tuple[Any, ...]:
        """Return the grid's own values of a key, or else the problem's defaults, or else the usual ones."""
        if name in self.model_fields_set:
            return getattr(self, name)
        return problem.usual(name) or getattr(self, name)

    def settings(self, problem: ProblemSpec) -> dict[str, Any]:
        """Return the fields that all the grid's cases of this problem share."""
        own = CASE_TYPES[self.KIND].model_fields.keys() - Case.model_fields.keys()
        return self.model_dump(include={"max_it", "log_events", *own})


class SweepGrid(Grid):
    KIND = "solves"

    solver: Annotated[
        Many[str],
        Flag(
            TIMING,
            "S",
            "names from `normalbench list`, file.py:Class, or `auto` for all that suit",
            many=True,
        ),
    ] = ("cgnr-gamg", "fgmres-air")
    atol: Annotated[
        NonNegative | None, Flag(TIMING, "X", "stop at ‖b − Ax‖₂ < X; by itself, it sets rtol to 0")
    ] = None
    rtol: Annotated[NonNegative | None, Flag(TIMING, "X", "stop at ‖b − Ax‖₂ < X ‖b‖₂ (default 1e-8)")] = None
    max_it: Annotated[Count, Flag(TIMING, "K", "iteration limit (default 1000)")] = 1000
    repeat: Annotated[Count | None, Flag(TIMING, "K", "take exactly K samples of each case")] = None
    precision: Annotated[
        Positive | None,
        Flag(
            TIMING,
            "X",
            "sample until each close solver's 95% interval is within this fraction (default 0.05)",
        ),
    ] = None
    budget: Annotated[
        Seconds | None,
        Flag(TIMING, "SECONDS", "the most time for a case's samples (default 2, or 30 with --precision)"),
    ] = None
    weak: Annotated[bool, Flag(TIMING, "", "for weak scaling, grow the mesh with the ranks")] = False
    save_solution: Annotated[bool, Flag(TIMING, "", "save each solution, for ParaView and the report")] = (
        False
    )

    @model_validator(mode="after")
    def _can_stop(self) -> Self:
        if 0 in (self.atol, self.rtol) and not (self.atol or self.rtol):
            raise InputError(
                "atol and rtol are both zero, so no solver could stop. Make one of them positive."
            )
        if (self.rtol or 0) >= 1:
            raise InputError(f"rtol must be below 1, not {self.rtol:g}")
        if (self.precision or 0) >= 1:
            raise InputError(
                f"precision is a fraction, as in 0.05, and must be below 1, not {self.precision:g}"
            )
        return self

    def tolerances(self, problem: ProblemSpec) -> dict[str, float]:
        """One that is given by itself switches the other off."""
        if self.rtol is None and self.atol is None:
            return {"rtol": problem.usual_rtol(), "atol": 0.0}
        return {"rtol": self.rtol or 0.0, "atol": self.atol or 0.0}

    def settings(self, problem: ProblemSpec) -> dict[str, Any]:
        settings = super().settings(problem) | self.tolerances(problem)
        if self.repeat:
            return settings | {"precision": None, "budget": None}
        return settings | {
            "repeat": _LEAST_SAMPLES,
            "precision": self.precision or _DEFAULT_PRECISION,
            "budget": self.budget or _BUDGETS[bool(self.precision)],
        }

    def for_spectra(self) -> "SpectraGrid":
        """Return the grid of the spectra of the same systems and solvers."""
        own = {name: getattr(self, name) for name in self.model_fields_set & set(Grid.model_fields)}
        own |= {"preconditioner": self.solver} if "solver" in self.model_fields_set else {}
        return SpectraGrid.model_construct(**own)


class TuningGrid(SweepGrid):
    """One case, where no study or flag says more."""

    mesh: Many[Mesh] = (64,)
    nu: Many[Positive] = (1e-3,)


class SpectraGrid(Grid):
    KIND = "spectra"

    preconditioner: Annotated[
        Many[str],
        Flag(
            SPECTRA,
            "S",
            "any solvers that a sweep takes, inf-sup for the inf-sup constant, or gamg, the G of the "
            "published κ_T tables (default: cgnr-gamg and gamg)",
            many=True,
            names=("solver", "preconditioner"),
        ),
    ] = ("cgnr-gamg", "gamg")
    full: Annotated[bool, Flag(SPECTRA, "", "compute every eigenvalue, for at most 2,500 unknowns")] = False
    max_it: Annotated[Count, Flag(SPECTRA, "K", "limit on the steps of each search (default 5000)")] = 5000
    extremes: Annotated[
        Annotated[int, BeforeValidator(whole(1, MAX_EXTREMES))] | None,
        Flag(SPECTRA, "K", "find the K eigenvalues at each end"),
    ] = None
    density: Annotated[bool, Flag(SPECTRA, "", "estimate the distribution of all the eigenvalues")] = False
    save_vectors: Annotated[
        bool, Flag(SPECTRA, "", "save the eigenvectors at each end, for ParaView and the report")
    ] = False
    bound_rtol: Annotated[
        Positive, Flag(SPECTRA, "X", "the reduction for which the iterations are bounded (default 1e-8)")
    ] = 1e-8
    eigensolver: Annotated[
        str,
        one_of("eigensolver", "auto", "slepc"),
        Flag(
            SPECTRA,
            "auto|slepc",
            "whether a short recurrence gives SLEPc its start (default), or it works alone",
        ),
    ] = "auto"
    eps_options: Annotated[
        Options,
        BeforeValidator(read_eps_options),
        Flag(
            SPECTRA, "TEXT", "SLEPc's own options, as in '-eps_type lobpcg'; they imply --eigensolver slepc"
        ),
    ] = Field(default_factory=dict)
    norm: Annotated[
        FormName | None,
        Flag(
            SPECTRA, "FORM", "analyse GMRES and its relatives in the inner product of this form's Riesz map"
        ),
    ] = None

    def settings(self, problem: ProblemSpec) -> dict[str, Any]:
        return super().settings(problem) | ({"eigensolver": "slepc"} if self.eps_options else {})

    @model_validator(mode="before")
    @classmethod
    def _solver_is_preconditioner(cls, table: Any) -> Any:
        names = (
            [key for key in table if str(key).strip().lower() == "solver"] if isinstance(table, dict) else []
        )
        if names and "preconditioner" in table:
            raise InputError("solver and preconditioner mean the same. Give only one of them.")
        return (
            {"preconditioner" if key in names else key: value for key, value in table.items()}
            if names
            else table
        )

    @field_validator("bound_rtol")
    @classmethod
    def _is_a_reduction(cls, value: float) -> float:
        if not 1e-15 <= value < 1:
            raise InputError(f"must be at least 1e-15 and below 1, not {value:g}")
        return value
