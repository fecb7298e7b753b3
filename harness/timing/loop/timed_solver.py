"""One solver on one system: the timed run, and the checks that are made after the clock stops."""

import ctypes
import gc
import numbers
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.base.details import SetupDetails, SolveDetails
from harness.base.errors import choose
from harness.interface import Solver
from harness.launching.plan import Cutoff
from harness.launching.watchdog import Trace
from harness.parallel import memory, petsc_log
from harness.parallel.clock import timed, waiting
from harness.parallel.sparse import own_rows
from harness.parallel.vectors import as_columns
from harness.problems.systems.null_space import attached_vectors
from harness.problems.systems.products import as_linear_operator
from harness.problems.systems.reference import Reference
from harness.problems.systems.sequence import load_step
from harness.problems.systems.steps import LoadedStep
from harness.problems.systems.system import System
from harness.solvers.factory import PREFIX, InsertedOptions, has_viewers, options_of
from harness.solvers.for_firedrake import firedrake_parts, why_firedrake_solves
from harness.solvers.inverses import noting_workspaces
from harness.solvers.krylov import ConvergenceMonitor, finite_or_none, residual
from harness.solvers.settings import resolved_settings
from harness.store.records import Solve, SolveResult, Stage, StepCost, waited_too_long
from harness.studies.cases import Case, StoppingTest, is_below
from harness.studies.petsc_options import Options
from harness.tasks.workspace import factory_of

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
    """A case's solver, set up afresh and run as often as asked. Each run must be inside `options`.

    `x` is the last run's solution for the first right-hand side, and `was_cut` whether its cutoff ended it.
    """

    def __init__(self, case: Case, system: System, trace: Trace | None = None) -> None:
        self.case = case
        self.system = system
        self.factory = factory_of(system)
        self.operators = self.factory.operators(case)
        self._configuration = self.factory.configuration(case.solver_spec)
        self.x, self._r = self.operators.matrix.createVecs()
        self._later = system.later_solutions
        self._trace = trace
        self._cutoff: Cutoff | None = None
        self._seconds: list[float] = []
        self._unsolved: list[int] = []
        self._steps: list[StepCost] = []
        self.was_cut = False

    def options(self) -> AbstractContextManager[InsertedOptions]:
        """Keep the solver's options in PETSc's database."""
        return options_of(self._configuration)

    def _size(self, r: PETSc.Vec) -> float:
        return self.system.test_norm(self.system.weight_of(self.case))(r)

    @property
    def rhs_norm(self) -> float:
        return self._size(self.system.b)

    def _observe(self, monitor: ConvergenceMonitor) -> bool:
        if self._trace:
            self._trace.add(monitor.iterations, monitor.norms[-1], self._seconds[0], monitor.seconds[-1])
        return monitor.iterations >= _LEAST_ITERATIONS and self._is_cut(monitor.seconds[-1])

    def _is_cut(self, running_s: float = 0.0) -> bool:
        if self._cutoff:
            setup_s, *earlier = self._seconds
            seconds = setup_s + self._cutoff.solves * (sum(earlier) + running_s)
            self.was_cut = any(self.system.comm.allgather(seconds > self._cutoff.limit_s))
        return self.was_cut

    def _matrix(self, solver: Solver) -> Any:
        """Return A in the format that the solver takes."""
        A = self.operators.matrix
        if not self.system.has_entries:
            return as_linear_operator(A) if _takes_scipy(solver) else A
        if _takes_scipy(solver):
            rows, near = own_rows(A), attached_vectors(A, A.getNearNullSpace())
            rows.block_size, rows.near_nullspace = A.getBlockSize(), as_columns(near) if near else None
            return rows
        if solver._leaves_operands_unchanged:
            return A
        copy = A.copy()
        if near := A.getNearNullSpace():
            copy.setNearNullSpace(near)
        return copy

    def _new_solver(self) -> tuple[Solver, Any]:
        solver = self.factory.solver(self.case, self._configuration, self.operators, self._observe)
        return solver, self._matrix(solver)

    def _vectors(self, solver: Solver, column: int = 0) -> tuple[Any, Any]:
        """Return one right-hand side and its initial guess, in the format that the solver takes."""
        b = self.system.rhs[column]
        self.x.array[:] = self.system.guesses[column].array_r if self.system.guesses else 0
        if _takes_scipy(solver):
            return b.array_r.copy(), self.x.array_r.copy()
        return b if solver._leaves_operands_unchanged else b.copy(), self.x

    def _quietly(self) -> AbstractContextManager[None]:
        """hypre and PyAMG can print a line for each row of A, and have no option against that."""
        spec = self.case.solver_spec
        is_noisy = "hypre" in spec.petsc_options().values() or spec.python.endswith("by_pyamg:PyAMG")
        return _without_output() if is_noisy and not has_viewers() else nullcontext()

    def _keep(self, x: Any) -> None:
        if x is not self.x:
            self.x.array[:] = x

    def krylov_method(self) -> str:
        """Return what the solver says of itself before it is set up."""
        return str(self._new_solver()[0].krylov_method).lower()

    def why_unsuitable(self) -> str | None:
        solver, A = self._new_solver()
        if _takes_scipy(solver) and self.system.comm.size > 1:
            return "it takes a SciPy matrix, and so runs on one rank only"
        return next(filter(None, self.system.comm.allgather(solver.why_unsuitable(A))), None)

    @contextmanager
    def set_up(self) -> Iterator[Solver]:
        """Yield the solver as a run sets it up, but off the clock."""
        solver, A = self._new_solver()
        with self._quietly():
            try:
                solver.setup(A)
                yield solver
            finally:
                solver.destroy()

    def settings(self, view: str) -> Options:
        """Return every option as PETSc resolves it, for a solver that needs only matrices."""
        spec = self.case.solver_spec
        if spec.python or why_firedrake_solves(spec) or (self.system.has_forms and firedrake_parts(spec)):
            return {}
        with _without_output():  # With -help, SuperLU_DIST prints its statistics.
            return resolved_settings(self._configuration, self.operators, self.system.b, view)

    def _solve(self, solver: Solver, column: int, test: StoppingTest) -> tuple[int, np.ndarray]:
        """Time the solve for one right-hand side. Return its iterations and PETSc's counters."""
        b, x = self._vectors(solver, column)
        before = petsc_log.counters()
        with timed(self.system.comm, "solve", self._seconds):
            iterations = solver.solve(b, x, **test._asdict())
        counters = petsc_log.counters() - before
        self._keep(x)
        if not isinstance(iterations, numbers.Integral):
            raise TypeError(f"solve must return the number of iterations, not a {type(iterations).__name__}")
        if column:
            self.x.copy(self._later[column - 1])
            self._unsolved += [] if self._meets_the_test(self.system.rhs[column]) else [column]
        return int(iterations), counters

    def _solve_in_turn(self, solver: Solver, steps: Sequence[LoadedStep], test: StoppingTest) -> np.ndarray:
        """Time a sequence's systems, up to the first that fails. Return PETSc's counters."""
        counted, counters = 0, np.zeros_like(petsc_log.counters())
        for step in steps:
            changed = load_step(self.system, step)
            if step is not steps[0] and (changed or step.fresh):
                A = self._matrix(solver)
                if step.fresh:
                    solver.destroy()
                with timed(self.system.comm, "setup", self._seconds):
                    self.factory.assemble_for(self.case)
                    (solver.setup if step.fresh else solver.update)(A)
            iterations, own = self._solve(solver, 0, test)
            seconds, counted, counters = sum(self._seconds[counted:]), len(self._seconds), counters + own
            self._steps.append(StepCost(number=step.number, iterations=iterations, seconds=seconds))
            if not self._meets_the_test(self.system.b) or (step is not steps[-1] and self._is_cut()):
                self._unsolved.append(step.number)
                break
        return counters

    def run(
        self,
        max_it: int | None = None,
        cutoff: Cutoff | None = None,
        around: AbstractContextManager[object] | None = None,
        before_destroying: Callable[[Solver], None] | None = None,
    ) -> Run:
        """Time a set-up and the solves. `before_destroying` gets the solver, off the clock."""
        comm, test = self.system.comm, self.case.test._replace(max_it=max_it or self.case.max_it)
        self._cutoff = cutoff
        self.was_cut = False
        self._seconds.clear()
        self._unsolved.clear()
        self._steps.clear()
        self.factory.forget_setup(self.case)
        # A run with its own limit only warms up, for which one system is enough.
        steps = sequence.steps[-1 if max_it else 0 :] if (sequence := self.system.sequence) else ()
        if sequence:
            load_step(self.system, steps[0])
        solver, A = self._new_solver()
        with self._quietly():
            memory.collect(comm, young_only=not solver._leaves_reference_cycles)
            gc.disable()  # A collection would be charged to whichever solver it fell on.
            try:
                with around or nullcontext(), waiting(comm, self._seconds):
                    with timed(comm, "setup", self._seconds):
                        self.factory.assemble_for(self.case)
                        solver.setup(A)
                    if steps:
                        counters = self._solve_in_turn(solver, steps, test)
                        iterations = sum(
                            step.iterations for step in self._steps[-1 if self._unsolved else 0 :]
                        )
                    else:
                        for column in reversed(range(len(self.system.rhs))):  # What is kept is of the first.
                            iterations, counters = self._solve(solver, column, test)
                if before_destroying:
                    before_destroying(solver)
            finally:
                gc.enable()
                solver.destroy()
        setup_s, *solves, waited_s = self._seconds
        return Run(Times(setup_s, sum(solves), waited_s), max(comm.allgather(iterations)), solver, counters)

    def warm_up(self) -> tuple[SetupDetails, Options]:
        """Run the whole set-up and one iteration. Return what was built, and the options that it lacked."""
        details = list[SetupDetails]()
        with noting_workspaces() as needed:
            self.run(max_it=1, before_destroying=lambda solver: details.append(solver._setup_details()))
        return details[0], {name.removeprefix(PREFIX): value for name, value in needed.items()}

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

    def _meets_the_test(self, b: PETSc.Vec) -> bool:
        r = residual(self.operators.matrix, b, self.x, self._r)
        return is_below(self._size(r), self.case.test.threshold(self._size(b)))

    def has_converged(self) -> bool:
        """Say whether every recomputed residual meets the stopping test."""
        return self._meets_the_test(self.system.b) and not self._unsolved

    def _why_not_converged(self, solve: Solve) -> str:
        if self._meets_the_test(self.system.b):
            if self._steps:
                return "it was stopped"
            return f"column {min(self._unsolved) + 1} of b was not solved to the tolerance"
        if solve.iterations >= self.case.max_it and not solve.reason.startswith("CONVERGED"):
            return f"reached the limit of {self.case.max_it} iterations"
        if solve.reason.startswith("DIVERGED"):
            return f"PETSc: {solve.reason}"
        return "the recomputed residual is above the tolerance"

    def outcome(self, run: Run, reference: Reference | None) -> SolveResult:
        """Say how the last run ended, without its times."""
        solve = self.checked(run, reference)
        if self.has_converged():
            return SolveResult("converged", "", solve)
        where = f", at step {self._steps[-1].number}" if self._steps else ""
        return SolveResult("not-converged", self._why_not_converged(solve) + where, solve)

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
            "residual": self._size(self.residual()),
            "rhs_norm": self.rhs_norm,
        }
        if self.system.is_square and self.system.has_entries:
            figures["backward_error"] = self.backward_error()
        if reference and not (self._steps and self._unsolved):
            figures |= {
                "error": reference.error(self.x, *self._later),
                "reference_error": reference.uncertainty,
            }
        finite: dict[str, Any] = dict(zip(figures, finite_or_none(figures.values()), strict=True))
        details = run.solver._solve_details()
        if len(self._steps) > 1 and not self._unsolved:  # They would be those of the last system alone.
            details = SolveDetails(reason=details.reason)
        return Solve(iterations=run.iterations, steps=list(self._steps), **finite, **vars(details))

    def stages(self, final: Stage) -> list[Stage]:
        """Solve again to each power of ten, off the clock, until the exact error is as small as `final`'s."""
        found: list[Stage] = []

        def solve_in_stages(solver: Solver) -> None:
            goal = 0.1
            while goal > final.relative_residual:
                b, x = self._vectors(solver)
                iterations = solver.solve(b, x, **StoppingTest(goal, 0.0, final.iterations)._asdict())
                self._keep(x)
                error, reached = self.system.exact_error(self.x), self._size(self.residual()) / self.rhs_norm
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
