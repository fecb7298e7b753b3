"""Where further iterations stop improving the error against the PDE's exact solution."""

from harness.ranks.krylov.base import Solver
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.problems.system import System
from harness.store.records import Stage

# An error within this share of the final one is as good.
_CLOSE = 0.1


def stages(solver: Solver, system: System, final: Stage) -> list[Stage]:
    """Solve again to each power of ten, off the clock, until a stage is as good as `final`."""
    found, x, norm, goal = list[Stage](), system.b.duplicate(), system.b.norm(), 0.1
    while goal > final.relative_residual:
        x.zeroEntries()
        solver.solve(system.b, x, stop := StoppingTest(goal * norm, final.iterations))
        error = system.exact_error(x)
        if stop.iterations >= final.iterations or error is None or not error < float("inf"):
            break
        found.append(
            Stage(iterations=stop.iterations, relative_residual=stop.norms[-1] / norm, exact_error=error)
        )
        if abs(error - final.exact_error) <= _CLOSE * final.exact_error:
            return found
        goal /= 10  # Even if the solver stopped short of it, or this would never end.
        while goal > stop.norms[-1] / norm:
            goal /= 10
    return [*found, final]
