"""A grid's values, shared out so that each rank has whole lines along one axis: a pencil decomposition."""

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from harness.parallel.vectors import index_set


class Pencils:
    """`values[line, place]` has this rank's lines, and `vector` is the same memory on all ranks.

    The lines are counted with the last axis slowest, which is the axis that a mesh is first cut along.
    If they are `interleaved`, the array is `values[place, line]`.
    """

    def __init__(self, shape: Sequence[int], axis: int, comm: PETSc.Comm, interleaved: bool = False) -> None:
        self._axis, self._interleaved = axis, interleaved
        self._length, self._across = shape[axis], [*shape[:axis], *shape[axis + 1 :]]
        self._count = math.prod(self._across)
        self._share = -(-self._count // comm.size)
        self._lines = np.array(range(self._count)[comm.rank * self._share :][: self._share], dtype=int)
        self.values = np.zeros((len(self._lines), self._length)[:: -1 if interleaved else 1])
        self.vector = PETSc.Vec().createWithArray(self.values, (self.values.size, None), comm=comm)

    def _numbers(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Return where these grid points are in `vector`."""
        place, line = points[self._axis], np.zeros((), dtype=int)
        across = [*points[: self._axis], *points[self._axis + 1 :]]
        for index, count in zip(across[::-1], self._across[::-1], strict=True):
            line = line * count + index
        if not self._interleaved:
            return line * self._length + place
        first = line // self._share * self._share
        return first * self._length + (line - first) + place * np.minimum(self._share, self._count - first)

    def scatter_to(self, target: PETSc.Vec, rows: np.ndarray, points: Sequence[np.ndarray]) -> PETSc.Scatter:
        """Return the scatter from these pencils to this rank's `rows` of `target`, which lie at `points`."""
        ends = self._numbers(points).ravel(), rows + target.getOwnershipRange()[0]
        here, there = (index_set(each, target.comm) for each in ends)
        return PETSc.Scatter().create(self.vector, here, target, there)

    def transposition_from(self, other: "Pencils") -> PETSc.Scatter:
        points = list(np.unravel_index(self._lines[:, None], self._across, order="F"))
        points.insert(self._axis, np.arange(self._length))
        return other.scatter_to(self.vector, np.arange(self.values.size), points)
