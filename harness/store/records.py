"""What is stored for a case. docs/results.md describes the format.

Every later release must read these files, so a new field needs a default, and any other change
needs a new FORMAT and a migration.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from harness.base.details import SetupDetails, SolveDetails
from harness.base.files import fingerprint
from harness.store.noise import Interval, Samples
from harness.store.provenance import Provenance
from harness.studies.cases import AnyCase, Case, SolveCase, SpectrumCase, SystemId, parameter_order
from harness.studies.solver_code import SolverCode
from harness.user.variables import files_among


class MatrixFacts(BaseModel):
    """`asymmetry` is ‖A − Aᵀ‖/(2‖A‖) in Frobenius norms, and `dominant` the diagonally dominant rows' share.

    `scaling` is the largest row's 1-norm over the smallest's, `product_s` the time of one product with A, and
    `attainable` the relative residual of the reference solution. `traits` decide which solvers suit the
    system, and `structure` says them in words. `program_error` is that of a recorded program's own solution.
    Only a square matrix with entries has an `asymmetry` and the next three.
    """

    entries: int
    asymmetry: float | None = None
    dominant: float | None = None
    zero_diagonals: int = 0
    scaling: float | None = 1.0
    product_s: float
    peclet: float | None = None
    attainable: float | None = None
    traits: list[str] = Field(default_factory=list)
    structure: str = ""
    program_error: float | None = None


# migrations.py brings the earlier formats up to this one.
FORMAT = 7

Status = Literal["converged", "not-converged", "error", "timeout", "unsuitable", "stopped"]
FAILED = ("error", "timeout")
# An eigenvalue is far below the next if that is so many times as large. A Laplacian's first two differ by
# less.
FAR = 5
MEASURED = ("converged", "not-converged")


def _with(own: str, more: object) -> str:
    """Extend a hash. With nothing to add, it stays as earlier releases had it."""
    return fingerprint([own, more]) if more else own


def waited_too_long(waited_s: float, total_s: float) -> bool:
    return waited_s > 0.05 * total_s


class Traffic(BaseModel):
    """PETSc's counts for one solve, without set-up, and without what the `uncounted` packages do.

    Messages and flops are summed over the ranks. `imbalance` is the busiest rank's flops over the mean.
    """

    reductions: int | None
    messages: int
    message_bytes: int
    imbalance: float | None
    uncounted: list[str]
    flops: float | None = None


class Stage(BaseModel):
    """How far from the PDE's solution a solver is, when it is stopped early."""

    iterations: int
    relative_residual: float
    exact_error: float


class StepCost(BaseModel):
    """One system of a sequence, in the first sample. `seconds` includes any set-up for it."""

    number: int
    iterations: int
    seconds: float


class Solve(SetupDetails, SolveDetails):
    """A timed solve. Each time is a list of samples, and a non-finite number is stored as null.

    Samples of two solvers that have one number in `rounds` were taken side by side. `waited_s` is how long
    each was kept from a core. `reference_error` is the uncertainty of the solution that `error` is against.
    `stages` end with the first that is as close to the PDE's solution as the finished solve. `paces`
    are the times of a plan's calibration.
    """

    SAMPLES: ClassVar = ("setup_s", "solve_s", "rounds", "waited_s", "paces")

    iterations: int
    residual: float | None = None
    rhs_norm: float | None
    backward_error: float | None = None
    error: float | None = None
    reference_error: float | None = None
    assembly_s: list[float] = Field(default_factory=list)
    setup_s: list[float] = Field(default_factory=list)
    solve_s: list[float] = Field(default_factory=list)
    rounds: list[int] = Field(default_factory=list)
    waited_s: list[float] = Field(default_factory=list)
    traffic: Traffic | None = None
    memory_mb: float | None = None
    exact_error: float | None = None
    stages: list[Stage] = Field(default_factory=list)
    steps: list[StepCost] = Field(default_factory=list)
    paces: list[float] = Field(default_factory=list)

    @model_validator(mode="after")
    def _paired(self) -> Self:
        lengths = {len(getattr(self, name)) for name in self.SAMPLES} - {0}
        if (
            len(lengths) > 1
            or len(self.solve_s) > len(self.setup_s)
            or len(self.history) != len(self.history_s)
        ):
            raise ValueError("its lists of samples differ in length")
        return self

    def describe(self, setup: SetupDetails) -> None:
        self.view = setup.view
        self.riesz_used, self.g_used = setup.riesz_used, setup.g_used
        self.levels = setup.levels
        self.probe = setup.probe

    def total_s(self, solves: float = 1) -> list[float]:
        """Return the samples of one set-up and so many solves."""
        return [setup + solves * solve for setup, solve in zip(self.setup_s, self.solve_s, strict=False)]

    def disturbed(self) -> list[bool]:
        return list(map(waited_too_long, self.waited_s, self.total_s()))

    def is_disturbed(self) -> bool:
        """Say whether half the samples or more waited for a core, which moves their median."""
        return bool(self.waited_s) and 2 * sum(self.disturbed()) >= len(self.waited_s)

    def _undisturbed_bounds(self, ranks: int) -> Interval:
        """Return the least and the most that the total time can be when no rank waits for a core.

        One rank loses just the time that it waits. Several can lose anything from none of it to all of
        each one's, because they also wait for each other.
        """
        totals = self.total_s()
        lows = [max(total - ranks * waited, 0.0) for total, waited in zip(totals, self.waited_s, strict=True)]
        clean = [total for total, disturbed in zip(totals, self.disturbed(), strict=True) if not disturbed]
        low = min(clean, default=median(lows))
        return min(low, *lows) if ranks == 1 else low, max(median(lows) if ranks == 1 else min(totals), 1e-9)

    def samples(self, ranks: int, times: list[float] | None = None) -> Samples:
        """Return the total times, or others made from the same samples, ready to be compared."""
        times, flags = times or self.total_s(), self.disturbed() or [False] * len(self.rounds)
        rounds = zip(self.rounds, times, flags, strict=False)
        by_round = {number: seconds for number, seconds, disturbed in rounds if not disturbed}
        if not self.is_disturbed():
            return Samples(times, by_round)
        low, high = self._undisturbed_bounds(ranks)
        share = median(times) / median(self.total_s())
        return Samples(times, by_round, (share * min(low, high), share * high))


class Spectrum(BaseModel):
    """What was found of the record's `operator`, for its Krylov `method`. An end that did not converge is
    None.

    `eigenvalues` are all of them, or so many `extremes` at each end. Complex numbers are pairs, as are the
    eigenvalues of the saved `vectors`. `hessenberg` has the rows of Arnoldi's matrix without their leading
    zeros, and `ritz` its eigenvalues. `support` has angles θ from 0 to π, each with the most that
    Re(exp(−iθ)z) reaches in the field of values. Unless they are of the `whole` operator, it and the singular
    values are from a Krylov space, and lie inside the true ones. They are of P⁻¹A if `side` is left, and
    otherwise of AP⁻¹, and in the inner product of the form `norm`. Of the `nullity` zero eigenvalues that
    were left out, `expected_nullity` are the constants or were declared.
    """

    sigma_min: float | None
    sigma_max: float | None
    residual_min: float | None = None
    residual_max: float | None = None
    applications: int | None = None
    seconds: float | None = None
    eigenvalues: list[float] | list[tuple[float, float]] | None = None
    kappa_bound: float | None = None
    ritz: list[tuple[float, float]] = Field(default_factory=list)
    support: list[tuple[float, float]] = Field(default_factory=list)
    whole: bool = True
    method: str | None = None
    nullity: int | None = None
    expected_nullity: int | None = None
    inf_sup: float | None = None
    norm: str | None = None
    riesz_used: str | None = None
    g_used: str | None = None
    eigensolver_used: str | None = None
    side: str | None = None
    restart: int | None = None
    intervals: tuple[float | None, float | None, float | None, float | None] | None = None
    extremes: int | None = None
    eigenvalue_residuals: list[float] | None = None
    density_points: list[float] | None = None
    density_cumulative: list[float] | None = None
    density_error: float | None = None
    hessenberg: list[list[float]] | None = None
    vectors: dict[str, tuple[float, float]] = Field(default_factory=dict)
    bound_iterations: int | None = None
    observed_iterations: int | None = None

    @property
    def kappa(self) -> float | None:
        return self.sigma_max / self.sigma_min if self.whole and self.sigma_min and self.sigma_max else None

    def values(self) -> list[Any]:
        """Return the eigenvalues as real or complex numbers."""
        return [complex(*each) if isinstance(each, tuple) else each for each in self.eigenvalues or ()]

    def ends(self) -> tuple[list[Any], list[Any]]:
        """Return the eigenvalues that are known to be the first, and the last, with none missing between."""
        values = self.values()
        return (values[: self.extremes], values[self.extremes :]) if self.extremes else (values, values)

    def outliers(self) -> tuple[int, float] | None:
        """Count the eigenvalues far below the rest, and return κ without them.

        None means that it is unknown.
        """
        low = self.ends()[0][: max(self.extremes or 0, len(self.eigenvalues or ()) // 2 + 1)]
        if len(low) < 2 or isinstance(low[0], complex) or low[0] <= 0 or not self.sigma_max:
            return None
        count = max((place for place in range(1, len(low)) if low[place] >= FAR * low[place - 1]), default=0)
        return count, self.sigma_max / low[count]

    @property
    def field_left(self) -> float | None:
        """Return the least real part in the field of values."""
        return -self.support[-1][1] if self.support else None

    @property
    def factor(self) -> float | None:
        """Return Elman's bound on each iteration's residual over the last, which holds with any restart."""
        if not (self.whole and self.sigma_max and self.field_left and self.field_left > 0):
            return None
        return (1 - (self.field_left / self.sigma_max) ** 2) ** 0.5


class SolveResult(NamedTuple):
    """How a run of a solver ended."""

    status: Status
    message: str
    solve: Solve


class SpectrumResult(NamedTuple):
    """How an analysis ended. `options` are those that PETSc was given."""

    status: Status
    message: str
    spectrum: Spectrum
    options: dict[str, str]
    unused_options: list[str]


class SystemHashes(BaseModel):
    """Hashes of the entries of a system that a program gave: its matrices and null spaces, and b with the
    guess.
    """

    operators: str
    vectors: str


class Restoration(BaseModel):
    """The `iterations` with the `options` that another `stack` has by default. None means that it crashed."""

    stack: str
    options: dict[str, str]
    iterations: int | None


class Record(BaseModel):
    """`options` are those that PETSc was given, and `solver_parameters` those that the user is handed.

    `usage` says what else it takes to use the latter, and `paste_failure` how a check of them failed.
    `remedies` has what happened when each remedy for a failure was tried. A solver that was `stopped`,
    because it had clearly lost, takes at least `least_s`. `inputs` has the hashes of the files that a Python
    problem read, and `solver_inputs` those of the user's files that the solver ran or read. Both have the
    environment variables that were read, too. `ambient_read` names the options from outside that PETSc read
    for the run. `asked_again` is when a command last went back to this record after a newer version's.
    `operator` names the analysis of a spectrum, once the solver has shown its Krylov method. Where stacks
    are compared, `settings` has every option as PETSc resolved it. The solve of a tall system has a `weight`,
    which names the T⁻¹ that its solution depends on.
    """

    format: int = FORMAT
    key: str
    case: AnyCase
    provenance: Provenance
    started: str
    status: Status
    message: str = ""
    traceback: str = ""
    unfinished: bool = False
    inputs: dict[str, str] = Field(default_factory=dict)
    solver_inputs: dict[str, str] = Field(default_factory=dict)
    contents: SystemHashes | None = None
    notes: list[str] = Field(default_factory=list)
    timeout_s: float | None = None
    least_s: float | None = None
    dofs: int | None = None
    peak_memory_mb: float | None = None
    options: dict[str, str] = Field(default_factory=dict)
    unused_options: list[str] = Field(default_factory=list)
    solver_parameters: dict[str, str] = Field(default_factory=dict)
    ambient_read: list[str] = Field(default_factory=list)
    asked_again: str = ""
    usage: list[str] = Field(default_factory=list)
    paste_failure: str = ""
    remedies: dict[str, str] = Field(default_factory=dict)
    solve: Solve | None = None
    settings: dict[str, str] = Field(default_factory=dict)
    restored: Restoration | None = None
    weight: str = ""
    operator: str | None = None
    spectrum: Spectrum | None = None
    matrix: MatrixFacts | None = None

    @model_validator(mode="after")
    def _has_its_result(self) -> Self:
        if self.status in MEASURED and (self.spectrum if self.case.is_spectrum else self.solve) is None:
            raise ValueError("its result is missing")
        if self.status in MEASURED and self.solve and not self.solve.solve_s:
            raise ValueError("it has no samples")
        return self

    @property
    def timed(self) -> SolveCase:
        """Return the case of a record that is known to be a solve's."""
        assert isinstance(self.case, SolveCase)
        return self.case

    @property
    def analysed(self) -> SpectrumCase:
        """Return the case of a record that is known to be a spectrum's."""
        assert isinstance(self.case, SpectrumCase)
        return self.case

    @property
    def solved(self) -> Solve:
        """Return the solve of a record that is known to have one."""
        assert self.solve
        return self.solve

    @property
    def riesz_used(self) -> str | None:
        return result.riesz_used if (result := self.solve or self.spectrum) else None

    @property
    def g_used(self) -> str | None:
        return result.g_used if (result := self.solve or self.spectrum) else None

    def test_formula(self) -> str:
        return self.case.test.formula(least_squares=bool(self.weight))

    def samples(self, times: list[float] | None = None) -> Samples:
        return self.solved.samples(self.case.ranks, times)

    def problem_id(self) -> str:
        """Hash the problem, with the files that a Python one read, or the matrices of a given one."""
        return _with(self.case.problem_id(), self.contents.operators if self.contents else self.inputs)

    def files_read(self) -> list[Path]:
        """Return the user's files that the problem and the solver ran or read."""
        of_the_problem = (self.case.problem_spec.folder() / name for name in files_among(self.inputs))
        return [*of_the_problem, *SolverCode(self.case).paths(self.solver_inputs)]

    def solver_id(self) -> str:
        return _with(self.case.solver_spec.solver_id(), self.solver_inputs)

    def operator_id(self) -> str | None:
        own = self.case.solver_spec.operator_id()
        return own and _with(own, self.solver_inputs)

    def system_id(self) -> SystemId:
        return self.case.system_id()._replace(problem=self.problem_id())

    def spectrum_id(self, operator_id: str | None = None) -> str:
        """Hash what a solve and the spectrum that describes it have in common.

        A multigrid depends on the partition, and so on the ranks. Only a surrogate has a streamline term.
        With an `operator_id`, it is for the spectrum of that other T and G on the same system.
        """
        case = self.case
        streamline = case.streamline or "surrogate" not in case.solver_spec.needs()
        system = self.system_id()._replace(streamline=streamline)
        # A spectrum does not depend on the right-hand side.
        if matrices := self.contents.operators if self.contents else case.problem_spec.matrices_id():
            system = system._replace(problem=matrices)
        operator = operator_id or self.operator_id() or self.solver_id()
        return fingerprint([system, case.ranks, self.provenance.code_id(), operator])

    def conclude(self, result: SolveResult | SpectrumResult) -> None:
        self.status = result.status
        self.message = result.message
        if isinstance(result, SolveResult):
            self.solve = result.solve
        else:
            self.spectrum = result.spectrum
            self.options = result.options
            self.unused_options = result.unused_options

    def timed_out(self, solve: Solve | None) -> Self:
        """Return the record as a timeout that keeps `solve`: finished samples, or a history so far."""
        message = f"stopped after {self.timeout_s:g} s"
        if solve and solve.solve_s:
            message += f", with {len(solve.solve_s)} of its samples taken"
        elif solve:
            message += (
                f", at iteration {solve.iterations} with a residual of {solve.history[-1] or math.nan:.2g}"
            )
        return self.failed("timeout", message).model_copy(update={"solve": solve})

    def stopped(self, least_s: float, how: str) -> Self:
        message = f"it had clearly lost after {least_s:.3g} s{how}"
        return self.failed("stopped", message).model_copy(update={"least_s": least_s})

    @property
    def was_left_out(self) -> bool:
        """Say whether the solver never ran at full size, so that nothing is known of its time."""
        return self.status == "stopped" and self.least_s is None

    def failed(self, status: Status, message: str, traceback: str = "") -> Self:
        return self.model_copy(
            update={"status": status, "message": message, "traceback": traceback, "solve": None}
        )


def record_key(case: Case, provenance: Provenance, contents: SystemHashes | None = None) -> str:
    """Name a record by all that its numbers depend on, so that nothing else is ever reused for it."""
    conditions = [provenance.machine_id(), provenance.code_id(), provenance.oversubscribed, provenance.groups]
    if provenance.placement and case.ranks > 1:
        conditions += [provenance.placement.ranks_by_node(), provenance.placement.binding]
    conditions += [contents.model_dump()] if contents else []
    return fingerprint([case.identity(), conditions])


def in_order(records: Sequence[Record]) -> list[Record]:
    """Sort records as a reader expects: by problem, solver, ranks, mesh and falling ν."""

    def place(record: Record) -> tuple[object, ...]:
        case = record.case
        variant = case.delta, parameter_order(case.problem_spec.parameters)
        size = case.ranks, case.mesh or 0, -(case.nu or 0)
        solver = case.solver, parameter_order(case.arguments)
        return case.problem, solver, variant, size, record.provenance.tracked or (), record.started

    return sorted(records, key=place)
