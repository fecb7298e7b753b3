"""An exact solve on several ranks, by substructuring (Przemieniecki, AIAA J. 1, 1963).

The interface Γ is the rows that reach a later rank. Without them, the ranks' interiors I are uncoupled, so
each rank factorises its own. What is left is the Schur complement S = K_ΓΓ − K_ΓI K_II⁻¹ K_IΓ.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from petsc4py import PETSc

from harness.parallel.collective import on_all
from harness.parallel.sparse import chosen_rows, own_rows
from harness.parallel.vectors import index_set
from harness.solvers.poisson.cholesky import Cholesky
from harness.solvers.poisson.without_fill import factors_without_fill

# An interface of up to so many rows is solved by every rank, which is quicker than MUMPS's messages.
_MAX_REDUNDANT_ROWS = 1000


def _without_last_block(factor: scipy.sparse.csc_array, size: int) -> PETSc.Mat:
    """Return a solver for the transpose of a triangular factor, whose block after `size` becomes I."""
    factor.sort_indices()
    last = slice(factor.indptr[size], None)
    columns = np.arange(size, factor.shape[1]).repeat(np.diff(factor.indptr[size:]))
    rows = factor.indices[last]
    factor.data[last] = np.where(rows < size, factor.data[last], rows == columns)
    csr = factor.indptr.astype(PETSc.IntType), factor.indices.astype(PETSc.IntType, copy=False), factor.data
    return factors_without_fill(csr)


class _Interior:
    """The elimination of a rank's interior, whose matrix is K and whose coupling to the interface is C.

    It adds `update` = −CᵀK⁻¹C to the interface's matrix. SuperLU factorises, because it hands over its
    factors. So a solve needs only one sweep down and one up, and not two whole solves with K.
    """

    def __init__(self, K: PETSc.Mat, C: scipy.sparse.csr_array) -> None:
        size, near = C.shape
        self.order = K.getOrdering("amd")[0].indices.copy() if size else np.arange(0)
        inner, C = own_rows(K)[self.order][:, self.order], C[self.order]
        # With this block, the last pivots are all negative, and so none is zero.
        corner = -inner.diagonal().max(initial=0) * scipy.sparse.eye_array(near)
        factors = scipy.sparse.linalg.splu(
            scipy.sparse.block_array([[inner, C], [C.T, corner]], format="csc"),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        L, U = factors.L, factors.U
        del factors
        self.update = L[size:, size:].toarray() @ U[size:, size:].toarray() - corner.toarray()
        self._down, self._up = (_without_last_block(factor, size) for factor in (U, L))
        self._size, (self._x, self._y) = size, self._down.createVecs()

    def eliminate(self, b: np.ndarray) -> np.ndarray:
        """Return −CᵀK⁻¹b, for b in the new `order`."""
        self._x.array[: self._size], self._x.array[self._size :] = b, 0
        self._down.solve(self._x, self._y)
        return self._y.array_r[self._size :]

    def substitute(self, on_interface: np.ndarray) -> np.ndarray:
        """Return K⁻¹(b − Cx), for the last b and this x."""
        self._y.array[self._size :] = on_interface
        self._up.solve(self._y, self._x)
        return self._x.array_r[: self._size]


def _schur_complement(K_ΓΓ: PETSc.Mat, near: np.ndarray, update: np.ndarray) -> PETSc.Mat:
    given = own_rows(K_ΓΓ).tocoo()
    rows = np.concatenate([given.row + K_ΓΓ.getOwnershipRange()[0], near.repeat(len(near))])
    columns = np.concatenate([given.col, np.tile(near, len(near))])
    S = PETSc.Mat().create(K_ΓΓ.comm)
    S.setSizes(K_ΓΓ.getSizes())
    S.setType("aij")
    S.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    S.setValuesCOO(np.concatenate([given.data, update.ravel()]))
    return S


class _Redundant:
    """Every rank solves all of a small system."""

    def __init__(self, S: PETSc.Mat) -> None:
        self._inverse = Cholesky(S.getRedundantMatrix(S.comm.size, PETSc.COMM_SELF), by_columns=False)
        self._gather, self._b = PETSc.Scatter.toAll(S.createVecRight())
        self._x, self._own = self._b.duplicate(), slice(*S.getOwnershipRange())

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._gather.scatter(b, self._b)
        self._inverse.apply(self._b, self._x)
        x.array_w[:] = self._x.array_r[self._own]


class Substructuring:
    """K⁻¹, if K is positive definite. The caller must check that."""

    method = "substructuring"

    def __init__(self, K: PETSc.Mat) -> None:
        own, like = own_rows(K).tocoo(), K.createVecRight()
        is_on_interface = np.zeros(own.shape[0], dtype=bool)
        is_on_interface[own.row[own.col >= K.getOwnershipRange()[1]]] = True
        interior, interface = chosen_rows(like, ~is_on_interface), chosen_rows(like, is_on_interface)
        (K_II,) = K.createSubMatrices(index_set(interior.indices))
        K_IΓ = own_rows(K.createSubMatrix(interior, interface))
        near = np.unique(K_IΓ.indices)
        self._interior = on_all(K.comm.tompi4py(), lambda: _Interior(K_II, K_IΓ[:, near]))
        self._I = np.flatnonzero(~is_on_interface)[self._interior.order]
        self._Γ = np.flatnonzero(is_on_interface)

        S = _schur_complement(K.createSubMatrix(interface, interface), near, self._interior.update)
        is_small = S.getSize()[0] <= _MAX_REDUNDANT_ROWS
        self._interface_inverse = _Redundant(S) if is_small else Cholesky(S, by_columns=False)
        self._b_Γ, self._x_Γ = S.createVecs()
        self._near = PETSc.Vec().createSeq(len(near), comm=PETSc.COMM_SELF)
        self._gather = PETSc.Scatter().create(self._x_Γ, index_set(near), self._near, None)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._near.array_w[:] = self._interior.eliminate(b.array_r[self._I])
        self._b_Γ.array_w[:] = b.array_r[self._Γ]
        self._gather.scatter(self._near, self._b_Γ, addv=True, mode="reverse")
        self._interface_inverse.apply(self._b_Γ, self._x_Γ)
        self._gather.scatter(self._x_Γ, self._near)
        x.array[self._I], x.array[self._Γ] = self._interior.substitute(self._near.array_r), self._x_Γ.array_r

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"{self._x_Γ.getSize()} unknowns on the interface\n")
        if isinstance(self._interface_inverse, Cholesky):
            self._interface_inverse.view(viewer)
