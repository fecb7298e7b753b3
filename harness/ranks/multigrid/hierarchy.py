"""The geometric levels that P and T share, and how deep they go."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.ranks.multigrid.spaces import Coarsening

_SMALL = 300
# A Galerkin level halves the stabilisation that its grid needs. Past this skewness, ILU cannot smooth it.
_MAX_SKEWNESS = 2.0
# By dimension: LU costs no more than an algebraic cycle up to so many rows, or this share of the finest's.
_CHEAP_LU = {1: (np.inf, 1), 2: (70_000, 1 / 30), 3: (5_000, 1 / 200)}


class Level(NamedTuple):
    """A coarse matrix, and the interpolation from its grid to the next finer one."""

    matrix: PETSc.Mat
    interpolation: PETSc.Mat


class Levels(NamedTuple):
    """The levels below a matrix, and whether to factorise the last of all, which may be the matrix."""

    coarse: tuple[Level, ...] = ()
    direct: bool = False


def skewness(A: PETSc.Mat) -> float:
    """Estimate the root mean square over the rows of ‖(A − Aᵀ)ᵢ‖₂ / (2|aᵢᵢ|), with one random vector."""
    z, skew = A.createVecs()
    z.array[:] = np.random.default_rng(A.comm.rank).integers(2, size=z.getLocalSize()) - 0.5
    A.mult(z, skew)
    z.scale(-1)
    A.multTransposeAdd(z, skew, skew)
    with np.errstate(all="ignore"):
        skew.array[:] /= A.getDiagonal().array_r
    return skew.norm() / np.sqrt(skew.getSize())


def _entries(matrix: PETSc.Mat) -> float:
    return matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]


class Hierarchy:
    """One solver's grids, made on demand."""

    def __init__(self, coarsening: Coarsening) -> None:
        self._unmade, self._cheap_lu = coarsening.interpolations(), _CHEAP_LU[coarsening.dimension]
        self._products: list[tuple[float, Level]] = []

    def _below(self, matrix: PETSc.Mat, depth: int) -> Level | None:
        if depth == len(self._products):
            interpolation = next(self._unmade, None)
            if not interpolation or not interpolation.getSize()[1]:
                return None
            self._products.append((_entries(matrix), Level(matrix.ptap(interpolation), interpolation)))
        elif self._products[depth][0] == _entries(
            matrix
        ):  # Half of a product's cost is finding its sparsity.
            matrix.ptap(self._products[depth][1].interpolation, result=self._products[depth][1].matrix)
        else:
            interpolation = self._products[depth][1].interpolation
            return Level(matrix.ptap(interpolation), interpolation)
        product, interpolation = self._products[depth][1]
        return Level(product.copy(), interpolation)

    def levels(self, matrix: PETSc.Mat, advective: bool) -> Levels:
        """Return the Galerkin levels below `matrix`, down to a small one, or one that cannot be smoothed."""
        found, rows, share = list[Level](), *self._cheap_lu
        limit = max(rows, share * matrix.getSize()[0])
        while matrix.getSize()[0] > _SMALL and (not advective or skewness(matrix) <= _MAX_SKEWNESS):
            if not (level := self._below(matrix, len(found))):
                break
            found.append(level)
            matrix = level.matrix
        return Levels(tuple(found), matrix.getSize()[0] <= limit)
