"""The system of a problem or matrix that the calling program already has."""

import sys
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from harness.errors import InputError
from harness.ranks.parallel.collective import on_all
from harness.ranks.problems.fixed_rows import find_fixed_rows
from harness.ranks.problems.importing import distributed, made_up_rhs, row_shares
from harness.ranks.problems.system import System
from harness.studies.cases import Case


class Given:
    """A workspace that has one system, whatever the case."""

    def __init__(self, system: System) -> None:
        self._system = system

    def clear(self) -> None:
        pass

    def make_room_for(self, case: Case) -> None:
        pass

    def system(self, case: Case) -> System:
        return self._system


def _is_firedrakes(value: object, *classes: str) -> bool:
    """Say whether it is of one of these classes of Firedrake's, without importing Firedrake."""
    firedrake = sys.modules.get("firedrake")
    return firedrake is not None and isinstance(value, tuple(attrgetter(name)(firedrake) for name in classes))


def _own_copy(matrix: Any) -> PETSc.Mat:
    """Return an AIJ copy. Every rank must have the whole of a SciPy matrix, and keeps its share."""
    shape = matrix.getSize() if isinstance(matrix, PETSc.Mat) else matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"the matrix must be square, not {' × '.join(map(str, shape))}")
    if isinstance(matrix, PETSc.Mat):
        if matrix.getType() in ("python", "shell") or not matrix.assembled:
            raise InputError(
                "the matrix has no entries to read. Assemble it, or give the variational problem."
            )
        starts, columns, values = matrix.convert("aij", PETSc.Mat()).getValuesCSR()
        rows = scipy.sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, shape[1]))
        return distributed(rows, matrix.getOwnershipRange()[0], matrix.getBlockSize(), matrix.comm.tompi4py())
    if np.iscomplexobj(matrix):
        raise InputError("the matrix is complex, and only real ones can be raced")
    own = row_shares(shape[0], 1, MPI.COMM_WORLD)[MPI.COMM_WORLD.rank]
    return distributed(scipy.sparse.csr_array(matrix, dtype=float)[own], own.start, 1, MPI.COMM_WORLD)


def _rhs(b: Any, A: PETSc.Mat) -> PETSc.Vec:
    if _is_firedrakes(b, "Function", "Cofunction"):
        with b.dat.vec_ro as vector:
            return _rhs(vector, A)
    found = A.createVecLeft()

    def fill() -> None:
        values = (
            b.array_r
            if isinstance(b, PETSc.Vec)
            else np.squeeze(b.toarray() if scipy.sparse.issparse(b) else b)
        )
        if values.shape == (found.getSize(),):
            values = values[slice(*found.getOwnershipRange())]
        elif not isinstance(b, PETSc.Vec) or len(values) != found.getLocalSize():
            raise InputError(f"b must be a vector of {found.getSize()} entries, laid out as the matrix is")
        if values.dtype.kind not in "biuf":
            raise InputError("b must hold real numbers")
        found.array[:] = values

    on_all(A.comm.tompi4py(), fill)
    return found


def _matrix_system(matrix: Any, b: Any) -> System:
    A = _own_copy(matrix)
    system = System({"matrix": A}, made_up_rhs(A) if b is None else _rhs(b, A), A.comm.tompi4py())
    if count := find_fixed_rows(A, system.comm)[1]:
        system.notes.append(
            f"A has {count}, which can spoil the residual test. A variational problem has none."
        )
    return system


def given_system(problem: Any, b: Any, arguments: dict[str, Any]) -> System:
    """`arguments` are those of a Firedrake solver that were given: `appctx` and the null spaces."""
    if _is_firedrakes(problem, "matrix.MatrixBase"):
        problem = problem.petscmat
    system: System | None = None
    if isinstance(problem, PETSc.Mat | np.ndarray) or scipy.sparse.issparse(problem):
        if arguments:
            raise InputError(f"{min(arguments)} goes with a Firedrake problem, not with a matrix")
        system = _matrix_system(problem, b)
    elif sys.modules.get("firedrake"):
        from harness.ranks.fem.building import variational_system

        system = variational_system(problem, b, arguments)
    if not system:
        raise InputError(
            "the problem must be a Firedrake variational problem, a PETSc matrix or a SciPy sparse matrix, "
            f"not a {type(problem).__name__}"
        )
    if not np.isfinite([system.b.norm(), system.matrix("matrix").norm()]).all():
        raise InputError("some entries of the matrix or of b are not finite (NaN or infinity)")
    if not system.b.norm():
        raise InputError("the right-hand side is zero, so there is nothing to solve")
    return system
