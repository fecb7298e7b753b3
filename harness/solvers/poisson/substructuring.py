"""An exact solve on several ranks, by substructuring (Przemieniecki, AIAA J. 1, 1963).

The interface Γ is the rows that reach a later rank. Without them, the ranks' interiors I are uncoupled, so
each rank factorises its own. What is left is the Schur complement S = K_ΓΓ − K_ΓI K_II⁻¹ K_IΓ.
"""

import ctypes

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from harness.parallel.collective import on_all
from harness.parallel.libpetsc import call
from harness.parallel.sparse import chosen_rows, own_rows
from harness.parallel.vectors import index_set
from harness.solvers.inverses import choose_factorisation
from harness.solvers.poisson.cholesky import Cholesky

# An interface of up to so many rows is solved by every rank, which is quicker than MUMPS's messages.
_MAX_REDUNDANT_ROWS = 1000


def _eliminated(K: scipy.sparse.csr_array, C: scipy.sparse.csr_array) -> np.ndarray:
    """Return −CᵀK⁻¹C, from one factorisation by MUMPS that stops short of C's columns."""
    rows, size = C.shape
    if not size:
        return np.zeros((0, 0))
    whole = scipy.sparse.block_array([[K, C], [C.T, None]], format="csr")
    whole.sort_indices()
    csr = whole.indptr.astype(PETSc.IntType), whole.indices.astype(PETSc.IntType), whole.data
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(PETSc.Mat().createAIJWithArrays(whole.shape, csr, comm=PETSc.COMM_SELF))
    pc.setType("lu")
    choose_factorisation(pc)
    pc.setFactorSetUpSolverType()
    factors, schur = pc.getFactorMatrix(), ctypes.c_void_p()
    call("MatFactorSetSchurIS", factors, index_set(np.arange(rows, rows + size)))  # petsc4py lacks these.
    pc.setUp()
    call("MatFactorGetSchurComplement", factors, ctypes.byref(schur), None)
    call("MatDenseGetArrayRead", schur, ctypes.byref(values := ctypes.POINTER(ctypes.c_double)()))
    return np.ctypeslib.as_array(values, (size, size)).copy()


def _schur_complement(K_II: PETSc.Mat, K_IΓ: PETSc.Mat, K_ΓΓ: PETSc.Mat) -> PETSc.Mat:
    coupling, given = own_rows(K_IΓ), own_rows(K_ΓΓ).tocoo()
    near = np.unique(coupling.indices)
    added = _eliminated(own_rows(K_II), coupling[:, near])
    rows = np.concatenate([given.row + K_ΓΓ.getOwnershipRange()[0], near.repeat(len(near))])
    columns = np.concatenate([given.col, np.tile(near, len(near))])
    S = PETSc.Mat().create(K_ΓΓ.comm)
    S.setSizes(K_ΓΓ.getSizes())
    S.setType("aij")
    S.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    S.setValuesCOO(np.concatenate([given.data, added.ravel()]))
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

    method = "substructuring, with CHOLMOD on each rank"

    def __init__(self, K: PETSc.Mat) -> None:
        own, like = own_rows(K).tocoo(), K.createVecRight()
        is_on_interface = np.zeros(own.shape[0], dtype=bool)
        is_on_interface[own.row[own.col >= K.getOwnershipRange()[1]]] = True
        self._I, self._Γ = np.flatnonzero(~is_on_interface), np.flatnonzero(is_on_interface)
        interior, interface = chosen_rows(like, ~is_on_interface), chosen_rows(like, is_on_interface)
        (K_II,) = K.createSubMatrices(index_set(interior.indices))
        self._K_IΓ = K.createSubMatrix(interior, interface)
        S = _schur_complement(K_II, self._K_IΓ, K.createSubMatrix(interface, interface))
        self._interior_inverse = on_all(K.comm.tompi4py(), lambda: Cholesky(K_II, by_columns=True))
        is_small = S.getSize()[0] <= _MAX_REDUNDANT_ROWS
        self._interface_inverse = _Redundant(S) if is_small else Cholesky(S, by_columns=False)
        self._b_I, self._x_I = K_II.createVecs()
        self._work_Γ, self._work_I = self._K_IΓ.createVecs()
        self._x_Γ = self._work_Γ.duplicate()

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._b_I.array_w[:] = b.array_r[self._I]
        self._interior_inverse.apply(self._b_I, self._x_I)
        self._work_I.array_w[:] = self._x_I.array_r
        self._K_IΓ.multTranspose(self._work_I, self._work_Γ)
        self._work_Γ.array[:] = b.array_r[self._Γ] - self._work_Γ.array_r
        self._interface_inverse.apply(self._work_Γ, self._x_Γ)
        self._K_IΓ.mult(self._x_Γ, self._work_I)
        self._b_I.array[:] -= self._work_I.array_r
        self._interior_inverse.apply(self._b_I, self._x_I)
        x.array[self._I], x.array[self._Γ] = self._x_I.array_r, self._x_Γ.array_r

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"{self._x_Γ.getSize()} unknowns on the interface\n")
        if isinstance(self._interface_inverse, Cholesky):
            self._interface_inverse.view(viewer)
