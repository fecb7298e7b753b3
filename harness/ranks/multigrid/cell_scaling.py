"""AIR on a discontinuous space, as its authors run it: built on D⁻¹A and applied to D⁻¹r.

D has the cells' blocks of A. Scaling by it leaves pure transport triangular, as AIR's relaxation needs.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array

from harness.ranks.multigrid.inverses import finish_setup
from harness.ranks.parallel.matrices import without_zeros


def wants_cell_scaling(prefix: str) -> bool:
    options = PETSc.Options(prefix)
    return options.getBool("cell_scaling", options.getInt("pc_hypre_boomeramg_restriction_type", 0) > 0)


def _inverse_blocks(A: PETSc.Mat, size: int) -> PETSc.Mat:
    own = A.getDiagonalBlock().copy()
    own.setBlockSize(size)
    cells = np.arange(own.getSize()[0] // size + 1, dtype=PETSc.IntType)
    blocks = own.invertBlockDiagonal() if len(cells) > 1 else np.zeros((0, size, size))
    rows = bsr_array((blocks, cells[:-1], cells), shape=own.getSize()).tocsr()
    csr = rows.indptr, rows.indices + A.getOwnershipRange()[0], rows.data
    return PETSc.Mat().createAIJ(A.getSizes(), csr=csr, comm=A.comm)


class CellScaled:
    """A Python PC that sets `inner` up on the scaled matrix."""

    def __init__(self, inner: PETSc.PC, size: int) -> None:
        A = inner.getOperators()[1]
        self.inner, self._scaling, self._work = inner, _inverse_blocks(A, size), A.createVecLeft()
        inner.setOperators(without_zeros(self._scaling.matMult(A), 1e-14))
        finish_setup(inner)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._scaling.mult(x, self._work)
        self.inner.apply(self._work, y)

    def destroy(self, _: PETSc.PC) -> None:
        self.inner.destroy()


def scale_by_cells(ksp: PETSc.KSP, size: int) -> PETSc.PC:
    """Put the scaling in front of the KSP's preconditioner, and return that."""
    operators, scaled = ksp.getOperators(), CellScaled(ksp.getPC(), size)
    outer = PETSc.PC().createPython(scaled, comm=ksp.comm)
    outer.setOperators(*operators)
    ksp.setPC(outer)
    return scaled.inner
