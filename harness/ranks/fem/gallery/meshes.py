"""Marking parts of a boundary that a mesh has no labels for."""

from collections.abc import Callable, Mapping
from typing import Any

from firedrake import Function, FunctionSpace, RelabeledMesh, SpatialCoordinate, conditional


def labelled(mesh: Any, parts: Mapping[int, Callable[[Any, Any], Any]]) -> Any:
    """Return the mesh with each label on the edges whose midpoints (x, y) meet its condition."""
    edges, place = FunctionSpace(mesh, "HDiv Trace", 0), SpatialCoordinate(mesh)
    marks = [Function(edges).interpolate(conditional(holds(*place), 1, 0)) for holds in parts.values()]
    return RelabeledMesh(mesh, marks, list(parts))
