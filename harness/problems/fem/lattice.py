"""Geometric coarsening of unknowns that lie on a uniform grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype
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


def _looked_up(
    known: np.ndarray, numbers: np.ndarray, asked: np.ndarray, size: int, comm: MPI.Comm
) -> np.ndarray:
    """Return the numbers that some rank has for the `asked` points, or −1. No rank has the whole list."""
    share = -(-size // comm.size)
    directory, answers = np.full(share, -1, numbers.dtype), np.full(len(asked), -1, numbers.dtype)
    unit = from_numpy_dtype(numbers.dtype)
    tell, ask = (PETSc.SF().create(comm) for _ in range(2))
    for forest, points in ((tell, known), (ask, asked)):
        forest.setGraph(share, None, np.column_stack(np.divmod(points, share)).astype(PETSc.IntType))
    tell.reduceBegin(unit, numbers, directory, MPI.REPLACE)
    tell.reduceEnd(unit, numbers, directory, MPI.REPLACE)
    ask.bcastBegin(unit, directory, answers, MPI.REPLACE)
    ask.bcastEnd(unit, directory, answers, MPI.REPLACE)
    tell.destroy()
    ask.destroy()
    return answers


class _Window(NamedTuple):
    """The part of a grid of so many `lines` that a rank reaches. Its points are counted row by row."""

    low: np.ndarray
    shape: np.ndarray
    lines: int

    def in_the_grid(self, points: np.ndarray) -> np.ndarray:
        places = np.unravel_index(points, self.shape) + self.low[:, None]
        return np.ravel_multi_index(tuple(places), [self.lines] * len(self.low))


def _numbering(
    own: np.ndarray, wanted: list[np.ndarray], window: _Window, comm: MPI.Comm
) -> list[np.ndarray]:
    """Return the global number of each `wanted` point, or −1, where each rank numbers its `own` in order."""
    table = np.full(window.shape.prod(), -1, dtype=PETSc.IntType)
    table[own] = numbers = np.arange(len(own), dtype=table.dtype) + (comm.exscan(len(own)) or 0)
    if comm.size > 1:
        is_wanted = np.zeros(len(table), dtype=bool)
        for points in wanted:
            is_wanted[points] = True
        asked, size = np.flatnonzero(is_wanted & (table < 0)), window.lines ** len(window.low)
        table[asked] = _looked_up(window.in_the_grid(own), numbers, window.in_the_grid(asked), size, comm)
    return [table.take(points) for points in wanted]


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

    low, high = (
        (below[points.min(axis=1)], above[points.max(axis=1)])
        if points.size
        else [np.zeros(len(points), int)] * 2
    )
    window = _Window(low, high - low + 1, len(coarse_lines))

    # The corners of each point's coarse cell, and their weights, grow one axis at a time.
    corners, weights = [np.zeros(1, dtype=int)], [np.ones(1)]
    for line, first, count in zip(points, window.low, window.shape, strict=True):
        ends = (below - first).take(line), (above - first).take(line)
        shares = (1 - fraction).take(line), fraction.take(line)
        corners = [corner * count + end for corner in corners for end in ends]
        weights = [weight * share for weight in weights for share in shares]
    PETSc.Log.logFlops(4 * len(weights) * points.shape[1])  # NumPy's work on the corners and the weights.
    kept = np.flatnonzero(corners[0] == corners[-1])
    columns = _numbering(corners[0].take(kept), corners, window, comm)
    tables = [np.stack(each, axis=1) for each in (columns, weights)]
    if rows is not None:
        tables = [np.insert(table, np.cumsum(rows)[~rows], 0, axis=0) for table in tables]
    interpolation = _matrix(tables[0], tables[1], len(kept), comm)
    return interpolation, below.take(points.take(kept, axis=1)), coarse_lines
