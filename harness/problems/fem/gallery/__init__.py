"""The standard problems that are more than a wind on a box. A module lists its own in a TOML file."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    MeshHierarchy,
    RelabeledMesh,
    SpatialCoordinate,
    conditional,
)
from mpi4py import MPI

from harness.base.errors import InputError
from harness.problems.fem.box_mesh import box_mesh
from harness.problems.fem.forms import AdvectionDiffusion, Problem
from harness.studies.problem_specs import GalleryProblem

_CELLS_PER_RANK = 4


def gallery_problem(
    spec: GalleryProblem, n: int, nu: Constant, comm: MPI.Comm
) -> Problem | AdvectionDiffusion:
    module, _, name = spec.gallery.partition(":")
    try:
        function = getattr(importlib.import_module(f"{__name__}.{module}"), name)
    except (ModuleNotFoundError, AttributeError):
        raise InputError(f"the gallery has no {spec.gallery}") from None
    return function(n, nu, comm, **{key: Constant(value) for key, value in spec.parameters.items()})


def labelled(mesh: Any, parts: Mapping[int, Callable[[Any, Any], Any]]) -> Any:
    """Return the mesh with each label on the edges whose midpoints (x, y) meet its condition."""
    edges, place = FunctionSpace(mesh, "HDiv Trace", 0), SpatialCoordinate(mesh)
    marks = [Function(edges).interpolate(conditional(holds(*place), 1, 0)) for holds in parts.values()]
    return RelabeledMesh(mesh, marks, list(parts))


def refined(make: Callable[..., Any], dimension: int, n: int, comm: MPI.Comm) -> Any:
    """Return a mesh of n cells a side, refined from as coarse a one as n allows, for multigrid.

    The coarsest mesh decides the partition, so it has some cells for every rank.
    """
    levels = 0
    while n % 2 == 0 and n >= 8 and (n // 2) ** dimension >= _CELLS_PER_RANK * comm.size:
        n, levels = n // 2, levels + 1
    return MeshHierarchy(box_mesh(make, [n] * dimension, comm), levels)[-1]
