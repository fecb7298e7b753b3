"""A case: one problem, one solver or preconditioner, one mesh, one ν and one rank count."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field

from harness.studies.problem_specs import DEFAULT_RTOL, ProblemSpec, Recorded, problem_id, problem_identity
from harness.studies.solver_specs import SolverSpec

Kind = Literal["solves", "spectra"]
KINDS: tuple[Kind, ...] = ("solves", "spectra")
PAPERS_ATOL = 1e-5


def ranks_label(ranks: int) -> str:
    return f"{ranks} ranks" if ranks > 1 else f"{ranks} rank"


def parameter_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def parameters_label(parameters: Mapping[str, float | str]) -> list[str]:
    return [f"{name} = {parameter_text(value)}" for name, value in parameters.items()]


def parameter_order(parameters: Mapping[str, float | str]) -> list[tuple[str, bool, float | str]]:
    """Return a key to sort by, in which no number is compared with a word."""
    return sorted((name, isinstance(value, str), value) for name, value in parameters.items())


class StoppingTest(NamedTuple):
    """Stop when ‖b − Ax‖₂ < max(`atol`, `rtol` ‖b‖₂), or after `max_it` iterations."""

    rtol: float
    atol: float
    max_it: int

    def threshold(self, rhs_norm: float) -> float:
        return max(self.atol, self.rtol * rhs_norm)

    def relative(self, rhs_norm: float | None) -> float | None:
        """Return the threshold as a share of ‖b‖₂, or None if that needs a norm that is unknown or zero."""
        if rhs_norm:
            return max(self.rtol, self.atol / rhs_norm)
        return None if self.atol else self.rtol

    def tolerances(self) -> dict[str, float]:
        """Return those that are in use."""
        return {name: value for name, value in (("atol", self.atol), ("rtol", self.rtol)) if value}

    def label(self) -> str:
        return ", ".join(f"{name} {value:.12g}" for name, value in self.tolerances().items())

    def formula(self, least_squares: bool = False) -> str:
        """For least squares, the test is on the normal equation, where D divides by the columns' lengths."""
        r, b = ("DAᵀT(b − Ax)", "DAᵀTb") if least_squares else ("b − Ax", "b")
        units = {"atol": "", "rtol": f" ‖{b}‖₂"}
        return f"‖{r}‖₂ < " + " or ".join(
            f"{value:g}{units[name]}" for name, value in self.tolerances().items()
        )


def is_below(norm: float, threshold: float) -> bool:
    """Say whether a residual meets a test's threshold, which is zero for b = 0."""
    return norm < threshold or norm == 0


class SystemId(NamedTuple):
    """What decides a linear system and its companion matrices. `problem` is a hash of the problem's spec."""

    problem: str
    mesh: int | None
    nu: float | None
    delta: str
    streamline: bool


class Case(BaseModel):
    """One solver on one system, as a `SolveCase` or a `SpectrumCase`. A matrix has no mesh and no ν.

    Records store their case, so a new field needs a default that keeps the old meaning. A `picked` solver
    runs only if it suits the system, and is stopped once it has clearly lost. It is not run if it
    `may_not_fit` in the memory. `definition` hashes the solver as it is written, before it is fitted to T and
    the ranks, and before its `arguments` are swept.
    """

    model_config = ConfigDict(frozen=True)

    kind: Kind
    problem: str
    problem_spec: ProblemSpec
    solver: str
    solver_spec: SolverSpec
    mesh: int | None
    nu: float | None
    ranks: int = 1
    delta: str = "supg"
    streamline: bool = True
    max_it: int = 1000
    log_events: bool = False
    picked: bool = False
    may_not_fit: bool = False
    definition: str = ""
    arguments: dict[str, float | str] = Field(default_factory=dict)

    def identity(self) -> dict[str, Any]:
        """Return what must match for a stored record to stand for this case."""
        specs = {
            "problem_spec": problem_identity(self.problem_spec),
            "solver_spec": self.solver_spec.identity(),
        }
        return self.model_dump(mode="json", exclude={*specs, "may_not_fit"}) | specs

    def problem_id(self) -> str:
        return problem_id(self.problem_spec)

    def system_id(self) -> SystemId:
        return SystemId(self.problem_id(), self.mesh, self.nu, self.delta, self.streamline)

    def race_id(self) -> tuple[object, ...]:
        """Return what solvers must share to be compared. Their limits on iterations may differ."""
        return self.problem, self.system_id(), self.ranks

    @property
    def recorded(self) -> Recorded | None:
        return self.problem_spec.recording()

    @property
    def is_spectrum(self) -> bool:
        return self.kind != "solves"

    @property
    def test(self) -> StoppingTest:
        raise NotImplementedError

    @property
    def saves_functions(self) -> bool:
        raise NotImplementedError

    def variant(self) -> list[str]:
        """Return what sets the matrix apart besides its problem, mesh and ν: its parameters and δ."""
        words = parameters_label(self.problem_spec.parameters)
        if self.delta != "supg" and self.problem_spec.takes("delta"):
            words.append("δ = " + ("0" if self.delta == "none" else f"{float(self.delta):.12g}"))
        return words

    def _place(self) -> list[str]:
        words = [f"{name}={value:.7g}" for name, value in (("n", self.mesh), ("ν", self.nu)) if value]
        return words + [word.replace(" ", "") for word in self.variant()]

    def named_values(self) -> dict[str, float | str]:
        """Return the problem's parameters and the solver's arguments, which are columns."""
        return {**self.problem_spec.parameters, **self.arguments}

    def system_label(self) -> str:
        return " ".join([self.problem, *self._place()])

    def label(self, what: str | None = None) -> str:
        """`what` stands before the solver's name."""
        arguments = (word.replace(" ", "") for word in parameters_label(self.arguments))
        words = [self.problem, (what or "") + self.solver, *arguments, *self._place()]
        return " ".join([*words, ranks_label(self.ranks)] if self.ranks > 1 else words)


class SolveCase(Case):
    """A solve to be timed. `repeat` is the number of samples, or with a `precision` the least number."""

    kind: Literal["solves"] = "solves"
    atol: float = PAPERS_ATOL
    rtol: float = 0.0
    repeat: int = 1
    precision: float | None = None
    budget: float | None = None
    weak_mesh: int | None = None
    save_solution: bool = False
    default_tolerance: bool = False  # Only stored records have it set.

    @property
    def test(self) -> StoppingTest:
        return StoppingTest(self.rtol, self.atol, self.max_it)

    @property
    def saves_functions(self) -> bool:
        return self.save_solution

    def race_id(self) -> tuple[object, ...]:
        return *super().race_id(), *self.test.tolerances().items()

    def with_test(self, test: StoppingTest) -> Self:
        return self.model_copy(update=test._asdict())

    def without_a_recorded_test(self) -> Self:
        """Return the case with the default test, if it has the one that came from its program's residuals."""
        is_recorded = self.recorded and self.test.tolerances() == {"rtol": self.recorded.rtol}
        return self.with_test(StoppingTest(DEFAULT_RTOL, 0.0, self.max_it)) if is_recorded else self


class SpectrumCase(Case):
    """A spectrum to be found, in at most `max_it` steps. The iterations are bounded for `bound_rtol`."""

    kind: Literal["spectra"] = "spectra"
    full: bool = False
    extremes: int | None = None
    density: bool = False
    save_vectors: bool = False
    bound_rtol: float = 1e-8
    eigensolver: Literal["auto", "slepc"] = "auto"
    eps_options: dict[str, str] = Field(default_factory=dict)
    norm: str | None = None

    @classmethod
    def of(cls, solve: Case, **settings: Any) -> Self:
        """Return the case of the spectrum that describes a solve."""
        return cls(**{name: getattr(solve, name) for name in Case.model_fields if name != "kind"} | settings)

    @property
    def test(self) -> StoppingTest:
        return StoppingTest(self.bound_rtol, 0.0, self.max_it)

    @property
    def saves_functions(self) -> bool:
        return self.save_vectors

    def eps_text(self) -> str:
        """Return `eps_options` as SLEPc's command line has them."""
        return " ".join(f"-{name} {value}".strip() for name, value in self.eps_options.items())

    def label(self, what: str | None = None) -> str:
        spec = self.solver_spec
        usual = "" if spec.inf_sup else "κ_T of " if spec.is_normal else "spectrum of "
        return super().label(usual if what is None else what)


if TYPE_CHECKING:
    AnyCase = Case
else:  # As a model's field, a case is read and written as its own kind.
    AnyCase = Annotated[SolveCase | SpectrumCase, Field(discriminator="kind")]
CASE_TYPES: dict[Kind, type[SolveCase | SpectrumCase]] = {"solves": SolveCase, "spectra": SpectrumCase}


def need_firedrake(cases: Iterable[Case]) -> bool:
    return any(case.problem_spec.NEEDS_FIREDRAKE for case in cases)
