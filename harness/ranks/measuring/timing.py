"""Timing one case: warm-up, repeats, and the checks made after the clock stops."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from petsc4py import PETSc

from harness.ranks.krylov.base import Solver, residual
from harness.ranks.krylov.build import build_solver, options_of
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.normal.operators import Operators
from harness.ranks.parallel import memory
from harness.ranks.parallel.clock import timed
from harness.ranks.parallel.event_log import event_log
from harness.ranks.problems.system import System
from harness.store.folder import Store
from harness.store.records import Record, Solve
from harness.studies.cases import Case


@dataclass
class Trial:
    """One case's solver, set up afresh and run from zero as many times as asked."""

    case: Case
    system: System
    setup_s: list[float] = field(default_factory=list)
    solve_s: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.operators: Operators = self.system.operators(self.case)
        self.x, self._r = self.operators.matrix.createVecs()
        self.rhs_norm: float = self.system.b.norm()
        self.threshold = max(self.case.atol, self.case.rtol * self.rhs_norm)

    def run(
        self, max_it: int, around: AbstractContextManager[object] | None = None
    ) -> tuple[Solver, StoppingTest]:
        """Add a sample of each time. The solver comes back destroyed, with its counts."""
        comm = self.system.comm
        self.x.zeroEntries()
        memory.collect(comm)
        with around or nullcontext():
            with timed(comm, "setup", self.setup_s):
                solver = build_solver(self.case.solver_spec, self.operators)
            try:
                with timed(comm, "solve", self.solve_s):
                    stop = StoppingTest(self.threshold, max_it)
                    solver.solve(self.system.b, self.x, stop)
            finally:
                solver.destroy()
        return solver, stop

    def residual(self) -> PETSc.Vec:
        return residual(self.operators.matrix, self.system.b, self.x, self._r)

    def backward_error(self) -> float:
        """Return ‖r‖∞ / (‖A‖∞‖x‖∞ + ‖b‖∞): how far A and b must move for x to be exact."""
        r, A, x, b = (
            item.norm(PETSc.NormType.INFINITY)
            for item in (self.residual(), self.operators.matrix, self.x, self.system.b)
        )
        return r / (A * x + b) if r else 0.0


def _finite(values: Iterable[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def measure_solve(record: Record, system: System, store: Store) -> dict[str, Any]:
    case = record.case
    trial = Trial(case, system)
    with options_of(case.solver_spec) as options:
        trial.run(max_it=1)  # The warm-up: the whole set-up, and one pass through the loop.
        for _ in range(case.repeat):
            solver, stop = trial.run(case.max_it)
            norm = trial.residual().norm()
            converged = norm < trial.threshold or norm == 0
            if not converged:
                break  # A failure's time is not compared, so it is not worth repeating.
        samples = {"setup_s": trial.setup_s[1:], "solve_s": trial.solve_s[1:]}
        if case.log_events:
            trial.run(case.max_it, around=event_log(system.comm, store.attachment(record.key, ".log")))
        unused = options.unused()
    norm, rhs_norm, backward_error = _finite([norm, trial.rhs_norm, trial.backward_error()])
    solve = Solve(
        iterations=stop.iterations,
        inner_iterations=solver.inner_iterations,
        refinements=solver.refinements,
        riesz_solves=solver.riesz_solves,
        reason=stop.reason_name(),
        residual=norm,
        rhs_norm=rhs_norm,
        backward_error=backward_error,
        assembly_s=system.assembly_samples(case),
        history=_finite(stop.norms),
        history_t=_finite(stop.t_norms),
        history_s=stop.seconds,
        **samples,
    )
    if case.save_solution and converged:
        stem = store.attachment(record.key, "")
        stem.parent.mkdir(exist_ok=True)
        system.save_solution(trial.x, stem)
    why = "the recomputed residual is above the tolerance" if stop.reason > 0 else f"PETSc: {solve.reason}"
    if stop.iterations >= case.max_it:
        why = f"reached the limit of {case.max_it} iterations"
    verdict = {"status": "converged"} if converged else {"status": "not-converged", "message": why}
    return verdict | {"solve": solve, "options": options.resolved, "unused_options": unused}
