"""−Δu − k²u = 0 with ∂ₙu − iku = g, for the real and imaginary parts of u."""

import math
from functools import partial
from typing import Any

import firedrake as fd
from firedrake import dot, grad, inner
from mpi4py import MPI

from harness.problems.fem.forms import Expression, Problem
from harness.problems.fem.gallery import refined

_ANGLE = math.pi / 6
# The shifted Laplacian has k²(1 + i/2) for k²: Erlangga, Oosterlee and Vuik, SIAM J. Sci. Comput. 27 (2006).
_SHIFT = 0.5


def _times_i(u: Expression) -> Expression:
    return fd.as_vector([-u[1], u[0]])


def _plane_wave(mesh: Any, k: fd.Constant) -> Problem:
    V = fd.VectorFunctionSpace(mesh, "Lagrange", 1, dim=2)
    direction = fd.as_vector([math.cos(_ANGLE), math.sin(_ANGLE), 0][: mesh.geometric_dimension])
    u = fd.TrialFunction(V)
    v = fd.TestFunction(V)
    phase = k * dot(direction, fd.SpatialCoordinate(mesh))
    exact = fd.as_vector([fd.cos(phase), fd.sin(phase)])
    S, k2M = inner(grad(u), grad(v)) * fd.dx, k**2 * inner(u, v) * fd.dx
    a = S - k2M - k * inner(_times_i(u), v) * fd.ds
    g = k * (dot(direction, fd.FacetNormal(mesh)) - 1) * _times_i(exact)
    shifted = a - _SHIFT * k**2 * inner(_times_i(u), v) * fd.dx
    return Problem(
        a, inner(g, v) * fd.ds(degree=6), riesz=S + k2M, surrogate=S + k2M, nearby=shifted, exact=exact
    )


def square(n: int, nu: fd.Constant, comm: MPI.Comm, k: fd.Constant) -> Problem:
    return _plane_wave(refined(partial(fd.UnitSquareMesh, quadrilateral=True), 2, n, comm), k)


def cube(n: int, nu: fd.Constant, comm: MPI.Comm, k: fd.Constant) -> Problem:
    return _plane_wave(refined(fd.UnitCubeMesh, 3, n, comm), k)
