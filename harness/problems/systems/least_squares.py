"""The reference solution of a tall system, from its mixed form with iterative refinement."""

import numpy as np
from petsc4py import PETSc

from harness.parallel.sparse import column_lengths, diagonal_matrix, magnitudes
from harness.parallel.vectors import filled, norm, uniform
from harness.solvers.inverses import with_inertia
from harness.solvers.least_squares import MixedSystem

_EPSILON = float(np.finfo(float).eps)
_PASSES = 4


class ScaledMixedSystem:
    """[αSKS, SAD; DAᵀS, 0], where S and D give K a unit diagonal and SA unit columns.

    Its condition number is that of A if α is near the least singular value, and its square if α = 1
    (Björck, 1967). But a small α makes the factorisation pivot, which is slow.
    """

    def __init__(self, A: PETSc.Mat, K: PETSc.Mat | None, alpha: float) -> None:
        K = K.copy() if K else diagonal_matrix(filled(A, 1))
        weights = 1 / K.getDiagonal()
        self._D = 1 / column_lengths(A, weights)
        self._S = filled(A, np.sqrt(weights.array_r))
        K.diagonalScale(self._S * alpha, self._S)
        (A := A.copy()).diagonalScale(self._S, self._D)
        self._mixed = MixedSystem(A, K)
        self._factors = with_inertia(self._mixed.matrix)

    def solve(self, b: PETSc.Vec) -> tuple[PETSc.Vec, float] | None:
        """Return x, and by what share of itself rounding moves it. Dependent columns make that about 1."""
        if not self._factors:
            return None
        mixed, M = self._mixed, self._mixed.matrix
        rhs = mixed.joined(self._S * b).copy()
        (z, step), x, change = M.createVecs(), self._D.duplicate(), self._D.duplicate()
        for _ in range(_PASSES):
            self._factors.apply(rhs - M * z, step)
            z += step
        sizes = magnitudes(M) * abs(z) + abs(rhs) + mixed.joined(None, abs(mixed.second_half(z, x)))
        noise = sizes * (uniform(M) - 0.5) * (2 * _EPSILON)
        mixed.solve(self._factors.apply, rhs - M * z + noise, change)
        return (x * self._D, norm(change * self._D) / size) if (size := norm(x * self._D)) else None
