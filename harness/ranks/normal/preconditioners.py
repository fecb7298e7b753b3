"""The kinds of G that PETSc has no preconditioner for. Each `apply` is G⁻¹."""

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from harness.ranks.multigrid.hierarchy import Hierarchy
from harness.ranks.multigrid.inverses import geometric_levels, inverse
from harness.ranks.normal.operators import NormalOperator, Operators, RieszMap, shell


class Factored:
    """G = PᵀTP, so G⁻¹ = P⁻¹T⁻¹P⁻ᵀ, where P⁻¹ is any fixed approximate inverse of `matrix`."""

    ROLE = "P, of G = PᵀTP"

    def __init__(
        self, matrix: PETSc.Mat, T: RieszMap, prefix: str, hierarchy: Hierarchy | None = None
    ) -> None:
        self._T, prefix = T, prefix + "factor_"
        self.ksp = inverse(matrix, prefix, levels=geometric_levels(matrix, prefix, hierarchy))
        self._work = matrix.createVecRight()

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.solveTranspose(x, y)
        self._T.apply_inverse(y, self._work)
        self.ksp.solve(self._work, y)

    def destroy(self, _: PETSc.PC) -> None:
        self.ksp.destroy()


class _Projected:
    """νS + N + CᵀTC, matrix-free in its last term."""

    def __init__(self, operators: Operators, T: RieszMap) -> None:
        assert operators.riesz and operators.unstabilised
        advection = operators.unstabilised.copy()
        advection.axpy(-1, operators.riesz)
        self._dense_part = NormalOperator(advection, T)
        self._sparse_part = operators.riesz.copy()
        self._sparse_part.axpy(1, operators.streamline)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._dense_part.mult(None, x, y)
        self._sparse_part.multAdd(x, y, y)


class Nested:
    """The projected operator, inverted by an inner iteration that the surrogate preconditions."""

    ROLE = "the inner solver of G"

    def __init__(self, operators: Operators, T: RieszMap, prefix: str) -> None:
        self.iterations = 0
        self.ksp = inverse(
            shell(operators.matrix, _Projected(operators, T)), prefix + "inner_", operators.surrogate
        )

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.solve(x, y)
        self.iterations += self.ksp.getIterationNumber()

    def destroy(self, _: PETSc.PC) -> None:
        self.ksp.destroy()


def _dense_factor(A: np.ndarray, kind: str) -> np.ndarray:
    match kind:
        case "qr":
            return scipy.linalg.qr(A)[1]
        case "rq":
            return scipy.linalg.rq(A)[0]
        case _:
            return scipy.linalg.polar(A, side=kind.removeprefix("polar-"))[1]


class DenseFactor:
    """G = PᵀP for a dense QR, RQ or polar factor P of a small A. Every rank holds all of P."""

    def __init__(self, A: PETSc.Mat, kind: str) -> None:
        whole = A.getRedundantMatrix(A.comm.size, PETSc.COMM_SELF).convert("dense")
        self._lu = scipy.linalg.lu_factor(_dense_factor(whole.getDenseArray(), kind))
        self._gather, self._whole = PETSc.Scatter.toAll(A.createVecRight())
        self._own = slice(*A.getOwnershipRange())

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._gather.scatter(x, self._whole)
        half = scipy.linalg.lu_solve(self._lu, self._whole.array_r, trans=1, check_finite=False)
        y.array[:] = scipy.linalg.lu_solve(self._lu, half, check_finite=False)[self._own]
