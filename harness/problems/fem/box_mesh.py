"""Meshes of rectangles and boxes, of which each rank builds only its own block of cells."""

import ctypes
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from firedrake import Mesh
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.libpetsc import Integer, call

# With fewer grid cells than this for each rank, a block could be empty, and the whole mesh is small anyway.
_LEAST_CELLS = 64
_SIDES_LABEL = "Face Sets"


def own_block(cells: Sequence[int], ranks: int, rank: int) -> list[range]:
    """Return a rank's cells along each axis, by recursive bisection of the longest side."""
    block = [range(count) for count in cells]
    while ranks > 1:
        axis, first = max(range(len(block)), key=lambda axis: (len(block[axis]), axis)), ranks // 2
        cut = round(len(block[axis]) * first / ranks)
        if rank < first:
            block[axis], ranks = block[axis][:cut], first
        else:
            block[axis], ranks, rank = block[axis][cut:], ranks - first, rank - first
    return block


def _corners(plex: PETSc.DMPlex) -> np.ndarray:
    """Return `coordinates[cell, vertex, axis]` of a mesh on one rank."""
    section, coordinates = plex.getCoordinateSection(), plex.getCoordinatesLocal()
    cells = range(*plex.getHeightStratum(0))
    closures = [plex.vecGetClosure(section, coordinates, cell) for cell in cells]
    return np.reshape(closures, (len(cells), -1, plex.getCoordinateDim()))


def _distributed_plex(cells: np.ndarray, vertices: int, own: np.ndarray, comm: MPI.Comm) -> PETSc.DMPlex:
    """`cells` has the global numbers of their vertices, and `own` the coordinates of this rank's numbers.

    petsc4py has no call for this.
    """
    cells, own = np.ascontiguousarray(cells, PETSc.IntType), np.ascontiguousarray(own, PETSc.RealType)
    plex, owners = PETSc.DMPlex().create(comm), ctypes.c_void_p()
    plex.setDimension(own.shape[1])
    sizes = map(Integer, (len(cells), len(own), vertices, cells.shape[1]))
    arguments = *sizes, cells.ctypes, ctypes.byref(owners), None
    call("DMPlexBuildFromCellListParallel", plex, *arguments)
    plex.interpolate()
    arguments = Integer(own.shape[1]), owners, own.ctypes
    call("DMPlexBuildCoordinatesFromCellListParallel", plex, *arguments)
    call("PetscSFDestroy", ctypes.byref(owners))
    return plex


def _label_sides(plex: PETSc.DMPlex, low: np.ndarray, high: np.ndarray, width: np.ndarray) -> None:
    """Number the sides as Firedrake does: 1 and 2 at the ends of the x axis, and so on."""
    section, coordinates = plex.getCoordinateSection(), plex.getCoordinatesLocal()
    plex.createLabel(_SIDES_LABEL)
    plex.markBoundaryFaces("outside")
    for face in plex.getStratumIS("outside", 1).indices if plex.getStratumSize("outside", 1) else ():
        centre = plex.vecGetClosure(section, coordinates, face).reshape(-1, len(low)).mean(axis=0)
        for side in np.flatnonzero((abs(centre - [low, high]) < width / 10).T):
            plex.setLabelValue(_SIDES_LABEL, face, side + 1)
    plex.removeLabel("outside")


def box_mesh(make: Callable[..., Any], cells: Sequence[int], comm: MPI.Comm) -> Any:
    """Return the mesh `make(*cells, comm=comm)`, where that is one of Firedrake's uniform ones.

    Firedrake would build all of it on every rank, and partition it on the first. Here a mesh of one grid cell
    shows the box and how a cell is cut, and each rank repeats that over its own block.
    """
    if comm.size == 1 or math.prod(cells) < _LEAST_CELLS * comm.size:
        return make(*cells, comm=comm)
    pattern = _corners(make(*[1] * len(cells), comm=MPI.COMM_SELF).topology_dm)
    low, high, lines = pattern.min(axis=(0, 1)), pattern.max(axis=(0, 1)), np.add(cells, 1)
    offsets = np.ravel_multi_index(tuple((pattern > low).astype(int).T), lines).T
    origins = np.ravel_multi_index(np.ix_(*own_block(cells, comm.size, comm.rank)), lines).reshape(-1, 1, 1)
    count, width = int(lines.prod()), (high - low) / cells
    numbers = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    places = np.transpose(np.unravel_index(numbers, lines))
    coordinates = np.where(places == cells, high, low + width * places)
    plex = _distributed_plex((origins + offsets).reshape(-1, offsets.shape[1]), count, coordinates, comm)
    _label_sides(plex, low, high, width)
    return Mesh(plex, distribution_parameters={"partition": False}, comm=comm)
