"""Where a space's unknowns lie: on which lines of a uniform grid, if its mesh is one."""

import math
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from harness.solvers.poisson.nodes import Box

# A point may be off its grid line by this share of a cell, and of the whole side in the search for a cell.
_OFF_LINE, _ROUNDING = 1e-5, 1e-9


class UniformGrid(NamedTuple):
    """`points[axis, node]` is the grid line of one of this rank's nodes, from 0 to `cells[axis]`."""

    points: np.ndarray
    cells: np.ndarray


def _range(values: np.ndarray, beyond: float, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest value of each row, over all ranks. All are smaller than `beyond`."""
    ends = np.array([values.min(axis=1, initial=beyond), -values.max(axis=1, initial=-beyond)])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MIN)
    return ends[0], -ends[1]


def uniform_grid(coordinates: np.ndarray, comm: MPI.Comm) -> UniformGrid | None:
    """Return the grid that the points `coordinates[axis, node]` fill, if any."""
    low, high = _range(coordinates, np.inf, comm)
    if not (high > low).all():
        return None
    places = coordinates - low[:, None]
    places /= (high - low)[:, None]
    cells = np.rint(1 / _range(np.where(places > _ROUNDING, places, 1), 1, comm)[0]).astype(int)
    if math.prod((cells + 1).tolist()) != comm.allreduce(coordinates.shape[1]):
        return None
    places *= cells[:, None]
    points = np.rint(places)
    places -= points
    is_uniform = comm.allreduce(bool(abs(places).max(initial=0) < _OFF_LINE), MPI.LAND)
    return UniformGrid(points.astype(int), cells) if is_uniform else None


def vertex_coordinates(space: Any) -> np.ndarray | None:
    """Return `coordinates[axis, unknown]` of a scalar space whose unknowns are the nodes of the mesh."""
    coordinates = space.mesh().coordinates if len(space) == 1 and not space.value_shape else None
    if coordinates is None or coordinates.function_space().node_set is not space.node_set:
        return None
    values = coordinates.dat.data_ro
    return np.ascontiguousarray(values.reshape(-1, coordinates.function_space().block_size).T)


class SpaceNodes:
    """The nodes of a space's `free` unknowns. Its matrices have the others only if they are `kept`."""

    def __init__(self, space: Any, free: np.ndarray, kept: bool = False) -> None:
        self._space, self._free, self._kept = space, free, kept
        self.dimension: int = space.subspaces[0].mesh().topological_dimension

    def box(self) -> Box | None:
        comm, coordinates = self._space.comm, vertex_coordinates(self._space)
        if coordinates is None or self.dimension == 1 or not (grid := uniform_grid(coordinates, comm)):
            return None
        points = grid.points.compress(self._free, axis=1)
        first, last = _range(points, grid.cells.max() + 1, comm)
        shape = tuple((last - first + 1).tolist())
        if min(shape) < 2 or math.prod(shape) != comm.allreduce(points.shape[1]):
            return None
        neumann = tuple(zip((first == 0).tolist(), (last == grid.cells).tolist(), strict=True))
        rows = np.flatnonzero(self._free) if self._kept else np.arange(points.shape[1])
        return Box(shape, neumann, rows, points - first[:, None])
