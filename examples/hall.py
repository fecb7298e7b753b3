"""An operator that is not advection–diffusion: conduction with a Hall effect, and absorption.

−∇·(K∇u) + u = 1, where K = νI + h(x, y)J is not symmetric, since J is a quarter turn.

normalbench sweep --problem examples/hall.py:hall --solver cgnr-factored fgmres-air --rtol 1e-8 --out results
"""

from firedrake import (
    Constant,
    DirichletBC,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitSquareMesh,
    dx,
    grad,
    inner,
    perp,
)
from mpi4py import MPI

from normalbench import Problem


def hall(n: int, nu: Constant, comm: MPI.Comm) -> Problem:
    mesh = UnitSquareMesh(n, n, comm=comm)
    x, y = SpatialCoordinate(mesh)
    V = FunctionSpace(mesh, "Lagrange", 1)
    u, v = TrialFunction(V), TestFunction(V)
    symmetric = (nu * inner(grad(u), grad(v)) + u * v) * dx
    skew = x * y / 20 * inner(perp(grad(u)), grad(v)) * dx
    # The symmetric part is the natural inner product, and is also AᵀTA when the skew part vanishes.
    return Problem(
        symmetric + skew, v * dx, [DirichletBC(V, 0, "on_boundary")], riesz=symmetric, surrogate=symmetric
    )
