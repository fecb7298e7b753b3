"""The system of a matrix that has no forms, whether it comes from files or from a program."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from harness.base.errors import InputError
from harness.parallel.sparse import magnitudes
from harness.parallel.vectors import filled, norm, uniform
from harness.problems.systems.null_space import attach_near_null_space
from harness.problems.systems.system import System


def row_shares(rows: int, block_size: int, comm: MPI.Comm) -> list[slice]:
    """Split the rows as PETSc would."""
    whole, spare = divmod(rows // block_size, comm.size)
    starts = [block_size * (rank * whole + min(rank, spare)) for rank in range(comm.size + 1)]
    return [slice(starts[rank], starts[rank + 1]) for rank in range(comm.size)]


def distributed(rows: csr_array, first: int, block_size: int, comm: MPI.Comm) -> PETSc.Mat:
    """Sort each row, add up repeated entries, and store the diagonal even where it is zero, as ILU needs."""
    entries, own = rows.tocoo(), np.arange(rows.shape[0], dtype=np.int32)
    places = np.r_[entries.row, own], np.r_[entries.col, own + first]
    block = csr_array((np.r_[entries.data, np.zeros(len(own))], places), shape=rows.shape)
    block.sum_duplicates()
    csr = block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType), block.data
    return PETSc.Mat().createAIJ((rows.shape,) * 2, block_size, csr=csr, comm=comm)


def _made_up_rhs(A: PETSc.Mat, name: str) -> tuple[PETSc.Vec, str]:
    """Return b = Ax, which has a solution whatever A is, and what x is in words."""
    if name == "random":
        return A * uniform(A), "a random vector"
    if norm(b := A.getRowSum()) > 1e-12 * norm(magnitudes(A).getRowSum()):
        return b, "ones"
    smooth = 1 + np.sin(7 * np.arange(*A.getOwnershipRange()) / A.getSize()[0]) / 2
    return A * filled(A, smooth), "a smooth vector"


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
    if not (0 < norm(A) < math.inf and all(norm(vector) < math.inf for vector in [*rhs, *guesses])):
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
