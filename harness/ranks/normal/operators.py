"""A, T and AᵀTA."""

from dataclasses import dataclass

from petsc4py import PETSc

from harness.ranks.multigrid.hierarchy import Coarsening, Hierarchy
from harness.ranks.multigrid.inverses import geometric_levels, inverse
from harness.ranks.parallel.matrices import without_zeros

_RIESZ_EVENT = PETSc.Log.Event("NB_riesz")


@dataclass(frozen=True)
class Operators:
    """A, as `matrix`, and those of its companions that a solver needs. `riesz` is T⁻¹.

    `regular` stands in for a singular A. `cell_size` is a cell's unknowns in a discontinuous space.
    """

    matrix: PETSc.Mat
    riesz: PETSc.Mat | None = None
    surrogate: PETSc.Mat | None = None
    unstabilised: PETSc.Mat | None = None
    streamline: PETSc.Mat | None = None
    coarsening: Coarsening | None = None
    regular: PETSc.Mat | None = None
    nearby: PETSc.Mat | None = None
    cell_size: int = 1

    def for_p(self) -> PETSc.Mat:
        """Return the matrix that a preconditioner of A is built from."""
        return self.nearby or self.regular or self.matrix

    def hierarchy(self) -> Hierarchy | None:
        """Return a fresh hierarchy, so that each set-up pays for its own interpolations."""
        return Hierarchy(self.coarsening) if self.coarsening else None


def shell(like: PETSc.Mat, context: object) -> PETSc.Mat:
    """Return a matrix-free operator with the layout of `like`, applied by `context.mult`."""
    matrix = PETSc.Mat().createPython(like.getSizes(), context, comm=like.comm)
    matrix.setUp()
    return matrix


class RieszMap:
    """T, which counts its applications. With no matrix it is the identity, which solves nothing."""

    def __init__(self, matrix: PETSc.Mat | None, prefix: str, hierarchy: Hierarchy | None = None) -> None:
        self.matrix, self.solves = matrix, 0
        self.ksp: PETSc.KSP | None = None
        if matrix:
            levels = geometric_levels(matrix, prefix + "riesz_", hierarchy, advective=False)
            # Stored zeros slow a factorisation or an algebraic coarsening, but hardly geometric levels.
            self.matrix = matrix if levels and levels.coarse else without_zeros(matrix)
            self.ksp = inverse(self.matrix, prefix + "riesz_", levels=levels)

    def apply(self, r: PETSc.Vec, out: PETSc.Vec) -> None:
        if self.ksp is None:
            r.copy(out)
            return
        self.solves += 1
        with _RIESZ_EVENT:
            self.ksp.solve(r, out)

    def apply_inverse(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        if self.matrix:
            self.matrix.mult(x, out)
        else:
            x.copy(out)

    def destroy(self) -> None:
        if self.ksp:
            self.ksp.destroy()
        self.matrix = None


class NormalOperator:
    """B = AᵀTA, never formed. After a product Bx, `Ax` and `TAx` hold the steps on the way."""

    def __init__(self, A: PETSc.Mat, T: RieszMap) -> None:
        self.A, self.T = A, T
        self.Ax, self.TAx = A.createVecs()
        self.applications = 0

    def mult(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.applications += 1
        self.A.mult(x, self.Ax)
        self.T.apply(self.Ax, self.TAx)
        self.A.multTranspose(self.TAx, y)
