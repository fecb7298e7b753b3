"""−νΔu + (w·∇)u + ∇p = 0 and ∇·u = 0, on Q2–Q1 elements, with the velocity given on the whole boundary."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import firedrake as fd
from firedrake import div, dot, grad, inner
from mpi4py import MPI

from harness.problems.fem.box_mesh import box_mesh
from harness.problems.fem.forms import DirichletBC, Expression, FunctionSpace, Problem

_PICARD_STEPS, _PICARD_TOLERANCE = 40, 1e-6


def _taylor_hood(mesh: Any) -> FunctionSpace:
    return fd.VectorFunctionSpace(mesh, "Q", 2) * fd.FunctionSpace(mesh, "Q", 1)


def _oseen(flow: fd.Function, nu: fd.Constant, bcs: Sequence[DirichletBC]) -> Problem:
    """Return the problem whose wind is the velocity of `flow`."""
    Z, (w, _) = flow.function_space(), fd.split(flow)
    u, p = fd.TrialFunctions(Z)
    v, q = fd.TestFunctions(Z)
    dx = fd.dx(domain=Z.mesh(), degree=6)
    K, Q = nu * inner(grad(u), grad(v)) * dx, p * q / nu * dx
    momentum = K + (inner(dot(grad(u), w), v) - p * div(v)) * dx
    constants = fd.MixedVectorSpaceBasis(Z, [Z.sub(0), fd.VectorSpaceBasis(constant=True, comm=Z.comm)])
    return Problem(
        a=momentum - q * div(u) * dx,
        L=inner(fd.Constant((0, 0)), v) * dx,
        bcs=bcs,
        riesz=K + Q,
        surrogate=K + Q + dot(w, w) / nu * inner(u, v) * dx,
        nearby=momentum - Q,
        nullspace=constants,
        transpose_nullspace=constants,
        appctx={"state": flow, "Re": 1 / nu, "velocity_space": 0},  # For firedrake.PCDPC.
    )


def kovasznay(n: int, nu: fd.Constant, comm: MPI.Comm) -> Problem:
    """Kovasznay, Proc. Cambridge Philos. Soc. 44 (1948), on (−½, 1) × (−½, 3/2). The wind is the solution."""
    make = partial(fd.RectangleMesh, Lx=1, Ly=1.5, originX=-0.5, originY=-0.5, quadrilateral=True)
    Z = _taylor_hood(box_mesh(make, [n, n], comm))
    (x, y), rate = fd.SpatialCoordinate(Z.mesh()), 1 / (2 * nu) - fd.sqrt(1 / (4 * nu**2) + 4 * fd.pi**2)
    decay, angle = fd.exp(rate * x), 2 * fd.pi * y
    velocity: Expression = fd.as_vector(
        [1 - decay * fd.cos(angle), rate / (2 * fd.pi) * decay * fd.sin(angle)]
    )
    flow = fd.Function(Z)
    flow.sub(0).interpolate(velocity)
    problem = _oseen(flow, nu, [fd.DirichletBC(Z.sub(0), velocity, "on_boundary")])
    return replace(problem, exact=(velocity, (1 - decay**2) / 2))


def cavity(n: int, nu: fd.Constant, comm: MPI.Comm) -> Problem:
    """The regularised cavity of Elman, Silvester and Wathen (2014), with the wind from Picard's iteration."""
    make = partial(fd.RectangleMesh, Lx=1, Ly=1, originX=-1, originY=-1, quadrilateral=True)
    Z = _taylor_hood(box_mesh(make, [n, n], comm))
    x, _ = fd.SpatialCoordinate(Z.mesh())
    bcs = [fd.DirichletBC(Z.sub(0), 0, (1, 2, 3)), fd.DirichletBC(Z.sub(0), fd.as_vector([1 - x**4, 0]), 4)]
    flow, new = fd.Function(Z), fd.Function(Z)
    problem = _oseen(flow, nu, bcs)
    regular = problem.a - 1e-10 * fd.TrialFunctions(Z)[1] * fd.TestFunctions(Z)[1] * fd.dx
    by_lu = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 200,
    }
    picard = fd.LinearVariationalSolver(
        fd.LinearVariationalProblem(regular, problem.L, new, bcs), solver_parameters=by_lu
    )
    for _ in range(_PICARD_STEPS):
        picard.solve()
        change = fd.errornorm(new.sub(0), flow.sub(0)) / fd.norm(new.sub(0))
        flow.assign(new)
        if change < _PICARD_TOLERANCE:
            break
    return problem
