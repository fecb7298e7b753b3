"""Geometric coarsening of unknowns that lie on a uniform grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype
from petsc4py import PETSc
from scipy.sparse import csr_array

from harness.problems.fem.nodes import uniform_grid


@dataclass(frozen=True)
class Lattice:
    """Where this rank's unknowns lie: `points[axis, unknown]` is a grid line, from 0 to `cells`."""

    points: np.ndarray
    cells: int
    comm: MPI.Comm

    def interpolations(self, free: np.ndarray, kept: bool) -> Iterator[PETSc.Mat]:
        """Yield them for the `free` points. If the others are `kept`, the first has empty rows for those."""
        points = self.points.compress(free, axis=1)
        lines = np.arange(self.cells + 1)
        rows = free if kept else None
        while len(lines) > 4:
            interpolation, points, lines = coarsen(points, lines, self.comm, rows)
            rows = None
            yield interpolation


def lattice_at(coordinates: np.ndarray, comm: MPI.Comm) -> Lattice | None:
    """Return the grid that these points fill, if it is uniform and has as many cells along each axis."""
    grid = uniform_grid(coordinates, comm)
    return Lattice(grid.points, int(grid.cells[0]), comm) if grid and len(set(grid.cells)) == 1 else None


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


def _numbering(own: np.ndarray, wanted: np.ndarray, window: _Window, comm: MPI.Comm) -> np.ndarray:
    """Return the global number of each `wanted` point, or −1, where each rank numbers its `own` in order."""
    table = np.full(window.shape.prod(), -1, dtype=PETSc.IntType)
    table[own] = numbers = np.arange(len(own), dtype=table.dtype) + (comm.exscan(len(own)) or 0)
    found = table.take(wanted)
    if comm.size > 1:
        missing, size = np.flatnonzero(found < 0), window.lines ** len(window.low)
        asked, which = np.unique(wanted[missing], return_inverse=True)
        answers = _looked_up(window.in_the_grid(own), numbers, window.in_the_grid(asked), size, comm)
        found[missing] = answers[which]
    return found


def _matrix(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, own: int, comm: MPI.Comm
) -> PETSc.Mat:
    """Return the matrix with these rows, less its negative columns. This rank has so many `own` columns.

    PETSc takes its two blocks as they are. Inserting the entries would not speed up on two ranks.
    """
    first, shape = comm.exscan(own) or 0, (len(starts) - 1, comm.allreduce(own))
    others = np.flatnonzero((columns < first) | (columns >= first + own))
    sent = others[columns[others] >= 0]
    outer = csr_array(
        (values[sent], columns[sent], np.searchsorted(sent, starts).astype(starts.dtype)), shape
    )
    inner = csr_array((values.copy(), columns - first, starts), shape)  # The copy has no spare room.
    inner.data[others] = 0
    inner.eliminate_zeros()
    for block in (inner, outer):
        block.sort_indices()
    blocks = tuple((block.indptr, block.indices, block.data) for block in (inner, outer))
    sizes = (shape[0], None), (own, shape[1])
    return PETSc.Mat().createAIJWithArrays(sizes, blocks if comm.size > 1 else blocks[0], comm=comm)


def coarsen(
    points: np.ndarray, lines: np.ndarray, comm: MPI.Comm, rows: np.ndarray | None = None
) -> tuple[PETSc.Mat, np.ndarray, np.ndarray]:
    """Keep every other line. Return the multilinear interpolation, and the coarse points and lines.

    With a mask of `rows`, the points are those, and the other rows are empty.
    """
    coarse_lines = np.append(lines[:-2:2], lines[-1])  # An odd count leaves three cells in the last one.
    place = np.interp(lines, coarse_lines, np.arange(len(coarse_lines)))
    below, above = place.astype(int), np.ceil(place).astype(int)
    # For each line, the coarse lines on both sides of it, and their weights.
    sides, shares = np.column_stack([below, above]), np.column_stack([1 - place % 1, place % 1])

    low, high = (
        (below[points.min(axis=1)], above[points.max(axis=1)])
        if points.size
        else [np.zeros(len(points), int)] * 2
    )
    window = _Window(low, high - low + 1, len(coarse_lines))

    # For each point, the corners of its coarse cell, and their weights. Each axis adds its part.
    def part(axis: int) -> tuple[np.ndarray, np.ndarray]:
        side = np.arange(2 ** len(points)) >> axis & 1
        steps = (sides[:, side] - low[axis]) * window.shape[axis + 1 :].prod()
        tables = np.ascontiguousarray(steps, PETSc.IntType), np.ascontiguousarray(shares[:, side])
        return tables[0].take(points[axis], axis=0), tables[1].take(points[axis], axis=0)

    corners, weights = part(0)
    for steps, factors in map(part, range(1, len(points))):
        corners += steps
        weights *= factors
    PETSc.Log.logFlops(4 * weights.size)  # NumPy's work on the corners and the weights.
    kept = np.flatnonzero(corners[:, 0] == corners[:, -1])
    own = corners[kept, 0]
    count = np.arange(len(corners) + 1) if rows is None else np.append(0, rows.cumsum())
    starts = (count * corners.shape[1]).astype(PETSc.IntType)
    table = csr_array((weights.ravel(), corners.ravel(), starts), (len(starts) - 1, window.shape.prod()))
    table.eliminate_zeros()
    columns = _numbering(own, table.indices, window, comm)
    interpolation = _matrix(table.indptr, columns, table.data, len(kept), comm)
    return interpolation, below.take(points.take(kept, axis=1)), coarse_lines
