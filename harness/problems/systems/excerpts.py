"""Small parts of a large system, on which the cost of a solver's set-up can be seen cheaply.

An excerpt is the matrix on the unknowns near one of them, in their own order. For a PDE, that is the same
problem on a part of the domain, with Dirichlet conditions where it was cut out.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.parallel.sparse import entries
from harness.parallel.vectors import filled, index_set
from harness.problems.systems.bare_matrix import row_shares
from harness.problems.systems.null_space import attach_near_null_space, attached_vectors
from harness.problems.systems.system import System

_LEAST_ROWS = 64_000
# The larger excerpt has this share of the rows, and the smaller a quarter of those. One rank lists them.
_SHARE, _MOST_ROWS = 1 / 16, 1_000_000
_MOST_LAYERS, _SEEDS = 2000, 50


class Excerpt(NamedTuple):
    """`share` is its part of the whole matrix's entries."""

    system: System
    share: float


def _seed(A: PETSc.Mat) -> int:
    """Return one of this rank's rows that has many entries, as rows inside the domain do."""
    first, end = A.getOwnershipRange()
    rows = np.random.default_rng(0).integers(first, end, _SEEDS)
    return int(max(rows, key=lambda row: np.count_nonzero(A.getRow(row)[1])))


def _layers(A: PETSc.Mat, rows: int) -> list[np.ndarray] | None:
    """Return the layers around one row, until they have so many rows. One rank finds them for all."""
    comm = A.comm.tompi4py()
    lister = int(np.diff(A.getOwnershipRanges()).argmax())
    layers = [np.array([_seed(A)] if comm.rank == lister else [], PETSc.IntType)]
    seen = set(layers[0].tolist())
    for _ in range(_MOST_LAYERS):
        reached = index_set(layers[-1])
        A.increaseOverlap(reached, 1)
        new = set(reached.getIndices().tolist()) - seen
        seen |= new
        layers.append(np.fromiter(new, PETSc.IntType))
        count, added = comm.bcast((len(seen), len(new)), lister)
        if count >= rows or not added:
            return comm.bcast(layers, lister) if added else None
    return None


def _part(vector: PETSc.Vec, chosen: PETSc.IS, like: PETSc.Mat) -> PETSc.Vec:
    part = like.createVecRight()
    PETSc.Scatter().create(vector, chosen, part, None).scatter(vector, part)
    return part


def _spread(rows: np.ndarray, A: PETSc.Mat) -> PETSc.IS:
    """Share the sorted rows evenly between the ranks, in whole blocks."""
    size, comm = A.getBlockSize(), A.comm.tompi4py()
    rows = (np.unique(rows // size)[:, None] * size + np.arange(size)).ravel()
    chosen = index_set(rows[row_shares(len(rows), size, comm)[comm.rank]], A.comm)
    chosen.setBlockSize(size)
    return chosen


def _excerpt(system: System, layers: list[np.ndarray]) -> Excerpt:
    A, comm = system.matrix("matrix"), system.comm
    # A constraint of the last layer lacks some of its unknowns, and would make the excerpt singular.
    edge = index_set(np.sort(layers[-1]))
    diagonal = PETSc.Vec().createSeq(edge.getSize(), comm=PETSc.COMM_SELF)
    PETSc.Scatter().create(whole := A.getDiagonal(), edge, diagonal, None).scatter(whole, diagonal)
    chosen = _spread(np.concatenate([*layers[:-1], edge.getIndices()[diagonal.array_r != 0]]), A)
    part = A.createSubMatrix(chosen, chosen)
    near = attached_vectors(A, A.getNearNullSpace())
    attach_near_null_space(part, [_part(vector, chosen, part) for vector in near])
    return Excerpt(System({"matrix": part}, [filled(part, 1)], comm), entries(part) / entries(A))


def excerpts(system: System) -> list[Excerpt]:
    """Return two, the smaller first, or none if the system is small."""
    A = system.matrix("matrix")
    if system.size < _LEAST_ROWS:
        return []
    rows = round(min(_SHARE * system.size, _MOST_ROWS))
    if not (layers := _layers(A, rows)):
        return []
    counts = np.cumsum([len(layer) for layer in layers])
    small = int(np.searchsorted(counts, counts[-1] / 4)) + 1
    # A graph that is not a mesh's, as with a dense row, may reach most of its rows in one step.
    if counts[-1] > 2 * rows or counts[small - 1] > counts[-1] / 2:
        return []
    return [_excerpt(system, layers[:small]), _excerpt(system, layers)]
