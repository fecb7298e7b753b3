"""Convection–diffusion with no stabilisation, by least squares on a richer test space."""

import firedrake as fd
from firedrake import dx, grad, inner
from mpi4py import MPI

from harness.problems.fem.forms import Problem
from harness.problems.fem.gallery import refined


def minimal_residual(n: int, nu: fd.Constant, comm: MPI.Comm) -> Problem:
    """`horizontal` with linear trial and quadratic test functions. It minimises the residual in H⁻¹."""
    mesh = refined(fd.UnitSquareMesh, 2, n, comm)
    U, V = (fd.FunctionSpace(mesh, "Lagrange", degree) for degree in (1, 2))
    u, w = fd.TrialFunction(U), fd.TestFunction(U)
    r, v = fd.TrialFunction(V), fd.TestFunction(V)
    return Problem(
        a=(nu * inner(grad(u), grad(v)) + u.dx(0) * v) * dx,
        L=v * dx,
        bcs=[fd.DirichletBC(U, 0, "on_boundary")],
        test_bcs=[fd.DirichletBC(V, 0, "on_boundary")],
        riesz=nu * inner(grad(r), grad(v)) * dx,
        surrogate=(nu * inner(grad(u), grad(w)) + u * w / nu) * dx,
    )
