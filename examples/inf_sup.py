"""The inf-sup test of Lagrange elements for Stokes flow, with any degrees of the velocity and the pressure.

normalbench spectra --problem examples/inf_sup.py:stokes --solver inf-sup --mesh 4 8 16 --out results
"""

import firedrake as fd
from firedrake import div, dx, grad, inner
from mpi4py import MPI

from normalbench import Problem


def stokes(n: int, comm: MPI.Comm, degree: int = 2, pressure_degree: int = 1) -> Problem:
    mesh = fd.UnitSquareMesh(n, n, comm=comm)
    V = fd.VectorFunctionSpace(mesh, "CG", degree)
    Q = fd.FunctionSpace(mesh, "CG" if pressure_degree else "DG", pressure_degree)
    w, v, p, q = fd.TrialFunction(V), fd.TestFunction(V), fd.TrialFunction(Q), fd.TestFunction(Q)
    return Problem(
        p * div(v) * dx,
        test_bcs=[fd.DirichletBC(V, 0, "on_boundary")],
        riesz=inner(grad(w), grad(v)) * dx,  # The norm of the velocity
        surrogate=p * q * dx,  # The norm of the pressure
    )
