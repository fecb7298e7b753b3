"""What all solvers have in common."""

from abc import ABC, abstractmethod
from typing import Any

from petsc4py import PETSc

from harness.ranks.krylov.probing import probe_g, probe_p
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.multigrid import inspection
from harness.ranks.normal.equation import NormalEquation


class Solver(ABC):
    """A set-up solver. `equation` is None for one that works on A itself."""

    equation: NormalEquation | None = None
    refinements = 0

    @abstractmethod
    def solve(self, b: PETSc.Vec, x: PETSc.Vec, stop: StoppingTest) -> None:
        """Solve Ax = b from x = 0, until `stop` says so or the method breaks down."""

    @property
    def riesz_solves(self) -> int:
        return self.equation.T.solves if self.equation else 0

    @property
    def inner_iterations(self) -> int | None:
        return self.equation.inner_iterations if self.equation else None

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        """Return PETSc's objects by their role. The last is the one that preconditions."""
        return self.equation.parts() if self.equation else {}

    def description(self) -> dict[str, Any]:
        """Return PETSc's view of each part, a probe, and the levels. The solver cannot solve afterwards."""
        parts = self.parts()
        probe = probe_g(self.equation) if self.equation else probe_p(next(iter(parts.values())))
        view = "".join(f"== {role}\n{inspection.view(part)}" for role, part in parts.items())
        *_, last = parts.values()
        return {
            "view": view,
            "probe": probe,
            "levels": inspection.levels(last.getPC() if isinstance(last, PETSc.KSP) else last),
        }

    def destroy(self) -> None:
        if self.equation:
            self.equation.destroy()


def residual(A: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec, r: PETSc.Vec) -> PETSc.Vec:
    """Fill `r` with b − Ax, and return it."""
    A.mult(x, r)
    r.aypx(-1, b)
    return r
