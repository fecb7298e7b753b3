"""The twelve systems of `field.py`. Each function returns the arrays of its files."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse
from firedrake import div, dot, dx, grad, inner, sym

from harness.parallel.sparse import own_rows
from harness.studies.expand import expand
from harness.studies.grids import SweepGrid
from harness.studies.study import Study, catalogue
from harness.tasks.workspace import Workspace

Arrays = dict[str, Any]


def _assembled(a: Any, L: Any, bcs: list[Any]) -> Arrays:
    """As a program would save them, with identity rows for the boundary values."""
    with fd.assemble(L, bcs=bcs).dat.vec_ro as b:
        return {"A": own_rows(fd.assemble(a, bcs=bcs, mat_type="aij").petscmat), "b": b.array_r.copy()}


def _built_in(**grid: Any) -> Arrays:
    known = catalogue()
    (case,) = expand(Study("", known.problems, known.solvers, grids=(SweepGrid(solver=("lu",), **grid),)))
    system = Workspace(fd.COMM_WORLD).system(case)
    return {"A": own_rows(system.matrix("matrix")), "b": system.b.array_r.copy()}


def _diffusion(mesh: Any, coefficient: Any, wave_number: float = 0) -> Arrays:
    V, x = fd.FunctionSpace(mesh, "Lagrange", 1), fd.SpatialCoordinate(mesh)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a = (coefficient * inner(grad(u), grad(v)) - fd.Constant(wave_number**2) * u * v) * dx(degree=2)
    return _assembled(a, fd.exp(x[0] - x[1] ** 2) * v * dx, [fd.DirichletBC(V, 0, "on_boundary")])


def _elasticity(mesh: Any) -> tuple[Arrays, Any]:
    V = fd.VectorFunctionSpace(mesh, "Lagrange", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a = (2 * inner(sym(grad(u)), sym(grad(v))) + 1.5 * div(u) * div(v)) * dx
    return _assembled(a, -v[1] * dx, [fd.DirichletBC(V, 0, 1)]), mesh.coordinates.dat.data_ro


def poisson() -> Arrays:
    return _diffusion(fd.UnitSquareMesh(316, 316), 1)


def jumps_3d() -> Arrays:
    mesh = fd.UnitCubeMesh(56, 56, 56)
    x, y, z = (fd.sin(4 * fd.pi * axis) for axis in fd.SpatialCoordinate(mesh))
    return _diffusion(mesh, fd.conditional(x * y * z > 0, 1e4, 1))


def helmholtz() -> Arrays:
    return _diffusion(fd.UnitSquareMesh(200, 200), 1, wave_number=20)


def elasticity() -> Arrays:
    """Its block size is not given."""
    return _elasticity(fd.UnitSquareMesh(223, 223))[0]


def elasticity_3d() -> Arrays:
    arrays, points = _elasticity(fd.UnitCubeMesh(26, 26, 26))
    modes = [mode for axis in np.eye(3) for mode in (0 * points + axis, np.cross(axis, points))]
    return arrays | {"A": arrays["A"].tobsr((3, 3)), "near-nullspace": np.reshape(modes, (6, -1)).T}


def stokes() -> Arrays:
    """An enclosed flow, so singular, with the pressure numbered first."""
    mesh = fd.UnitSquareMesh(105, 105)
    W = fd.FunctionSpace(mesh, "Lagrange", 1) * fd.VectorFunctionSpace(mesh, "Lagrange", 2)
    (p, u), (q, v), (x, y) = fd.TrialFunctions(W), fd.TestFunctions(W), fd.SpatialCoordinate(mesh)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    return _assembled(a, (y**2 * v[0] + x * y * v[1]) * dx, [fd.DirichletBC(W.sub(1), 0, "on_boundary")])


def darcy() -> Arrays:
    mesh = fd.UnitSquareMesh(100, 100)
    W = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    (u, p), (v, q), (x, y) = fd.TrialFunctions(W), fd.TestFunctions(W), fd.SpatialCoordinate(mesh)
    return _assembled((fd.exp(3 * x * y) * dot(u, v) + p * div(v) + q * div(u)) * dx, x * q * dx, [])


def glazing() -> Arrays:
    return _built_in(problem="glazing", mesh=317, nu=1e-3)


def cube() -> Arrays:
    return _built_in(problem="cube", mesh=48, nu=1e-2)


def upwind_dg() -> Arrays:
    return _built_in(problem="upwind-dg", mesh=96)


def time_step() -> Arrays:
    return _built_in(problem="time-step", mesh=256, param={"cfl": 20})


def badly_scaled() -> Arrays:
    """Each row and each column is multiplied by a random factor from 1e-2 to 1e2."""
    arrays = _built_in(problem="diagonal", mesh=256, nu=1e-2)
    left, right = 10 ** np.random.default_rng(0).uniform(-2, 2, (2, len(arrays["b"])))
    A = scipy.sparse.diags_array(left) @ arrays["A"] @ scipy.sparse.diags_array(right)
    return {"A": A, "b": left * arrays["b"]}


SYSTEMS: list[Callable[[], Arrays]] = [
    *(poisson, jumps_3d, helmholtz, elasticity, elasticity_3d, stokes, darcy),
    *(glazing, cube, upwind_dg, time_step, badly_scaled),
]
