"""The geometric levels that P and T share, and how deep they go."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from petsc4py import PETSc

from harness.parallel.sparse import skewness
from harness.solvers.compiled import load_kernels
from harness.solvers.galerkin import galerkin_product

# The skewness up to which diffusion dominates, and the attribute of the levels below such a matrix.
DIFFUSIVE_SKEWNESS, BELOW_DIFFUSIVE_LEVEL = 0.15, "below a diffusion-dominated level"
_SKEWNESS = "skewness"
_SMALL = 300
# A Galerkin level halves the stabilisation that its grid needs. Past this skewness, ILU cannot smooth it.
# The second holds where a rank has more rows than the third: LU is then costly, and a subdomain is wide.
_MAX_SKEWNESS, _MAX_SKEWNESS_IF_LARGE, _LARGE = 1.5, 3.0, 5000
# By dimension: LU costs no more than an algebraic cycle up to so many rows, or this share of the finest's.
# MUMPS analyses a matrix on one rank, so the share is of the rows that one rank has.
_CHEAP_LU = {1: (np.inf, 1), 2: (70_000, 1 / 30), 3: (5_000, 1 / 200)}


class Coarsening(Protocol):
    """The grids below a problem's own, in a space of so many dimensions."""

    dimension: int

    def interpolations(self) -> Iterator[PETSc.Mat]:
        """Yield the interpolations from the finest down, each made when it is asked for."""


class Level(NamedTuple):
    """A coarse matrix, and the interpolation from its grid to the next finer one."""

    matrix: PETSc.Mat
    interpolation: PETSc.Mat


class Levels(NamedTuple):
    """The levels below a matrix, and whether to factorise the last of all, which may be the matrix."""

    coarse: tuple[Level, ...] = ()
    direct: bool = False


def skewness_of_level(matrix: PETSc.Mat) -> float:
    """Return what the hierarchy has just measured. It serves only once, so that each set-up pays for it."""
    return (matrix.getAttr(_SKEWNESS) or {}).pop(matrix.stateGet(), None) or skewness(matrix)


class Hierarchy:
    """One solver's grids, made on demand."""

    def __init__(self, coarsening: Coarsening) -> None:
        self._unmade, self._cheap_lu = coarsening.interpolations(), _CHEAP_LU[coarsening.dimension]
        self._interpolations: list[PETSc.Mat] = []

    def _below(self, matrix: PETSc.Mat, depth: int) -> Level | None:
        if depth == len(self._interpolations):
            interpolation = next(self._unmade, None)
            if not interpolation or not interpolation.getSize()[1]:
                return None
            self._interpolations.append(interpolation)
        return Level(galerkin_product(matrix, self._interpolations[depth]), self._interpolations[depth])

    def levels(self, matrix: PETSc.Mat, advective: bool) -> Levels:
        """Return the Galerkin levels below `matrix`, down to a small one, or one that cannot be smoothed."""
        found, rows, share = list[Level](), *self._cheap_lu
        limit = max(rows, share * matrix.getSize()[0] / matrix.comm.size)
        load_kernels(matrix.comm.tompi4py())
        while matrix.getSize()[0] > _SMALL:
            skew = skewness(matrix) if advective else 0.0
            if advective:
                matrix.setAttr(_SKEWNESS, {matrix.stateGet(): skew})
            most = (
                _MAX_SKEWNESS_IF_LARGE if matrix.getSize()[0] > _LARGE * matrix.comm.size else _MAX_SKEWNESS
            )
            if not (skew <= most and (level := self._below(matrix, len(found)))):
                break
            level.matrix.setAttr(
                BELOW_DIFFUSIVE_LEVEL, skew <= DIFFUSIVE_SKEWNESS or matrix.getAttr(BELOW_DIFFUSIVE_LEVEL)
            )
            found.append(level)
            matrix = level.matrix
        return Levels(tuple(found), matrix.getSize()[0] <= limit)
