"""A grid of cases, as a study's `[[sweep]]` or `[[spectra]]` table or the flags give it."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from harness.base.errors import InputError
from harness.studies.cases import Kind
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

    problem: Many[str] = ("horizontal",)
    mesh: Many[Mesh] = (32, 64)
    nu: Many[Positive] = (1e-2, 5e-3, 2.5e-3, 1.25e-3)
    ranks: Many[Annotated[int, BeforeValidator(_ranks)]] = (1,)
    delta: Many[Delta] = ("supg",)
    streamline: Many[bool] = (True,)
    riesz: Many[Riesz] | None = None
    log_events: bool = False
    param: dict[ParameterName, Many[NumberOrWord]] = Field(default_factory=dict)

    def axis(self, name: str, problem: ProblemSpec) -> tuple[Any, ...]:
        """Return the grid's own values of a key, or else the problem's defaults, or else the usual ones."""
        if name in self.model_fields_set:
            return getattr(self, name)
        return problem.usual(name) or getattr(self, name)

    def settings(self, problem: ProblemSpec) -> dict[str, Any]:
        """Return the fields that all the grid's cases of this problem share."""
        of_spectra = {"full", "extremes", "density", "save_vectors", "bound_rtol"}
        return self.model_dump(include={"max_it", "save_solution", "log_events", *of_spectra})


class SweepGrid(Grid):
    KIND = "solves"

    solver: Many[str] = ("cgnr-gamg", "fgmres-air")
    atol: NonNegative | None = None
    rtol: NonNegative | None = None
    max_it: Count = 1000
    repeat: Count | None = None
    precision: Positive | None = None
    budget: Seconds | None = None
    weak: bool = False
    save_solution: bool = False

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
        settings["repeat"] = self.repeat or _LEAST_SAMPLES
        if not self.repeat:
            settings["precision"] = self.precision or _DEFAULT_PRECISION
            settings["budget"] = self.budget or _BUDGETS[bool(self.precision)]
        return settings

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

    preconditioner: Many[str] = ("cgnr-gamg", "gamg")
    full: bool = False
    max_it: Count = 5000
    extremes: Annotated[int, BeforeValidator(whole(1, MAX_EXTREMES))] | None = None
    density: bool = False
    save_vectors: bool = False
    bound_rtol: Positive = 1e-8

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
