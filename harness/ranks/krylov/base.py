"""What all solvers have in common."""

from abc import ABC, abstractmethod

from petsc4py import PETSc

from harness.ranks.krylov.stopping import StoppingTest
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

    def destroy(self) -> None:
        if self.equation:
            self.equation.destroy()


def residual(A: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec, r: PETSc.Vec) -> PETSc.Vec:
    """Fill `r` with b − Ax, and return it."""
    A.mult(x, r)
    r.aypx(-1, b)
    return r
