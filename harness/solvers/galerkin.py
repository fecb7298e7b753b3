"""The coarse matrix PᵀAP. PETSc's own product takes as long on two ranks as on one."""

import ctypes

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array

from harness.parallel.libpetsc import Integer
from harness.solvers.compiled import kernels, succeeded
from harness.solvers.local_rows import Block, Numbering, fetched, for_c, is_plain_aij, own_blocks


class _OwnShare:
    """What this rank's rows of A add to the product. Most of it is in the rank's own coarse rows."""

    def __init__(self, A: PETSc.Mat, P: PETSc.Mat) -> None:
        (a_inner, a_outer), (p_inner, p_outer) = own_blocks(A), own_blocks(P)
        self._fine = Numbering.of_the_columns(A, a_outer)
        p_others = Block.joined([p_outer, fetched(P, self._fine.borrowed)])
        self.coarse = Numbering.of_the_columns(P, p_others)
        self._A = a_inner, self._fine.localised(a_outer)
        self._P = p_inner, self.coarse.localised(p_others)
        room = Block.blank(self.coarse.size + 1, len(p_inner.columns) + len(p_outer.columns))
        self._R = room._replace(starts=room.starts[:-1])
        kernels().transpose(for_c(*self._P), Integer(self._fine.own), ctypes.byref(self._R.for_c()))

    def rows(self, first: int, end: int, added: Block) -> tuple[Block, Block]:
        """Return these rows plus `added`: the rank's own columns, and the others, which are global."""
        # Room that is never written costs no memory, so the first guess is generous.
        room, flops, nothing = len(self._A[0].columns) + 1, ctypes.c_double(), Block.blank(0)
        given = ctypes.byref(self._R.for_c()), for_c(*self._A), for_c(*self._P), for_c(added, nothing)
        sizes = [Integer(size) for size in (self._fine.size, first, self.coarse.own)]
        while True:
            blocks = [Block.blank(end - first, room) for _ in range(2)]
            results = ctypes.c_int64(room), for_c(*blocks), ctypes.byref(flops)
            if succeeded(kernels().triple_product(*given, *sizes, *results)):
                break
            room *= 4
        PETSc.Log.logFlops(flops.value)
        inner, outer = (block.trimmed() for block in blocks)
        return inner, outer._replace(columns=self.coarse.borrowed[outer.columns - self.coarse.own])


def _from_other_ranks(share: _OwnShare, P: PETSc.Mat) -> PETSc.Mat:
    """Return the sum of what each rank adds to the coarse rows of the others."""
    coarse = share.coarse
    inner, outer = share.rows(coarse.own, coarse.size, Block.blank(0))
    sent = PETSc.Mat().create(P.comm)
    sent.setSizes([P.getSizes()[1]] * 2)
    sent.setType("aij")
    rows = coarse.borrowed[np.concatenate([inner.rows(), outer.rows()])]
    sent.setPreallocationCOO(rows, np.concatenate([inner.columns + coarse.first, outer.columns]))
    sent.setValuesCOO(np.concatenate([inner.values, outer.values]))
    return sent


def galerkin_product(A: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    if not (is_plain_aij(A) and is_plain_aij(P)) or A.getBlockSize() > 1:
        return A.ptap(P)
    share, sizes = _OwnShare(A, P), [P.getSizes()[1]] * 2
    own = share.coarse.own
    if A.comm.size == 1:
        return PETSc.Mat().createAIJWithArrays(sizes, share.rows(0, own, Block.blank(0))[0], comm=A.comm)
    received = _from_other_ranks(share, P)
    added, added_outside = own_blocks(received)
    inner, outer = share.rows(0, own, added)
    triplets = [(block.values, block.rows(), block.columns) for block in (outer, added_outside)]
    values, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
    total = coo_array((values, (rows, columns)), shape=(own, P.getSize()[1])).tocsr()
    outer = Block(total.indptr.astype(PETSc.IntType), total.indices.astype(PETSc.IntType), total.data)
    return PETSc.Mat().createAIJWithArrays(sizes, (inner, outer), comm=A.comm)
