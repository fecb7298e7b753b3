"""Iterative refinement: solving again for the residual that rounding left behind."""

from petsc4py import PETSc

from harness.ranks.krylov.base import Solver, residual
from harness.ranks.krylov.stopping import Reason, StoppingTest

# The most that one pass is asked for: about √ε, which the normal equation can still deliver.
PASS_REDUCTION = 1e-8


class Refined(Solver):
    """Runs `solver`, then corrects its answer up to `corrections` times from the recomputed residual."""

    def __init__(self, solver: Solver, A: PETSc.Mat, corrections: int) -> None:
        self._solver, self._A, self._corrections = solver, A, corrections
        self.equation = solver.equation
        self._r, self._correction = A.createVecs()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, stop: StoppingTest) -> None:
        goal = stop.threshold
        x.zeroEntries()
        b.copy(self._r)
        for corrections in range(self._corrections + 1):
            self.refinements = corrections
            # Half the goal, because the recomputed residual differs a little from the recurrence's.
            stop.threshold = max(goal / 2 if corrections else goal, PASS_REDUCTION * self._r.norm())
            self._solver.solve(self._r, self._correction, stop)
            x.axpy(1, self._correction)
            norm = residual(self._A, b, x, self._r).norm()
            if norm < goal or stop.reason < 0:
                break
        stop.threshold = goal
        if norm >= goal and stop.reason > 0:
            stop.reason = Reason.DIVERGED_MAX_IT

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        return self._solver.parts()

    def destroy(self) -> None:
        self._solver.destroy()
