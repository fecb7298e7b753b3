"""Diffusion with four square inclusions, whose conductivity is `contrast` times that of the rest."""

from typing import Any

import firedrake as fd
import numpy as np

import normalbench

CORNERS = [(0.25, 0.25), (0.625, 0.25), (0.25, 0.625), (0.625, 0.625)]
SIDE = 0.125


def inclusions(n: int, comm: Any, contrast: float = 1e6, cell: str = "triangle") -> normalbench.Problem:
    mesh = fd.UnitSquareMesh(n, n, quadrilateral=cell == "square", comm=comm)
    cells = fd.FunctionSpace(mesh, "DG", 0)
    centres = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(mesh.coordinates).dat.data_ro
    inside = [(abs(centres - np.add(corner, SIDE / 2)) < SIDE / 2).all(axis=1) for corner in CORNERS]
    conductivity = fd.Function(cells)
    conductivity.dat.data[:] = np.where(np.any(inside, axis=0), contrast, 1)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a = conductivity * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    return normalbench.Problem(a, v * fd.dx, [fd.DirichletBC(V, 0, "on_boundary")])
