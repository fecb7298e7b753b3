"""What the solvers of a tall system share: the norm of its stopping test, and its mixed form."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from harness.parallel.sparse import column_lengths, diagonal_matrix
from harness.parallel.vectors import Product, filled, norm


class NormalResidual:
    """‖DAᵀTr‖₂, where D divides by the lengths of the columns of A. It is zero at the solution."""

    def __init__(self, A: PETSc.Mat, T: Product = PETSc.Vec.copy) -> None:
        self._A, self._T = A, T
        self._lengths = column_lengths(A)
        self._scaled, self._Tr = A.createVecs()

    def scaled_norm(self, AtTr: PETSc.Vec) -> float:
        self._scaled.pointwiseDivide(AtTr, self._lengths)
        return norm(self._scaled)

    def of_weighted(self, Tr: PETSc.Vec) -> float:
        self._A.multTranspose(Tr, self._scaled)
        return self.scaled_norm(self._scaled)

    def __call__(self, r: PETSc.Vec) -> float:
        self._T(r, self._Tr)
        return self.of_weighted(self._Tr)


class Calibrated:
    """Follows a norm that is dear to `compute`, by a cheap one that falls with it.

    It is computed again half-way to the threshold, on a logarithmic scale, and always before it passes that.
    """

    def __init__(self, compute: Callable[[], float]) -> None:
        self._compute = compute
        self._last = self._ratio = math.nan

    def __call__(self, cheap: float, threshold: float) -> float:
        halfway = math.sqrt(self._last * threshold) if self._last > 2 * threshold else threshold
        if (estimate := self._ratio * cheap) >= halfway:
            return estimate
        self._last = self._compute()
        self._ratio = self._last / cheap if cheap else math.nan
        return self._last


class MixedSystem:
    """[K A; Aᵀ C][r; x] = [f; g] as one `matrix`. By default K = I and C = 0.

    With K = T⁻¹, f = b and g = 0, its x is the least-squares solution, and r = T(b − Ax).
    """

    def __init__(self, A: PETSc.Mat, K: PETSc.Mat | None = None, C: PETSc.Mat | None = None) -> None:
        K, C = K or diagonal_matrix(filled(A, 1)), C or diagonal_matrix(A.createVecRight())
        nest = PETSc.Mat().createNest([[K, A], [A.transpose(PETSc.Mat()), C]], comm=A.comm)
        self.matrix: PETSc.Mat = nest.convert("aij", PETSc.Mat())
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        nest.destroy()
        self._rows = A.getLocalSize()[0]
        self._rhs, self._solution = self.matrix.createVecs()

    def joined(self, f: PETSc.Vec | None = None, g: PETSc.Vec | None = None) -> PETSc.Vec:
        """Return [f; g], in a vector that the next call overwrites. A missing half is zero."""
        top, bottom = np.split(self._rhs.array, [self._rows])
        top[:], bottom[:] = f.array_r if f else 0, g.array_r if g else 0
        self._rhs.stateIncrease()
        return self._rhs

    def second_half(self, whole: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        x.array_w[:] = whole.array_r[self._rows :]
        return x

    def solve(self, inverse: Product, rhs: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        inverse(rhs, self._solution)
        return self.second_half(self._solution, x)
