"""Advection–diffusion on a square or a cube, from the data of a study file."""

import ufl
from firedrake import BoxMesh, Constant, DirichletBC, FunctionSpace, RectangleMesh, SpatialCoordinate
from mpi4py import MPI

from harness import expressions
from harness.ranks.fem.forms import AdvectionDiffusion, Expression
from harness.studies.problem_specs import SIDES, BoxProblem

_DIAGONALS = {"nw-se": "left", "sw-ne": "right"}


def box_problem(spec: BoxProblem, n: int, nu: Constant, comm: MPI.Comm) -> AdvectionDiffusion:
    low, high = spec.domain
    width = high - low
    if len(spec.wind) == 2:
        mesh = RectangleMesh(n, n, width, width, diagonal=_DIAGONALS[spec.cut], comm=comm)
    else:
        mesh = BoxMesh(n, n, n, width, width, width, comm=comm)
    mesh.coordinates.dat.data_with_halos[:] += low
    variables = {name: Constant(number) for name, number in spec.parameters.items()}
    variables |= {"nu": nu, **dict(zip(expressions.COORDINATES, SpatialCoordinate(mesh), strict=False))}

    def value(text: str) -> Expression:
        return expressions.evaluate(text, variables, ufl)

    space = FunctionSpace(mesh, "Lagrange", spec.degree)
    bcs = [DirichletBC(space, value(text), SIDES.index(side) + 1) for side, text in spec.dirichlet().items()]
    wind = [value(text) for text in spec.wind]
    exact = value(spec.exact) if spec.exact else None
    return AdvectionDiffusion(space, nu, wind, value(spec.source), bcs, spec.quadrature_degree, exact)
