"""An A that is only a product: a SciPy `LinearOperator`, or a PETSc shell matrix."""

from contextlib import suppress

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from harness.base.errors import InputError
from harness.parallel.vectors import filled, of_unknowns


class _OfScipy:
    def __init__(self, operator: LinearOperator) -> None:
        self._operator = operator

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._operator.matvec(x.array_r.copy())  # The copy is writable, as SciPy's are.

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._operator.rmatvec(x.array_r.copy())


class _OfPetsc:
    """The user's own matrix is left alone when ours gets a null space, or is destroyed."""

    def __init__(self, A: PETSc.Mat) -> None:
        self._A = A

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._A.mult(x, y)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._A.multTranspose(x, y)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        self._A.getDiagonal(diagonal)


def as_shell(A: LinearOperator | PETSc.Mat) -> PETSc.Mat:
    if isinstance(A, PETSc.Mat):
        found = PETSc.Mat().createPython(A.getSizes(), _OfPetsc(A), comm=A.comm)
    elif MPI.COMM_WORLD.size > 1:
        raise InputError("a LinearOperator works on one rank only. On more, give a PETSc shell matrix.")
    else:
        found = PETSc.Mat().createPython(A.shape, _OfScipy(A))
    found.setUp()
    return found


def as_linear_operator(A: PETSc.Mat) -> LinearOperator:
    def transposed(y: np.ndarray) -> np.ndarray:
        A.multTranspose(filled(A, y.ravel()), x := A.createVecRight())
        return x.array_r.copy()

    def product(x: np.ndarray) -> np.ndarray:
        return (A * filled(of_unknowns(A), x.ravel())).array_r.copy()

    return LinearOperator(A.getSize(), product, transposed, dtype=float)


def has_transpose(A: PETSc.Mat) -> bool:
    with suppress(PETSc.Error, NotImplementedError):
        A.multTranspose(filled(A, 1), A.createVecRight())
        return True
    return False


def has_diagonal(A: PETSc.Mat) -> bool:
    with suppress(PETSc.Error):
        return bool(A.getDiagonal())
    return False


def with_entries(A: PETSc.Mat) -> PETSc.Mat:
    """Form a small A, column by column."""
    return A.convert("dense", PETSc.Mat()).convert("aij", PETSc.Mat())
