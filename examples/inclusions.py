"""Diffusion with four inclusions of high conductivity. Each gives ICC one eigenvalue far below the rest.

normalbench spectra --problem examples/inclusions.py:inclusions --mesh 44 --solver cg-icc cg-gamg \\
    --extremes 10 --density --save-vectors --out results
"""

from typing import Any

import firedrake as fd

import normalbench


def inclusions(n: int, comm: Any, contrast: float = 1e6) -> normalbench.Problem:
    """The conductivity is 1 outside the inclusions, and up to `contrast` inside."""
    mesh = fd.UnitSquareMesh(n, n, comm=comm)
    x, y = fd.SpatialCoordinate(mesh)
    conductivity = 1
    for place, (left, bottom) in enumerate([(0.25, 0.25), (0.625, 0.25), (0.25, 0.625), (0.625, 0.625)]):
        inside = fd.And(abs(x - left - 0.0625) < 0.0625, abs(y - bottom - 0.0625) < 0.0625)
        conductivity = fd.conditional(inside, fd.Constant(contrast ** (0.5 + place / 6)), conductivity)
    k = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(conductivity)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a = k * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    return normalbench.Problem(a, v * fd.dx, [fd.DirichletBC(V, 0, "on_boundary")])
