"""The geometric levels that P and T share."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.ranks.multigrid.lattice import Lattice, coarsen

# A grid with fewer cells a side is left to the algebraic coarsening.
_MIN_CELLS = 16
# Past this cell Péclet number, error that is rough across the wind travels far along it. Halving the
# grid both ways loses that error, and algebraic coarsening, which follows the wind, does not.
_MAX_PECLET = 2.0


class Level(NamedTuple):
    """A coarse matrix, and the interpolation from its grid to the next finer one."""

    matrix: PETSc.Mat
    interpolation: PETSc.Mat


class Hierarchy:
    """One solver's grids, made on demand. All the matrices on a lattice have the same sparsity."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._points, self._lines = lattice.points, np.arange(lattice.cells + 1)
        self._products: list[Level] = []

    def _depth(self, advective: bool) -> int:
        depth, cells, peclet = 0, self._lattice.cells, self._lattice.peclet if advective else 0.0
        while cells >= _MIN_CELLS and peclet <= _MAX_PECLET:
            depth, cells, peclet = depth + 1, cells // 2, peclet * 2
        return depth

    def levels(self, matrix: PETSc.Mat, advective: bool) -> list[Level]:
        """Return the Galerkin levels below `matrix`: if it is `advective`, those that resolve the wind."""
        levels = []
        for depth in range(self._depth(advective)):
            if depth < len(self._products):  # Half of a product's cost is finding its sparsity.
                product, interpolation = self._products[depth]
                matrix.ptap(interpolation, result=product)
            else:
                comm = matrix.comm.tompi4py()
                interpolation, self._points, self._lines = coarsen(self._points, self._lines, comm)
                product = matrix.ptap(interpolation)
                self._products.append(Level(product, interpolation))
            matrix = product.copy()
            levels.append(Level(matrix, interpolation))
        return levels
