"""The system of a matrix that has no forms, whether it comes from files or from a program."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from harness.base.errors import InputError
from harness.parallel.sparse import has_entries, is_square, magnitudes, size_of
from harness.parallel.vectors import filled, norm, of_unknowns, uniform
from harness.problems.systems.null_space import attach_near_null_space
from harness.problems.systems.system import System

_WITH_NOISE = "a random vector, plus noise of the same size"


def row_shares(rows: int, block_size: int, comm: MPI.Comm) -> list[slice]:
    """Split the rows as PETSc would."""
    whole, spare = divmod(rows // block_size, comm.size)
    starts = [block_size * (rank * whole + min(rank, spare)) for rank in range(comm.size + 1)]
    return [slice(starts[rank], starts[rank + 1]) for rank in range(comm.size)]


def _rectangular(rows: csr_array, columns: slice, comm: MPI.Comm) -> PETSc.Mat:
    rows = rows.copy()
    rows.sum_duplicates()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(
        ((rows.shape[0], None), (columns.stop - columns.start, None)), csr=csr, comm=comm
    )


def distributed(
    rows: csr_array, first: int, block_size: int, comm: MPI.Comm, columns: slice | None = None
) -> PETSc.Mat:
    """Sort each row, add up repeated entries, and store the diagonal even where it is zero, as ILU needs.

    A matrix that is not square has no diagonal. Its `columns` are this rank's share of the unknowns.
    """
    width = rows.shape[1]
    if comm.allreduce(rows.shape[0]) != width:
        return _rectangular(rows, columns or row_shares(width, block_size, comm)[comm.rank], comm)
    entries, own = rows.tocoo(), np.arange(rows.shape[0], dtype=np.int32)
    places = np.r_[entries.row, own], np.r_[entries.col, own + first]
    block = csr_array((np.r_[entries.data, np.zeros(len(own))], places), shape=rows.shape)
    block.sum_duplicates()
    csr = block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType), block.data
    return PETSc.Mat().createAIJ((rows.shape,) * 2, block_size, csr=csr, comm=comm)


def _made_up_rhs(A: PETSc.Mat, name: str) -> tuple[PETSc.Vec, str]:
    """Return b = Ax, which has a solution whatever A is, and what x is in words.

    A least-squares problem usually has none, so its random b gets as much again from outside the range.
    """
    like = of_unknowns(A)
    if name == "random":
        b, noise = A * uniform(like), uniform(A, 1) - 0.5
        return (b, "a random vector") if is_square(A) else (b + noise * (norm(b) / norm(noise)), _WITH_NOISE)
    if norm(b := A * filled(like, 1)) > 1e-12 * (
        norm(magnitudes(A).getRowSum()) if has_entries(A) else size_of(A)
    ):
        return b, "ones"
    smooth = 1 + np.sin(7 * np.arange(*like.getOwnershipRange()) / like.getSize()[0]) / 2
    return A * filled(like, smooth), "a smooth vector"


def bare_system(
    matrices: dict[str, PETSc.Mat], vectors: Mapping[str, Sequence[PETSc.Vec]], made_up: str
) -> System:
    """`vectors` may have `rhs`, `guess`, `nullspace` and `near_nullspace`. With no `rhs`, b is `made_up`."""
    A, rhs, guesses = matrices["matrix"], list(vectors.get("rhs", ())), list(vectors.get("guess", ()))
    notes = []
    if not rhs:
        b, x = _made_up_rhs(A, made_up)
        rhs = [b]
        notes.append(
            f"no right-hand side was given, so b was made up as A times {x}. "
            "Your own b may need another number of iterations."
        )
    if not (0 < size_of(A) < math.inf and all(norm(vector) < math.inf for vector in [*rhs, *guesses])):
        raise InputError("the matrix is zero, or some entries are not finite")
    if len(guesses) not in (0, 1, len(rhs)):
        raise InputError(
            f"there are {len(guesses)} initial guesses. Give one, or one for each column of b ({len(rhs)})."
        )
    guesses *= len(rhs) if len(guesses) == 1 else 1
    if not (kept := [place for place, b in enumerate(rhs) if norm(b)]):
        raise InputError("the right-hand side is zero, so there is nothing to solve")
    if len(rhs) > 1:
        notes.append(
            f"each time is for one set-up and one solve for each column of b that is not zero ({len(kept)} "
            "in all). The iterations are those of the first, and the error is the largest."
        )
    attach_near_null_space(A, vectors.get("near_nullspace", ()))
    rhs, guesses = ([each[place] for place in kept] if each else [] for each in (rhs, guesses))
    system = System(matrices, rhs, A.comm.tompi4py(), vectors.get("nullspace", ()), guesses)
    system.notes += notes
    if guesses:
        system.note_if_solved(guesses[0], rhs[0] - A * guesses[0])
    return system
