"""What the built-in solvers have in common: the convergence monitor, the initial guess and refinement."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from time import perf_counter

from petsc4py import PETSc

from harness.base.details import Probe, SetupDetails, SolveDetails
from harness.base.petsc_names import APPLIED_ONCE
from harness.interface import Solver
from harness.parallel import vectors
from harness.parallel.libpetsc import LIBRARY
from harness.parallel.sparse import is_square
from harness.solvers import diagnostics
from harness.solvers.least_squares import NormalResidual
from harness.solvers.normal_equation import NormalEquation, Operators
from harness.studies.cases import StoppingTest, is_below
from harness.studies.configuration import Configuration
from harness.studies.solver_parameters import DIVERGENCE

Reason = PETSc.KSP.ConvergedReason
# It is called after each iteration, and returns True on every rank to end the solve early.
Observer = Callable[["ConvergenceMonitor"], bool]

# The most that one pass of refinement is asked for: about √ε, which the normal equation can still deliver.
_PASS_REDUCTION = 1e-8


def residual(A: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec, r: PETSc.Vec) -> PETSc.Vec:
    """Fill `r` with b − Ax, and return it."""
    A.mult(x, r)
    r.aypx(-1, b)
    return r


def forget_hypre_errors() -> None:
    """hypre keeps one error flag for the whole process. While it is set, every later call of hypre fails."""
    with suppress(AttributeError):  # This PETSc has no hypre.
        LIBRARY.HYPRE_ClearAllErrors()


def finite_or_none(values: Iterable[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


class ConvergenceMonitor:
    """Applies the stopping test, and keeps the history. Entry k is the residual after k iterations.

    With no `rhs_norm`, the first residual is that of b.
    """

    def __init__(self, test: StoppingTest, rhs_norm: float | None, observer: Observer | None = None) -> None:
        self.threshold = math.nan if rhs_norm is None else test.threshold(rhs_norm)
        self._test = test
        self.max_it = test.max_it
        self.norms: list[float] = []
        self.t_norms: list[float] = []
        self.seconds: list[float] = []
        self.reason = Reason.CONVERGED_ITERATING
        self._observer = observer
        self._start = perf_counter()

    @property
    def iterations(self) -> int:
        return max(len(self.norms) - 1, 0)

    def __call__(self, norm: float, t_norm: float | None = None, *, stepped: bool) -> int:
        """Return PETSc's verdict. A restart's residual has not `stepped`, and replaces the last."""
        if math.isnan(self.threshold):
            self.threshold = self._test.threshold(norm)
        if not stepped:
            del self.norms[-1:], self.t_norms[-1:], self.seconds[-1:]
        self.norms.append(norm)
        self.seconds.append(perf_counter() - self._start)
        if t_norm is not None:
            self.t_norms.append(t_norm)
        cut_off = self._observer and self._observer(self)
        if is_below(norm, self.threshold):
            self.reason = Reason.CONVERGED_ATOL
        elif not norm < DIVERGENCE * self.norms[0]:
            self.reason = Reason.DIVERGED_DTOL if norm < math.inf else Reason.DIVERGED_NANORINF
        elif self.iterations >= self.max_it or cut_off:
            self.reason = Reason.DIVERGED_MAX_IT
        else:
            self.reason = Reason.CONVERGED_ITERATING
        return self.reason

    def drive(
        self, ksp: PETSc.KSP, test: Callable[[PETSc.KSP, int, float], int], b: PETSc.Vec, x: PETSc.Vec
    ) -> None:
        """Run a KSP whose convergence `test` reports to this monitor."""
        ksp.setTolerances(max_it=self.max_it)
        ksp.setConvergenceTest(test)
        ksp.solve(b, x)
        self.reason = ksp.getConvergedReason()

    def reason_name(self) -> str:
        return next((name for name, value in vars(Reason).items() if value == self.reason), str(self.reason))


class KrylovSolver(Solver):
    """A solver that PETSc's options configure. They must be in its database, under `prefix`.

    A subclass gives `_set_up` and `iterate`. `monitor` tells of the last solve. For a tall A, the set-up
    makes the `normal_residual` that the stopping test is on.
    """

    _leaves_operands_unchanged = True
    monitor: ConvergenceMonitor
    normal_residual: NormalResidual | None = None

    def __init__(
        self,
        configuration: Configuration,
        operators: Operators,
        prefix: str,
        observer: Observer | None = None,
    ) -> None:
        self.configuration = configuration
        self.operators = operators
        self.prefix = prefix
        self.refinements = 0
        self.ksp: PETSc.KSP = PETSc.KSP()
        self._observer = observer

    def setup(self, A: PETSc.Mat) -> None:
        self.operators = replace(self.operators, matrix=A)
        self._set_up()

    @abstractmethod
    def _set_up(self) -> None:
        """Build all that does not depend on b, from `operators`."""

    @abstractmethod
    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        """Solve Ax = b from x = 0, until `monitor` says to stop or the method breaks down."""

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, *, rtol: float, atol: float, max_it: int) -> int:
        has_guess = self._takes_a_guess() and vectors.norm(x) > 0
        starts_from_b = self.normal_residual and not (has_guess or self.configuration.refine)
        rhs_norm = None if starts_from_b else self.size_of(b)  # That saves a Riesz solve.
        self.monitor = ConvergenceMonitor(StoppingTest(rtol, atol, max_it), rhs_norm, self._observer)
        iterate = self._refine if self.configuration.refine else self.iterate
        if has_guess:
            correction = x.duplicate()
            iterate(residual(self.operators.matrix, b, x, b.duplicate()), correction, self.monitor)
            x.axpy(1, correction)
        else:
            iterate(b, x, self.monitor)
        return self.monitor.iterations

    def size_of(self, r: PETSc.Vec) -> float:
        """Return a residual's norm in the stopping test."""
        return (self.normal_residual or vectors.norm)(r)

    def _takes_a_guess(self) -> bool:
        """PETSc's `preonly` does not, and so neither do the options that its user is handed."""
        return bool(self.configuration.refine or not self.ksp or self.ksp.getType() not in APPLIED_ONCE)

    def _refine(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        """Iterate, and then solve again for the residual that rounding left, up to `refine` times."""
        goal = monitor.threshold
        r = b.copy()
        correction, norm = x.duplicate(), self.size_of(r)
        for refinements in range(self.configuration.refine + 1):
            self.refinements = refinements
            # Half the goal, because the recomputed residual differs a little from the recurrence's.
            monitor.threshold = max(goal / 2 if refinements else goal, _PASS_REDUCTION * norm)
            self.iterate(r, correction, monitor)
            x.axpy(1, correction)
            norm = self.size_of(residual(self.operators.matrix, b, x, r))
            if norm < goal or monitor.reason < 0:
                break
        if norm >= goal and monitor.reason > 0:
            monitor.reason = Reason.DIVERGED_MAX_IT

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        """Return PETSc's objects by their role. The last is the one that preconditions."""
        return {"the solver": self.ksp}

    def destroy(self) -> None:
        forget_hypre_errors()
        self.ksp.destroy()

    def _solve_details(self) -> SolveDetails:
        return SolveDetails(
            refinements=self.refinements,
            riesz_solves=0,
            reason=self.monitor.reason_name(),
            history=finite_or_none(self.monitor.norms),
            history_t=finite_or_none(self.monitor.t_norms),
            history_s=self.monitor.seconds,
        )

    def _probe(self) -> Probe:
        return diagnostics.probe_p(self.ksp)

    def _setup_details(self) -> SetupDetails:
        parts = self.parts()
        *_, last = parts.values()
        return SetupDetails(
            probe=self._probe(),
            view="".join(f"== {role}\n{diagnostics.view(part)}" for role, part in parts.items()),
            levels=diagnostics.levels(last.getPC() if isinstance(last, PETSc.KSP) else last),
        )


class NormalSolver(KrylovSolver):
    """A method on the normal equation, whose T and G⁻¹ are in `equation` when `_set_up` is called."""

    equation: NormalEquation
    krylov_method = "cgnr"

    @property
    def _leaves_reference_cycles(self) -> bool:  # type: ignore[override]
        return bool(self.operators.by_firedrake)

    def apply_preconditioner(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.equation.G_inverse.apply(x, y)

    def setup(self, A: PETSc.Mat) -> None:
        assert self.configuration.g
        self.equation = NormalEquation(replace(self.operators, matrix=A), self.configuration.g, self.prefix)
        self.normal_residual = None if is_square(A) else NormalResidual(A, self._exact_t())
        super().setup(A)

    def _exact_t(self) -> vectors.Product:
        return self.equation.T.apply

    def _create_ksp(self, kind: str, operator: PETSc.Mat, preconditioner: object) -> None:
        """Make a KSP of this kind on a shell operator, with a Python PC."""
        self.ksp.create(operator.comm)
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setType(kind)
        self.ksp.setOperators(operator)
        pc = self.ksp.getPC()
        pc.setOptionsPrefix(self.prefix + "borrowed_")
        pc.setType("python")
        pc.setPythonContext(preconditioner)
        self.ksp.setFromOptions()

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        return ({"the iteration": self.ksp} if self.ksp else {}) | self.equation.parts()

    def destroy(self) -> None:
        super().destroy()
        if hasattr(self, "equation"):  # Its set-up may have failed.
            self.equation.destroy()

    def _solve_details(self) -> SolveDetails:
        details = super()._solve_details()
        details.riesz_solves = self.equation.T.solves
        details.inner_iterations = self.equation.inner_iterations
        return details

    def _setup_details(self) -> SetupDetails:
        return super()._setup_details().model_copy(update=self.equation.in_words())

    def _probe(self) -> Probe:
        return diagnostics.probe_g(self.equation)
