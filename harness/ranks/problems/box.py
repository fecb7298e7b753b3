"""Advection–diffusion on a square or a cube, from the data of a study file."""

import numpy as np
import ufl
from firedrake import BoxMesh, Constant, DirichletBC, FunctionSpace, RectangleMesh, SpatialCoordinate
from mpi4py import MPI

from harness import expressions
from harness.ranks.multigrid.lattice import Lattice
from harness.ranks.problems.forms import AdvectionDiffusion, Expression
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
    variables = {"nu": nu, **dict(zip(expressions.COORDINATES, SpatialCoordinate(mesh), strict=False))}

    def value(text: str) -> Expression:
        return expressions.evaluate(text, variables, ufl)

    space = FunctionSpace(mesh, "Lagrange", spec.degree)
    bcs = [DirichletBC(space, value(text), SIDES.index(side) + 1) for side, text in spec.dirichlet().items()]
    wind = [value(text) for text in spec.wind]
    return AdvectionDiffusion(space, nu, wind, value(spec.source), bcs, spec.quadrature_degree)


def box_lattice(
    spec: BoxProblem, n: int, nu: float, delta: float | None, comm: MPI.Comm, coordinates: np.ndarray
) -> Lattice:
    """Return the grid of the linear elements whose unknowns are at `coordinates`."""
    low, high = spec.domain
    h = (high - low) / n
    variables = {"nu": nu, **dict(zip(expressions.COORDINATES, coordinates, strict=False))}
    with np.errstate(all="ignore"):  # A wind may be singular at a vertex, where quadrature never looks.
        squares = sum(expressions.evaluate(text, variables, np) ** 2 for text in spec.wind)
    fastest = np.nan_to_num(squares, nan=np.inf, posinf=np.inf).max(initial=0)
    speed = float(np.sqrt(comm.allreduce(fastest, MPI.MAX)))
    # A large δ makes the matrix as anisotropic as a coarse grid does.
    length = max(h, delta * speed) if delta else h
    return Lattice(np.rint((coordinates - low) / h).astype(int), n, speed * length / (2 * nu))
