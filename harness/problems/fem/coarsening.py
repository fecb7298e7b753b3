"""The levels below a Lagrange space: lower degrees, then a MeshHierarchy's, then a uniform grid's."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, SpatialCoordinate, TrialFunction, assemble, interpolate
from firedrake.mg.interface import assemble_prolongation_aij
from firedrake.mg.utils import get_level
from petsc4py import PETSc
from pyop2.types import Sparsity

from harness.parallel.sparse import chosen_rows, without_zeros
from harness.problems.fem.lattice import Lattice, lattice_at
from harness.problems.fem.nodes import vertex_coordinates

_ROUNDING = 1e-10


def _degree(space: Any) -> int:
    return int(np.max(space.ufl_element().degree()))


def _coarser(space: Any) -> Any | None:
    if (degree := _degree(space)) > 1:
        return space.reconstruct(degree=degree // 2)
    meshes, level = get_level(space.mesh())
    usable = meshes is not None and level >= 1 and meshes.refinements_per_level == 1
    return space.reconstruct(mesh=meshes[int(level) - 1]) if usable else None


def _interpolation(coarse: Any, fine: Any) -> PETSc.Mat:
    if coarse.mesh() is fine.mesh():
        matrix = assemble(interpolate(TrialFunction(coarse), fine), mat_type="aij")
    else:
        matrix = assemble_prolongation_aij(coarse, fine)
    return without_zeros(matrix.petscmat, _ROUNDING)


def forget_transfers(space: Any) -> None:
    """Drop the maps between levels and all sparsity patterns but the space's own, that Firedrake keeps."""
    own = {part.dof_dset for part in space} | {space.dof_dset}
    for mesh in {level for part in space for level in get_level(part.mesh())[0] or [part.mesh()]}:
        caches = mesh._shared_data_cache
        for name, cache in caches.items():
            if name.startswith("hierarchy_") and name.endswith("_map"):
                cache.clear()
        for nodes in caches["get_node_set"].values():
            for key, kept in list(nodes._cache.items()):
                if isinstance(kept, Sparsity) and not set(kept.dsets) <= own:
                    del nodes._cache[key]


class SpaceCoarsening:
    """The levels below a space's `free` unknowns. Its matrices have the others only if they are `kept`."""

    def __init__(self, space: Any, free: np.ndarray, kept: bool = False) -> None:
        self._free = free
        self._kept = kept
        self._spaces = [space]
        self.dimension: int = space.mesh().topological_dimension
        while coarser := _coarser(self._spaces[-1]):
            self._spaces.append(coarser)

    @classmethod
    def of(cls, space: Any, free: np.ndarray, kept: bool = False) -> "SpaceCoarsening | None":
        """Return None for a space that has no coarser one."""
        element = space.ufl_element()
        if len(space) > 1 or space.boundary_set or element.sobolev_space != ufl.H1:
            return None
        if element.family() not in ("Lagrange", "Q", "TensorProductElement"):
            return None
        found = cls(space, free, kept)
        return found if len(found._spaces) > 1 or found.lattice else None

    @cached_property
    def lattice(self) -> Lattice | None:
        """Return the grid that the last space's unknowns lie on, if any."""
        space = self._spaces[-1]
        if space.value_shape or space.mesh().geometric_dimension != self.dimension:
            return None
        if (coordinates := vertex_coordinates(space)) is None:
            axes = SpatialCoordinate(space.mesh())
            coordinates = np.array([Function(space).interpolate(axis).dat.data_ro for axis in axes])
        return lattice_at(coordinates, space.comm)

    def forget_lattice(self) -> None:
        vars(self).pop("lattice", None)

    def interpolations(self) -> Iterator[PETSc.Mat]:
        """Yield them from the finest down, each made when it is asked for."""
        free, kept = self._free, self._kept
        for fine, coarse in zip(self._spaces, self._spaces[1:], strict=False):
            whole = _interpolation(coarse, fine)
            reach, fixed = whole.createVecs()
            # A coarse unknown is fixed if it moves any fixed one. Uneven weights keep signs from cancelling.
            fixed.array[:] = ~free * np.random.default_rng(0).uniform(1, 2, len(free))
            whole.multTranspose(fixed, reach)
            rows = chosen_rows(fixed, free | kept)
            free = reach.array_r == 0
            kept = False
            yield whole.createSubMatrix(rows, chosen_rows(reach, free))
        if self.lattice:
            yield from self.lattice.interpolations(free, kept)
