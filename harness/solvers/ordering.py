"""An ordering for ILU that sweeps across a subdomain in straight fronts, found from its graph alone.

Reverse Cuthill–McKee follows the distance from one corner, and on a nine-point stencil its fronts are bent.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from harness.parallel.sparse import own_rows
from harness.parallel.vectors import Product, index_set

_MOST_CORNERS = 3


def _search(graph: csr_array, start: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the unknowns that can be reached in breadth-first order, and each one's distance, or else −1."""
    order, parents = breadth_first_order(graph, start)
    places, distances = np.full((2, graph.shape[0]), -1)
    places[order] = np.arange(len(order))
    of_parents, ends = places[parents[order[1:]]], [1]
    while ends[-1] < len(order):  # A layer ends with the last child of the layer before.
        ends.append(1 + int(np.searchsorted(of_parents, ends[-1])))
    distances[order] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    return order, distances


def straight_fronts(block: PETSc.Mat) -> np.ndarray:
    """Return the unknowns in the order of their distance from one corner, less that from the opposite one."""
    graph = own_rows(block)
    degrees = np.diff(graph.indptr)

    def furthest_corners(distances: np.ndarray) -> np.ndarray:
        furthest = np.flatnonzero(distances == distances.max())
        return furthest[degrees[furthest] == degrees[furthest].min()][:_MOST_CORNERS]

    order, from_first = _search(graph, furthest_corners(_search(graph, int(degrees.argmin()))[1])[0])
    # Several corners can be equally far. The fewest unknowns lie on shortest paths to the opposite one.
    from_last = min(
        (_search(graph, corner)[1] for corner in furthest_corners(from_first)),
        key=lambda distances: np.count_nonzero(from_first + distances == from_first.max()),
    )
    order = np.append(order, np.flatnonzero(from_first < 0))
    return order[np.argsort((from_first - from_last)[order], kind="stable")]


class Reordered:
    """The factors of `block` with its unknowns in this `order`, which PETSc's ILU cannot be given."""

    def __init__(
        self, block: PETSc.Mat, order: np.ndarray, factorise: Callable[[PETSc.Mat], PETSc.Mat]
    ) -> None:
        indices = index_set(order)
        self._order = order
        self._factors = factorise(block.permute(indices, indices))
        self._b, self._x = block.createVecs()

    def _in_order(self, solve: Product, b: PETSc.Vec, x: PETSc.Vec) -> None:
        b.array_r.take(self._order, out=self._b.array_w, mode="clip")
        solve(self._b, self._x)
        x.array_w[self._order] = self._x.array_r

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._in_order(self._factors.solve, b, x)

    def solveTranspose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._in_order(self._factors.solveTranspose, b, x)
