"""The hot cylinder of Hemker, J. Comput. Appl. Math. 76 (1996), in the usual box (−3, 9) × (−3, 3)."""

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI
from scipy.spatial import Delaunay

from harness.problems.fem.forms import AdvectionDiffusion
from harness.problems.fem.gallery import labelled

_INLET, _CYLINDER = 1, 2
# The rows at y = ±1, where the layers lie, are about cosh(_GRADING) times closer than the furthest.
_GRADING = 3.5


def _triangles(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells and points of a grid of about 2n × n, cut off at the unit circle."""
    away = np.sinh(_GRADING * np.linspace(0, 1, max(2, n // 4) + 1)) / np.sinh(_GRADING)
    upper = np.concatenate([1 - away[:0:-1], 1 + 2 * away])
    rows = np.concatenate([-upper[:0:-1], upper])
    columns, step = np.linspace(-3, 9, 2 * max(n, 6) + 1, retstep=True)
    x, y = (axis.ravel() for axis in np.meshgrid(columns, rows))
    clear = (abs(y) > 1) | (abs(x) > np.sqrt(np.clip(1 - y**2, 0, 1)) + step / 2)
    heights = rows[abs(rows) < 1]
    circle = [(side * np.sqrt(1 - height**2), height) for height in heights for side in (-1, 1)]
    circle += [(0, -1), (0, 1)]
    points = np.concatenate([circle, np.column_stack([x, y])[clear]])
    cells = Delaunay(points).simplices
    return cells[cells.max(axis=1) >= len(circle)], points


def hemker(n: int, nu: fd.Constant, comm: MPI.Comm) -> AdvectionDiffusion:
    mesh = fd.Mesh(plex_from_cell_list(2, *_triangles(n), comm), comm=comm)
    mesh = labelled(mesh, {_INLET: lambda x, y: x < -3 + 1e-9, _CYLINDER: lambda x, y: x**2 + y**2 < 1})
    V = fd.FunctionSpace(mesh, "Lagrange", 1)
    return AdvectionDiffusion(
        V, nu, (1, 0), 0, [fd.DirichletBC(V, 0, _INLET), fd.DirichletBC(V, 1, _CYLINDER)]
    )
