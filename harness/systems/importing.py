"""A system from matrix files, checked for what their headers cannot tell."""

import math
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from harness.errors import InputError
from harness.formats import VECTORS, open_matrix
from harness.formats.base import Contents
from harness.parallel.collective import on_all, on_leader
from harness.parallel.sparse import magnitudes
from harness.solvers.inverses import MAX_FACTORISED_ROWS
from harness.studies.problem_specs import MatrixProblem
from harness.systems.fixed_rows import ReducedSystem, find_fixed_rows
from harness.systems.system import System

_OFFER = "which spoil κ_T and the residual test. --drop-fixed-rows removes them."


def row_shares(rows: int, block_size: int, comm: MPI.Comm) -> list[slice]:
    """Split the rows as PETSc would."""
    whole, spare = divmod(rows // block_size, comm.size)
    starts = [block_size * (rank * whole + min(rank, spare)) for rank in range(comm.size + 1)]
    return [slice(starts[rank], starts[rank + 1]) for rank in range(comm.size)]


def _own_rows(path: str, shares: list[slice], comm: MPI.Comm) -> Contents:
    """Return this rank's rows. A format that cannot be read in parts is read on rank 0."""
    file = on_leader(comm, lambda: open_matrix(Path(path)))
    if file.SEEKABLE:
        own = on_all(comm, lambda: file.read(shares[comm.rank])._replace(note=file.header().note))
    else:
        parts: list[Contents] = []

        def read() -> None:
            (matrix, rhs, _), note = file.read(), file.header().note
            matrix = csr_array(matrix.T) if matrix.shape[0] == 1 else matrix
            for share in shares:
                parts.append(
                    Contents(
                        matrix[share] if comm.size > 1 else matrix, rhs if rhs is None else rhs[share], note
                    )
                )

        on_leader(comm, read)
        own = comm.scatter(parts or None) if comm.size > 1 else parts[0]
    if not comm.allreduce(
        all(np.isfinite(part.data).all() for part in own[:2] if part is not None), op=MPI.LAND
    ):
        raise InputError(f"{path}: some entries are not finite (NaN or infinity)")
    return own


def distributed(rows: csr_array, first: int, block_size: int, comm: MPI.Comm) -> PETSc.Mat:
    """Sort each row, add up repeated entries, and store the diagonal even where it is zero, as ILU needs."""
    entries, own = rows.tocoo(), np.arange(rows.shape[0], dtype=np.int32)
    places = np.r_[entries.row, own], np.r_[entries.col, own + first]
    block = csr_array((np.r_[entries.data, np.zeros(len(own))], places), shape=rows.shape)
    block.sum_duplicates()
    csr = block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType), block.data
    return PETSc.Mat().createAIJ((rows.shape,) * 2, block_size, csr=csr, comm=comm)


def _vector(rows: csr_array, A: PETSc.Mat) -> PETSc.Vec:
    vector = A.createVecLeft()
    vector.array[:] = rows[:, :1].toarray().ravel()
    return vector


def made_up_rhs(A: PETSc.Mat) -> PETSc.Vec:
    """Return A times ones, or where that vanishes, A times another smooth vector."""
    b, sizes = A.getRowSum(), magnitudes(A).getRowSum()
    if b.norm() <= 1e-12 * sizes.norm():
        x = A.createVecRight()
        x.array[:] = 1 + np.sin(7 * np.arange(*x.getOwnershipRange()) / x.getSize()) / 2
        A.mult(x, b)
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
    shares = row_shares(spec.rows, spec.block_size, comm)
    parts = {role: _own_rows(name, shares, comm) for role in spec.FILES if (name := getattr(spec, role))}
    matrices = {
        role: distributed(part.matrix, shares[comm.rank].start, spec.block_size, comm)
        for role, part in parts.items()
        if role not in VECTORS
    }
    for role, title in (("riesz", "the Riesz matrix"), ("surrogate", "G")):
        if role in matrices and (reason := _why_not_spd(matrices[role])):
            raise InputError(
                f"{getattr(spec, role)}: {title} must be symmetric positive definite (SPD), but {reason}"
            )
    A, notes = matrices["matrix"], [part.note for part in parts.values() if part.note]
    rhs = parts.get("rhs", parts["matrix"]).rhs
    if rhs is None and spec.rhs:
        rhs = parts["rhs"].matrix
        notes += [f"b is the first of the {rhs.shape[1]} columns of its file."] if rhs.shape[1] > 1 else []
    b = None if rhs is None else _vector(rhs, A)
    if b is not None and not b.norm():
        if spec.rhs:
            raise InputError(f"{spec.rhs}: the right-hand side is zero, so there is nothing to solve")
        b, notes = None, [*notes, "the file's right-hand side is zero, so one is made up."]
    b = made_up_rhs(A) if b is None else b
    if not b.norm() < math.inf or not 0 < A.norm() < math.inf:
        raise InputError(f"{spec.matrix}: the matrix is zero, or the entries are too large to be squared")
    null_vector = _vector(parts["nullspace"].matrix, A) if spec.nullspace else None
    system, (fixed, count) = System(matrices, b, comm, null_vector), find_fixed_rows(A, comm)
    if count and spec.drop_fixed_rows:
        system = ReducedSystem(system, fixed, null_vector)
    elif count:
        notes.append(f"A has {count}, {_OFFER}")
    system.notes += dict.fromkeys(notes)
    return system
