"""A system from matrix files, checked for what their headers cannot tell."""

import math
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from harness.errors import InputError
from harness.formats import open_matrix
from harness.ranks.parallel.collective import on_all, on_leader
from harness.ranks.problems.system import System
from harness.studies.problem_specs import MatrixProblem

# Larger matrices get only the cheap tests of definiteness, so that no run depends on a factorisation.
MAX_FACTORISED_ROWS = 1_000_000


def _shares(rows: int, comm: MPI.Comm) -> list[slice]:
    starts = [rank * (rows // comm.size) + min(rank, rows % comm.size) for rank in range(comm.size + 1)]
    return [slice(starts[rank], starts[rank + 1]) for rank in range(comm.size)]


def _own_rows(path: Path, shape: tuple[int, int], comm: MPI.Comm) -> csr_array:
    """Return this rank's block of rows. A format that cannot be read in parts is read on rank 0."""
    file, shares = on_leader(comm, lambda: open_matrix(path)), _shares(shape[0], comm)
    if file.SEEKABLE:
        block = on_all(comm, lambda: file.read(shares[comm.rank]))
    else:
        blocks: list[csr_array] = []

        def read() -> None:
            whole = file.read().reshape(shape).tocsr()
            blocks.extend(whole[share] for share in shares)

        on_leader(comm, read)
        block = comm.scatter(blocks or None)
    if not comm.allreduce(bool(np.isfinite(block.data).all()), op=MPI.LAND):
        raise InputError(f"{path}: some entries are not finite (NaN or infinity)")
    return block


def _matrix(path: Path, rows: int, comm: MPI.Comm) -> PETSc.Mat:
    entries = _own_rows(path, (rows, rows), comm).tocoo()
    # Factorisations and smoothers need the diagonal to be stored, even where it is zero.
    own = np.arange(entries.shape[0])
    places = np.r_[entries.row, own], np.r_[entries.col, own + _shares(rows, comm)[comm.rank].start]
    block = csr_array((np.r_[entries.data, np.zeros(len(own))], places), shape=entries.shape)
    csr = block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType), block.data
    return PETSc.Mat().createAIJ(((len(own), rows),) * 2, csr=csr, comm=comm)


def _vector(path: Path, A: PETSc.Mat, comm: MPI.Comm) -> PETSc.Vec:
    b = A.createVecLeft()
    b.array[:] = _own_rows(path, (b.getSize(), 1), comm).toarray().ravel()
    return b


def _why_not_spd(matrix: PETSc.Mat) -> str | None:
    skew = matrix.transpose(PETSc.Mat())
    skew.axpy(-1, matrix)
    if skew.norm() > 1e-10 * matrix.norm():
        return "it is not symmetric"
    if matrix.getDiagonal().min()[1] <= 0:
        return "it has a diagonal entry that is not positive"
    if matrix.getSize()[0] > MAX_FACTORISED_ROWS:
        return None
    cholesky = PETSc.PC().create(matrix.comm)
    cholesky.setOperators(matrix)
    cholesky.setType("cholesky")
    cholesky.setFactorSolverType("mumps")
    cholesky.setFactorSetUpSolverType()
    factor = cholesky.getFactorMatrix()
    factor.setMumpsIcntl(13, 1)  # ScaLAPACK would leave the last block's pivots uncounted.
    factor.setMumpsIcntl(24, 1)  # Count zero pivots.
    cholesky.setUp()
    negative, zero, _ = (0, 1, 0) if cholesky.getFailedReason() else factor.getInertia()
    cholesky.destroy()
    return "it is not positive definite" if negative else "it is singular" if zero else None


def matrix_system(spec: MatrixProblem, comm: MPI.Comm) -> System:
    matrices = {"matrix": _matrix(Path(spec.matrix), spec.rows, comm)}
    for role, title in (("riesz", "the Riesz matrix"), ("surrogate", "G")):
        if name := getattr(spec, role):
            matrices[role] = _matrix(Path(name), spec.rows, comm)
            if reason := _why_not_spd(matrices[role]):
                raise InputError(f"{name}: {title} must be symmetric positive definite (SPD), but {reason}")
    A = matrices["matrix"]
    b = _vector(Path(spec.rhs), A, comm) if spec.rhs else A.getRowSum()
    if not 0 < b.norm() < math.inf:
        raise InputError(
            f"{spec.rhs or spec.matrix}: the right-hand side is zero, so there is nothing to solve"
        )
    return System(matrices, b, comm)
