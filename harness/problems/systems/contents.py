"""Knowing a given system by its entries. Each rank hashes its own, and only the sums are exchanged."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.files import fingerprint
from harness.parallel.sparse import has_entries
from harness.parallel.vectors import norm, of_unknowns, uniform
from harness.problems.systems.null_space import attached_vectors
from harness.problems.systems.system import System
from harness.store.records import SystemHashes

_CHUNK = 1 << 20


def _mixed(words: np.ndarray) -> np.ndarray:
    """Apply the finaliser of SplitMix64, in which each bit of the result depends on every bit."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _sum_of_hashes(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first: int) -> int:
    """Add up a hash of each entry with its position. So the sum does not depend on the distribution."""
    total = 0
    for begin in range(0, len(values), _CHUNK):
        part = slice(begin, begin + _CHUNK)
        rows = first + np.searchsorted(starts, np.arange(begin, begin + len(values[part])), side="right")
        position = _mixed(_mixed(rows.astype(np.uint64)) + columns[part].astype(np.uint64))
        total += int(_mixed(position + (values[part] + 0.0).view(np.uint64)).sum())
    return total


def _hash(item: PETSc.Mat | PETSc.Vec, comm: MPI.Comm) -> int:
    if isinstance(item, PETSc.Mat) and not has_entries(item):
        return _hash(item * uniform(of_unknowns(item)), comm)
    if isinstance(item, PETSc.Mat):
        starts, columns, values = item.getValuesCSR()
    else:
        values = item.array_r
        starts, columns = np.arange(len(values) + 1), np.zeros(len(values), dtype=int)
    return sum(comm.allgather(_sum_of_hashes(starts, columns, values, item.getOwnershipRange()[0]))) % 2**64


def contents_of(system: System) -> SystemHashes:
    def hashes(items: Iterable[PETSc.Mat | PETSc.Vec]) -> list[int]:
        return [_hash(item, system.comm) for item in items]

    A = system.matrix("matrix")
    has_nearby = system.has_own_p and "nearby" in system.provides()
    operators = [A, system.matrix("nearby")] if has_nearby else [A]
    spaces = hashes(system.null_vectors), hashes(attached_vectors(A, A.getNearNullSpace()))
    is_weighted = not system.is_square and "riesz" in system.provides()  # The solution then depends on T.
    weights = [companion_hash(system.matrix("riesz"), system)] if is_weighted else []
    return SystemHashes(
        operators=fingerprint([hashes(operators), A.getBlockSize(), spaces, *weights]),
        vectors=fingerprint([hashes(system.rhs), hashes(system.guesses)]),
    )


def companion_hash(matrix: PETSc.Mat, system: System) -> str:
    """Hash a matrix that a solver is built from, in a way that holds on any number of ranks.

    Firedrake numbers the unknowns anew for each number of ranks, so a form is known by some norms.
    """
    if not system.has_forms:
        return str(_hash(matrix, system.comm))
    A = system.matrix("matrix") if system.is_galerkin else matrix
    sizes = matrix, matrix.getDiagonal(), matrix * A.getDiagonal(), matrix * (A * A.getDiagonal())
    return " ".join(f"{norm(each):.7g}" for each in sizes)
