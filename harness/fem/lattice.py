"""Geometric coarsening of unknowns that lie on a uniform grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array


@dataclass(frozen=True)
class Lattice:
    """Where this rank's unknowns lie: `points[axis, unknown]` is a grid line, from 0 to `cells`."""

    points: np.ndarray
    cells: int
    comm: MPI.Comm

    def interpolations(self, free: np.ndarray, kept: bool) -> Iterator[PETSc.Mat]:
        """Yield them for the `free` points. If the others are `kept`, the first has empty rows for those."""
        points = self.points[:, free]
        lines = np.arange(self.cells + 1)
        rows = free if kept else None
        while len(lines) > 4:
            interpolation, points, lines = coarsen(points, lines, self.comm, rows)
            rows = None
            yield interpolation


def lattice_at(coordinates: np.ndarray, comm: MPI.Comm) -> Lattice | None:
    """Return the grid that these points fill, if it is uniform and has as many cells along each axis."""
    low = np.min(comm.allgather(coordinates.min(axis=1, initial=np.inf)), axis=0)[:, None]
    high = np.max(comm.allgather(coordinates.max(axis=1, initial=-np.inf)), axis=0)[:, None]
    dimension, count = len(coordinates), comm.allreduce(coordinates.shape[1])
    cells = round(count ** (1 / dimension)) - 1
    if (cells + 1) ** dimension != count or not (high > low).all():
        return None
    places = (coordinates - low) / (high - low) * cells
    points = np.rint(places).astype(int)
    return Lattice(points, cells, comm) if comm.allreduce(np.allclose(places, points), MPI.LAND) else None


def _numbering(own: np.ndarray, wanted: list[np.ndarray], comm: MPI.Comm) -> list[np.ndarray]:
    """Return the global number of each `wanted` point, or −1, where each rank numbers its `own` in order.

    A point is its position in the whole grid, row by row. The first and last of `wanted` bound them all.
    """
    low, high = (wanted[0].min(), wanted[-1].max() + 1) if wanted[0].size else (0, 0)
    table = np.full(high - low, -1, dtype=PETSc.IntType)
    table[own - low] = np.arange(len(own)) + (comm.exscan(len(own)) or 0)
    places = [points - low for points in wanted]
    if comm.size > 1:  # Only the few points along the borders are asked of the other ranks.
        absent = np.zeros(len(table), dtype=bool)
        for place in places:
            absent[place] = True
        asked = np.concatenate(comm.allgather(np.flatnonzero(absent & (table < 0)) + low)) - low
        here = (asked >= 0) & (asked < len(table))
        answers = np.full(len(asked), -1, dtype=table.dtype)
        answers[here] = table[asked[here]]
        comm.Allreduce(MPI.IN_PLACE, answers, MPI.MAX)
        table[asked[here]] = answers[here]
    return [table.take(place) for place in places]


def _matrix(columns: np.ndarray, values: np.ndarray, own_columns: int, comm: MPI.Comm) -> PETSc.Mat:
    """Return the matrix with these padded rows, less its zeros and negative columns.

    PETSc takes its two blocks as they are. Inserting the entries would not speed up on two ranks.
    """
    rows, width = columns.shape

    def block(chosen: np.ndarray, offset: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        entries = np.flatnonzero(chosen)
        starts = np.append(0, np.bincount(entries // width, minlength=rows).cumsum())
        part = csr_array(
            (values.take(entries), columns.take(entries) - offset, starts.astype(columns.dtype)),
            shape=(rows, total),
        )
        part.sort_indices()
        return part.indptr, part.indices, part.data

    first, total = comm.exscan(own_columns) or 0, comm.allreduce(own_columns)
    used = (columns >= 0) & (values != 0)
    own = (columns >= first) & (columns < first + own_columns)
    csr = (block(used & own, first), block(used & ~own, 0)) if comm.size > 1 else block(used, 0)
    return PETSc.Mat().createAIJWithArrays(((rows, None), (own_columns, total)), csr, comm=comm)


def coarsen(
    points: np.ndarray, lines: np.ndarray, comm: MPI.Comm, rows: np.ndarray | None = None
) -> tuple[PETSc.Mat, np.ndarray, np.ndarray]:
    """Keep every other line. Return the multilinear interpolation, and the coarse points and lines.

    With a mask of `rows`, the points are those, and the other rows are empty.
    """
    coarse_lines = np.append(lines[:-2:2], lines[-1])  # An odd count leaves three cells in the last one.
    place = np.interp(lines, coarse_lines, np.arange(len(coarse_lines)))
    below = place.astype(int)
    above = np.ceil(place).astype(int)
    fraction = place % 1

    # The corners of each point's coarse cell, and their weights, grow one axis at a time.
    corners, weights = [np.zeros(1, dtype=int)], [np.ones(1)]
    for line in points:
        ends, shares = (below.take(line), above.take(line)), ((1 - fraction).take(line), fraction.take(line))
        corners = [corner * len(coarse_lines) + end for corner in corners for end in ends]
        weights = [weight * share for weight in weights for share in shares]
    kept = np.flatnonzero(corners[0] == corners[-1])
    tables = [np.stack(each, axis=1) for each in (_numbering(corners[0].take(kept), corners, comm), weights)]
    if rows is not None:
        tables = [np.insert(table, np.cumsum(rows)[~rows], 0, axis=0) for table in tables]
    interpolation = _matrix(tables[0], tables[1], len(kept), comm)
    return interpolation, below.take(points.take(kept, axis=1)), coarse_lines
