"""Steady transport: the Smith–Hutton bend, and upwind discontinuous Galerkin."""

from functools import partial

import firedrake as fd
from firedrake import avg, div, dot, grad, inner, jump
from mpi4py import MPI

from harness.problems.fem.box_mesh import box_mesh
from harness.problems.fem.forms import AdvectionDiffusion, Problem
from harness.problems.fem.gallery import labelled

_WALLS, _INLET = (1, 2, 4), 5
_PENALTY = 12


def smith_hutton(n: int, nu: fd.Constant, comm: MPI.Comm) -> AdvectionDiffusion:
    """Smith and Hutton, Numerical Heat Transfer 5 (1982), on 2n × n squares. ν is their Γ/ρ."""
    mesh = box_mesh(partial(fd.RectangleMesh, Lx=1, Ly=1, originX=-1), [2 * n, n], comm)
    mesh = labelled(mesh, {_INLET: lambda x, y: fd.And(x < 0, y < 1e-12)})
    V, (x, y) = fd.FunctionSpace(mesh, "Lagrange", 1), fd.SpatialCoordinate(mesh)
    bcs = [fd.DirichletBC(V, 1 - fd.tanh(10), _WALLS), fd.DirichletBC(V, 1 + fd.tanh(20 * x + 10), _INLET)]
    return AdvectionDiffusion(V, nu, (2 * y * (1 - x**2), -2 * x * (1 - y**2)), 0, bcs, quadrature_degree=6)


def upwind_dg(n: int, nu: fd.Constant, comm: MPI.Comm) -> Problem:
    """What AIR was made for: Manteuffel, Ruge and Southworth, SIAM J. Sci. Comput. 40 (2018).

    The wind snakes from left to right, with no closed streamline. Diffusion is by symmetric interior penalty.
    """
    mesh = box_mesh(fd.UnitSquareMesh, [n, n], comm)
    V, (x, y) = fd.FunctionSpace(mesh, "DG", 1), fd.SpatialCoordinate(mesh)
    u = fd.TrialFunction(V)
    v = fd.TestFunction(V)
    normal = fd.FacetNormal(mesh)
    h = fd.Constant(1 / n)
    dx, ds, dS = (measure(domain=mesh, degree=4) for measure in (fd.dx, fd.ds, fd.dS))
    beta, exact = fd.as_vector([1, fd.sin(2 * fd.pi * x)]), fd.exp(x) * fd.cos(fd.pi * y)
    flow = dot(beta, normal)
    out = fd.max_value(flow, 0)

    C = -u * dot(beta, grad(v)) * dx + jump(out * u) * jump(v) * dS + out * u * v * ds
    S = inner(grad(u), grad(v)) * dx + _PENALTY / h * (jump(u) * jump(v) * dS + u * v * ds)
    S -= (inner(avg(grad(u)), jump(v, normal)) + inner(jump(u, normal), avg(grad(v)))) * dS
    S -= (dot(grad(u), normal) * v + u * dot(grad(v), normal)) * ds
    L = (dot(beta, grad(exact)) - nu * div(grad(exact))) * v * dx
    L += exact * ((out - flow) * v + nu * (_PENALTY / h * v - dot(grad(v), normal))) * ds

    riesz = u * v * dx + nu * S
    transport = dot(beta, grad(u)) * dot(beta, grad(v)) * dx
    transport += 6 / h * (avg(flow**2) * jump(u) * jump(v) * dS + (out - flow) ** 2 * u * v * ds)
    return Problem(C + nu * S, L, riesz=riesz, surrogate=nu * S + transport, exact=exact)
