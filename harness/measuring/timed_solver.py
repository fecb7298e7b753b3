"""One solver on one system: the timed run, and the checks that are made after the clock stops."""

import ctypes
import gc
import numbers
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.errors import choose
from harness.interface import Solver
from harness.launching.plan import Cutoff
from harness.launching.watchdog import Trace
from harness.parallel import memory, petsc_log
from harness.parallel.clock import timed, waiting
from harness.parallel.sparse import own_rows
from harness.solvers.factory import has_viewers
from harness.solvers.krylov import ConvergenceMonitor, finite_or_none, residual
from harness.store.records import Solve, Stage, waited_too_long
from harness.studies.cases import Case, StoppingTest, is_below
from harness.systems.reference import Reference
from harness.systems.system import System

# A run this short feels what the solver before it left in the caches, so its sample is the median of three.
_SHORT_S, _SHORT_RUNS = 5e-3, 3
# So many iterations show a rate of convergence, which tells a search how far a slow solver is from winning.
_LEAST_ITERATIONS = 4
# An error within this share of the final one is as good.
_CLOSE = 0.1


class Times(NamedTuple):
    setup_s: float
    solve_s: float
    waited_s: float

    @property
    def total_s(self) -> float:
        return self.setup_s + self.solve_s

    @property
    def disturbed(self) -> bool:
        return waited_too_long(self.waited_s, self.total_s)


class Run(NamedTuple):
    """One set-up and solve. `solver` has been destroyed, and `counters` are PETSc's for the solve."""

    times: Times
    iterations: int
    solver: Solver
    counters: np.ndarray


class TimedSolver:
    """A case's solver, set up afresh and run from zero as often as asked. `x` is from the last run.

    The case's options must be in PETSc's database while it runs.
    """

    def __init__(self, case: Case, system: System, trace: Trace | None = None) -> None:
        self.case = case
        self.system = system
        self.operators = system.operators(case)
        self.x, self._r = self.operators.matrix.createVecs()
        self.rhs_norm: float = system.b.norm()
        self._trace = trace
        self._cutoff: Cutoff | None = None
        self._seconds: list[float] = []

    def _observe(self, monitor: ConvergenceMonitor) -> bool:
        if self._trace:
            self._trace.add(monitor.iterations, monitor.norms[-1], self._seconds[0], monitor.seconds[-1])
        if not self._cutoff or monitor.iterations < _LEAST_ITERATIONS:
            return False
        seconds = self._seconds[0] + self._cutoff.solves * monitor.seconds[-1]
        return any(self.system.comm.allgather(seconds > self._cutoff.limit_s))

    @contextmanager
    def _new_solver(self) -> Iterator[tuple[Solver, Any, Any, Any]]:
        """Yield a solver, with A, b and a zero x in the format that it takes."""
        solver = self.system.solver(self.case, self.operators, self._observe)
        A = self.operators.matrix
        b = self.system.b
        x = self.x
        x.zeroEntries()
        if _takes_scipy(solver):
            A = own_rows(A)
            b = b.array_r.copy()
            x = np.zeros(x.getLocalSize())
        elif not solver._leaves_operands_unchanged:
            A, b = A.copy(), b.copy()
        yield solver, A, b, x
        self._keep(x)

    def _quietly(self) -> AbstractContextManager[None]:
        """hypre can print a line for each row of A, and has no option against that."""
        by_hypre = "hypre" in self.case.solver_spec.petsc_options().values()
        return _without_output() if by_hypre and not has_viewers() else nullcontext()

    def _keep(self, x: Any) -> None:
        if x is not self.x:
            self.x.array[:] = x

    def why_unsuitable(self) -> str | None:
        with self._new_solver() as (solver, A, _, _):
            if _takes_scipy(solver) and self.system.comm.size > 1:
                return "it takes a SciPy matrix, and so runs on one rank only"
            return next(filter(None, self.system.comm.allgather(solver.why_unsuitable(A))), None)

    def run(
        self,
        max_it: int | None = None,
        cutoff: Cutoff | None = None,
        around: AbstractContextManager[object] | None = None,
        before_destroying: Callable[[Solver, Any, Any], None] | None = None,
    ) -> Run:
        """Time a set-up and a solve. `before_destroying` gets the solver with its b and x, off the clock."""
        comm = self.system.comm
        test = self.case.test._replace(max_it=max_it or self.case.max_it)._asdict()
        self._cutoff = cutoff
        self._seconds.clear()
        self.system.forget_setup(self.case)
        with self._new_solver() as (solver, A, b, x), self._quietly():
            memory.collect(comm, young_only=not solver._leaves_reference_cycles)
            gc.disable()  # A collection would be charged to whichever solver it fell on.
            try:
                with around or nullcontext(), waiting(comm, self._seconds):
                    with timed(comm, "setup", self._seconds):
                        self.system.assemble_for(self.case)
                        solver.setup(A)
                    before = petsc_log.counters()
                    with timed(comm, "solve", self._seconds):
                        iterations = solver.solve(b, x, **test)
                    counters = petsc_log.counters() - before
                if before_destroying:
                    before_destroying(solver, b, x)
            finally:
                gc.enable()
                solver.destroy()
        if not isinstance(iterations, numbers.Integral):
            raise TypeError(f"solve must return the number of iterations, not a {type(iterations).__name__}")
        return Run(Times(*self._seconds), max(comm.allgather(int(iterations))), solver, counters)

    def warm_up(self) -> dict[str, Any]:
        """Run the whole set-up and one iteration. Return the fields of `Solve` that describe the set-up."""
        details: dict[str, Any] = {}
        self.run(max_it=1, before_destroying=lambda solver, *_: details.update(solver._setup_details()))
        return details

    def sample(self, first: Times, retakes: int) -> Times:
        """Run again while a run is short or disturbed, and return the sample that stands for them all."""
        runs = [first]
        while True:
            clean = sorted((run for run in runs if not run.disturbed), key=lambda run: run.total_s)
            enough = clean and (clean[0].total_s > _SHORT_S or len(clean) >= _SHORT_RUNS)
            if enough or len(runs) - len(clean) > retakes:
                return clean[(len(clean) - 1) // 2] if clean else min(runs, key=lambda run: run.waited_s)
            runs.append(self.run().times)

    def residual(self) -> PETSc.Vec:
        return residual(self.operators.matrix, self.system.b, self.x, self._r)

    def has_converged(self) -> bool:
        """Say whether the recomputed residual meets the stopping test."""
        return is_below(self.residual().norm(), self.case.test.threshold(self.rhs_norm))

    def backward_error(self) -> float:
        """Return ‖r‖∞ / (‖A‖∞‖x‖∞ + ‖b‖∞): how far A and b must move for x to be exact."""
        r, A, x, b = (
            item.norm(PETSc.NormType.INFINITY)
            for item in (self.residual(), self.operators.matrix, self.x, self.system.b)
        )
        return r / (A * x + b) if r else 0.0

    def checked(self, run: Run, reference: Reference | None) -> Solve:
        """Return what is stored of the last run, without its times."""
        figures = {
            "residual": self.residual().norm(),
            "rhs_norm": self.rhs_norm,
            "backward_error": self.backward_error(),
        }
        if reference:
            figures |= {"error": reference.error(self.x), "reference_error": reference.uncertainty}
        finite: dict[str, Any] = dict(zip(figures, finite_or_none(figures.values()), strict=True))
        return Solve(iterations=run.iterations, **finite, **run.solver._solve_details())

    def stages(self, final: Stage) -> list[Stage]:
        """Solve again to each power of ten, off the clock, until the exact error is as small as `final`'s."""
        found: list[Stage] = []

        def solve_in_stages(solver: Solver, b: Any, x: Any) -> None:
            goal = 0.1
            while goal > final.relative_residual:
                x *= 0
                iterations = solver.solve(b, x, **StoppingTest(goal, 0.0, final.iterations)._asdict())
                self._keep(x)
                error, reached = self.system.exact_error(self.x), self.residual().norm() / self.rhs_norm
                if iterations >= final.iterations or error is None or not error < np.inf:
                    break
                found.append(Stage(iterations=iterations, relative_residual=reached, exact_error=error))
                if abs(error - final.exact_error) <= _CLOSE * final.exact_error:
                    return
                goal /= 10  # Even if the solver stopped short of it, or this would never end.
                while goal > reached:
                    goal /= 10
            found.append(final)

        self.run(max_it=1, before_destroying=solve_in_stages)
        return found


def _takes_scipy(solver: Solver) -> bool:
    return choose("matrix_format", str(solver.matrix_format), ("petsc", "scipy")) == "scipy"


@contextmanager
def _without_output() -> Iterator[None]:
    """Discard what compiled code prints to standard output."""
    flush = ctypes.CDLL(None).fflush
    flush(None)
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        flush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)
