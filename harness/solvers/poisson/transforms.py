"""A Poisson solve on a uniform box, by Hockney's method (J. ACM 12, 1965).

Let V hold the sines or cosines along every axis but the last. Then VᵀKV is one tridiagonal matrix for each
mode, so K⁻¹ = V(VᵀKV)⁻¹Vᵀ. Its entries are read from K, so the cells may have any shape and K any factor.
"""

from itertools import pairwise

import numpy as np
from petsc4py import PETSc

from harness.solvers.poisson.nodes import Box
from harness.solvers.poisson.pencils import Pencils
from harness.solvers.poisson.sines import fastest_sines
from harness.solvers.poisson.without_fill import factors_without_fill

_REVERSE = PETSc.ScatterMode.REVERSE


def _factorised(bands: np.ndarray) -> PETSc.Mat:
    """`bands[place, mode]` has the entries before, on and after the diagonal.

    With the modes interleaved, a row of the substitution does not depend on the row just before it. That is
    over twice as fast as LAPACK's tridiagonal solver.
    """
    modes, size = bands.shape[1], bands.size // 3
    columns = np.arange(size, dtype=PETSc.IntType).repeat(3).reshape(bands.shape)
    columns[..., 0] -= modes
    columns[..., 2] += modes
    exists = (columns >= 0) & (columns < size)
    rows = np.arange(size + 1, dtype=PETSc.IntType)
    starts = 3 * rows - np.minimum(rows, modes) - np.maximum(rows - (size - modes), 0)
    return factors_without_fill((starts, columns[exists], bands[exists]))


class Transforms:
    """K⁻¹, if K is separable on the box. The caller must check that."""

    method = "sine and cosine transforms"

    def __init__(self, K: PETSc.Mat, box: Box) -> None:
        self._shape, self._neumann = box.shape, box.neumann
        last = len(box.shape) - 1
        pencils = [Pencils(box.shape, axis, K.comm, interleaved=axis == last) for axis in range(last + 1)]
        self._scatters = [pencils[0].scatter_to(K.createVecRight(), box.rows, list(box.points))]
        self._scatters += [before.transposition_from(after) for before, after in pairwise(pencils)]
        self._sines = [
            fastest_sines(each.values, walls) for each, walls in zip(pencils[:-1], box.neumann, strict=False)
        ]
        self._vectors = [each.vector for each in pencils]
        self._modes = pencils[-1].values
        self._solution = PETSc.Vec().createWithArray(self._modes, comm=PETSc.COMM_SELF)
        self._rhs = self._solution.duplicate()
        self._flops = 2 * sum(sines.flops for sines in self._sines)
        self._fixed = np.delete(np.arange(K.getLocalSize()[0]), box.rows)
        self._fixed_diagonal = K.getDiagonal().array_r[self._fixed]
        self._tridiagonal = _factorised(self._bands(K))

    def _to_modes(self, b: PETSc.Vec) -> None:
        self._scatters[0].scatter(b, self._vectors[0], mode=_REVERSE)
        for axis, sines in enumerate(self._sines):
            sines.to_modes()
            self._scatters[axis + 1].scatter(self._vectors[axis], self._vectors[axis + 1], mode=_REVERSE)

    def _to_nodes(self, x: PETSc.Vec) -> None:
        for axis in reversed(range(len(self._sines))):
            self._scatters[axis + 1].scatter(self._vectors[axis + 1], self._vectors[axis])
            self._sines[axis].to_nodes()
        self._scatters[0].scatter(self._vectors[0], x)

    def _bands(self, K: PETSc.Mat) -> np.ndarray:
        """Multiply VᵀKV by every third column at once. No two of those have an entry in the same row."""
        bands, (x, Kx) = np.zeros((*self._modes.shape, 3)), K.createVecs()
        for column in range(3):
            self._modes[:] = 0
            self._modes[column::3] = 1
            self._to_nodes(x)
            K.mult(x, Kx)
            self._to_modes(Kx)
            for band in range(3):
                rows = slice((column + 1 - band) % 3, None, 3)
                bands[rows, :, band] = self._modes[rows]
        return bands

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._to_modes(b)
        self._solution.copy(self._rhs)
        self._tridiagonal.solve(self._rhs, self._solution)
        self._to_nodes(x)
        if len(self._fixed):
            x.array[self._fixed] = b.array_r[self._fixed] / self._fixed_diagonal
        PETSc.Log.logFlops(self._flops)

    def view(self, viewer: PETSc.Viewer) -> None:
        walls = ", ".join("–".join("DN"[end] for end in ends) for ends in self._neumann)
        viewer.printfASCII(f"{' × '.join(map(str, self._shape))} unknowns, with the walls {walls}\n")
