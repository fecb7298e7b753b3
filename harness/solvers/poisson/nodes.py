"""What a Poisson solver needs to know of the mesh. A matrix carries it as an attribute."""

from typing import NamedTuple, Protocol

import numpy as np

NODES = "the nodes of its mesh"


class Box(NamedTuple):
    """Free unknowns that fill a uniform grid of this `shape`.

    This rank's matrix row `rows[k]` lies at `points[:, k]`. Any other row is a Dirichlet unknown's. For each
    axis, `neumann` says whether the first and the last grid line are on a wall, and so free to move.
    """

    shape: tuple[int, ...]
    neumann: tuple[tuple[bool, bool], ...]
    rows: np.ndarray
    points: np.ndarray


class Nodes(Protocol):
    """The places of a matrix's unknowns, in a space of so many dimensions."""

    dimension: int

    def box(self) -> Box | None:
        """Return the box that they fill, if any. Every rank must call it."""
