"""One solver on one system: a timed run, and the checks made after the clock stops."""

import gc
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.launching.trace import Trace
from harness.ranks.krylov.base import Solver, residual
from harness.ranks.krylov.build import PREFIX, build_solver
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.parallel import memory, traffic
from harness.ranks.parallel.clock import timed
from harness.ranks.parallel.waiting import waiting
from harness.ranks.problems.system import System
from harness.studies.cases import Case


class Times(NamedTuple):
    setup_s: float
    solve_s: float
    waited_s: float

    @property
    def total_s(self) -> float:
        return self.setup_s + self.solve_s


class Trial:
    """A case's solver, set up afresh and run from zero as often as asked. Its fields tell of the last run."""

    times: Times
    counts: np.ndarray

    def __init__(self, case: Case, system: System, trace: Trace | None = None) -> None:
        self.case, self.system, self._trace = case, system, trace
        self.operators = system.operators(case)
        self.x, self._r = self.operators.matrix.createVecs()
        self.rhs_norm: float = system.b.norm()
        self.threshold = max(case.atol, case.rtol * self.rhs_norm)

    def run(
        self,
        max_it: int,
        around: AbstractContextManager[object] | None = None,
        inspect: Callable[[Solver], None] | None = None,
        hopeless: Callable[[float, StoppingTest], bool] | None = None,
    ) -> tuple[Solver, StoppingTest]:
        """Return the solver destroyed, with its counts. Its options must be in PETSc's database.

        `hopeless` gets the set-up's seconds and the solve so far.
        """
        comm, seconds, spec = self.system.comm, list[float](), self.case.solver_spec
        native = self.system.firedrake_solver(self.case, PREFIX)
        solver: Solver | None = native
        self.x.zeroEntries()
        memory.collect(comm, young_only=not native)
        gc.disable()  # A collection would be charged to whichever solver it fell on.
        try:
            with around or nullcontext(), waiting(comm, seconds):
                with timed(comm, "setup", seconds):
                    solver = native.set_up() if native else build_solver(spec, self.operators)
                if self._trace:
                    self._trace.setup_s = seconds[0]
                before = traffic.so_far()
                with timed(comm, "solve", seconds):
                    stop = StoppingTest(self.threshold, max_it, self._trace)
                    stop.hopeless = partial(hopeless, seconds[0]) if hopeless else None
                    solver.solve(self.system.b, self.x, stop)
                self.counts = traffic.so_far() - before
            if inspect:
                inspect(solver)
        finally:
            gc.enable()
            if solver:
                solver.destroy()
        self.times = Times(*seconds)
        return solver, stop

    def residual(self) -> PETSc.Vec:
        return residual(self.operators.matrix, self.system.b, self.x, self._r)

    def passes(self, norm: float) -> bool:
        """Say whether a recomputed residual meets the stopping test."""
        return norm < self.threshold or norm == 0

    def backward_error(self) -> float:
        """Return ‖r‖∞ / (‖A‖∞‖x‖∞ + ‖b‖∞): how far A and b must move for x to be exact."""
        r, A, x, b = (
            item.norm(PETSc.NormType.INFINITY)
            for item in (self.residual(), self.operators.matrix, self.x, self.system.b)
        )
        return r / (A * x + b) if r else 0.0
