"""αΔ²u − Δu − k²u = f on the unit square, with u = Δu = 0 on the boundary.

With w = −Δu/k, it is the symmetric pair −Δu − kw = 0 and −αΔw + w − ku = f/k, which linear elements can take.
"""

from functools import partial

import firedrake as fd
from firedrake import div, grad, inner
from mpi4py import MPI

from harness.problems.fem.forms import Expression, Problem
from harness.problems.fem.gallery import refined


def _quintic(t: Expression) -> Expression:
    """It and its second derivative vanish at 0 and 1. Unlike a few sines, it excites every mode."""
    return 3 * t**5 - 10 * t**3 + 7 * t


def square(n: int, nu: fd.Constant, comm: MPI.Comm, k: fd.Constant, alpha: fd.Constant) -> Problem:
    """The nearby problem has +k²u for −k²u, and is definite. T inverts its symmetric part."""
    mesh = refined(partial(fd.UnitSquareMesh, quadrilateral=True), 2, n, comm)
    V, (x, y) = fd.VectorFunctionSpace(mesh, "Lagrange", 1, dim=2), fd.SpatialCoordinate(mesh)
    u, w = fd.TrialFunction(V)
    v, q = fd.TestFunction(V)
    exact_u = _quintic(x) * _quintic(y) + fd.sin(fd.pi * x) * fd.sin(2 * fd.pi * y)
    exact_w = -div(grad(exact_u)) / k
    source = -alpha * div(grad(exact_w)) + exact_w - k * exact_u
    riesz = (inner(grad(u), grad(v)) + alpha * inner(grad(w), grad(q)) + w * q) * fd.dx
    return Problem(
        a=riesz - k * (w * v + u * q) * fd.dx,
        L=source * q * fd.dx(degree=6),
        bcs=[fd.DirichletBC(V, 0, "on_boundary")],
        riesz=riesz,
        surrogate=riesz,
        nearby=riesz - k * (w * v - u * q) * fd.dx,
        exact=fd.as_vector([exact_u, exact_w]),
    )
