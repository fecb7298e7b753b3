"""What is stored for a case. docs/results.md describes the format.

Every later release must read these files, so a new field needs a default, and any other change
needs a new FORMAT and a migration.
"""

import math
from typing import ClassVar, Literal, Self

from pydantic import BaseModel, Field, model_validator

from harness.files import fingerprint
from harness.noise import Samples
from harness.store.evidence import MatrixFacts, Preconditioned, Probe
from harness.store.placement import Placement
from harness.studies.cases import Case

# Each format only allows more than the one before, so all earlier ones are valid as they are.
FORMAT = 3

Status = Literal["converged", "not-converged", "error", "timeout"]
FAILED = ("error", "timeout")


class Provenance(BaseModel):
    """Where and with what a record was made."""

    machine: str
    host: str
    cpu: str
    cores: int
    threads: str
    commit: str | None
    code: str
    versions: dict[str, str]
    petsc_options: str
    oversubscribed: bool = False
    groups: int = 1
    command: str = ""
    ambient_options: dict[str, str] = Field(default_factory=dict)
    placement: Placement | None = None

    @property
    def nodes(self) -> int:
        """Return the number of nodes, taken as 1 for a record that has no placement."""
        return len(set(self.placement.hosts)) if self.placement else 1

    def of(self, case: Case) -> Self:
        """Return what applies to a case, so that installing Firedrake makes no matrix's records stale."""
        if case.problem_spec.NEEDS_FIREDRAKE:
            return self
        versions = {name: version for name, version in self.versions.items() if name != "firedrake"}
        return self.model_copy(update={"versions": versions})

    def machine_id(self) -> str:
        return fingerprint([self.machine, self.cpu])

    def code_id(self) -> str:
        """Hash the project's code, the stack, and the environment that changes how they run."""
        ambient = [self.ambient_options] if self.ambient_options else []
        return fingerprint([self.code, self.versions, self.threads, self.petsc_options, *ambient])


def waited_too_long(waited_s: float, total_s: float) -> bool:
    return waited_s > 0.05 * total_s


class Level(BaseModel):
    """The size of a multigrid level's matrix."""

    rows: int
    entries: int


class Traffic(BaseModel):
    """PETSc's counts for one solve, without set-up, and without what the `uncounted` packages do.

    Messages are summed over the ranks. `imbalance` is the busiest rank's flops over the mean.
    """

    reductions: int | None
    messages: int
    message_bytes: int
    imbalance: float | None
    uncounted: list[str]


class Stage(BaseModel):
    """How far from the PDE's solution a solver is, when it is stopped early."""

    iterations: int
    relative_residual: float
    exact_error: float


class Solve(BaseModel):
    """A timed solve. Each time is a list of samples, and a non-finite number is stored as null.

    Samples of two solvers that have one number in `rounds` were taken side by side. `waited_s` is how long
    each was kept from a core. `reference_error` is the uncertainty of the solution that `error` is against.
    `stages` end with the first that is as close to the PDE's solution as the finished solve.
    """

    SAMPLES: ClassVar = ("setup_s", "solve_s", "rounds", "waited_s")

    iterations: int
    inner_iterations: int | None = None
    refinements: int = 0
    riesz_solves: int | None = None
    reason: str = ""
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
    history: list[float | None]
    history_t: list[float | None] = Field(default_factory=list)
    history_s: list[float]
    view: str = ""
    levels: list[Level] = Field(default_factory=list)
    traffic: Traffic | None = None
    memory_mb: float | None = None
    exact_error: float | None = None
    stages: list[Stage] = Field(default_factory=list)
    probe: Probe | None = None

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

    def total_s(self, solves: float = 1) -> list[float]:
        """Return the samples of one set-up and so many solves."""
        return [setup + solves * solve for setup, solve in zip(self.setup_s, self.solve_s, strict=False)]

    def disturbed(self) -> list[bool]:
        return list(map(waited_too_long, self.waited_s, self.total_s()))

    def samples(self, times: list[float] | None = None) -> Samples:
        """Return the total times, or others made from the same samples, ready to be compared."""
        times, flags = times or self.total_s(), self.disturbed() or [False] * len(self.rounds)
        rounds = zip(self.rounds, times, flags, strict=False)
        return Samples(times, {number: seconds for number, seconds, disturbed in rounds if not disturbed})


class Spectrum(BaseModel):
    """The ends of a spectrum. An end that did not converge is None."""

    sigma_min: float | None
    sigma_max: float | None
    residual_min: float | None
    residual_max: float | None
    applications: int
    seconds: float
    eigenvalues: list[float] | None = None
    kappa_bound: float | None = None


class Record(BaseModel):
    format: int = FORMAT
    key: str
    case: Case
    provenance: Provenance
    started: str
    status: Status
    message: str = ""
    traceback: str = ""
    unfinished: bool = False
    inputs: dict[str, str] = Field(default_factory=dict)
    notes: list[str] = Field(default_factory=list)
    timeout_s: float | None = None
    dofs: int | None = None
    peak_memory_mb: float | None = None
    options: dict[str, str] = Field(default_factory=dict)
    unused_options: list[str] = Field(default_factory=list)
    solve: Solve | None = None
    spectrum: Spectrum | None = None
    gmres: Preconditioned | None = None
    matrix: MatrixFacts | None = None

    @model_validator(mode="after")
    def _has_its_result(self) -> Self:
        results = {"solves": self.solve, "spectra": self.spectrum, "gmres": self.gmres}
        if self.status not in FAILED and results[self.case.kind] is None:
            raise ValueError("its result is missing")
        if self.status not in FAILED and self.solve and not self.solve.solve_s:
            raise ValueError("it has no samples")
        return self

    def problem_id(self) -> str:
        """Hash the problem, with the files that a Python one read."""
        return fingerprint([self.case.problem_id(), self.inputs]) if self.inputs else self.case.problem_id()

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

    def failed(self, status: Status, message: str, traceback: str = "") -> Self:
        return self.model_copy(
            update={"status": status, "message": message, "traceback": traceback, "solve": None}
        )


def record_key(case: Case, provenance: Provenance) -> str:
    """Name a record by all that its numbers depend on, so that nothing else is ever reused for it."""
    conditions = [provenance.machine_id(), provenance.code_id(), provenance.oversubscribed, provenance.groups]
    if provenance.placement and case.ranks > 1:
        conditions += [provenance.placement.ranks_by_node(), provenance.placement.binding]
    return fingerprint([case.identity(), conditions])
