"""From a case to its assembled system, on a mesh that is kept while only ν or δ changes."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import ufl
from firedrake import (
    BoxMesh,
    Constant,
    DirichletBC,
    FunctionSpace,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    RectangleMesh,
    SpatialCoordinate,
)
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.libpetsc import LIBRARY
from harness.problems.fem.assembly import AssembledSystem
from harness.problems.fem.box_mesh import box_mesh
from harness.problems.fem.checks import check_problem
from harness.problems.fem.forms import AdvectionDiffusion, Expression, Problem
from harness.problems.fem.gallery import gallery_problem
from harness.problems.fem.python_problem import user_problem
from harness.problems.fem.unknowns import Discretisation
from harness.problems.fem.variational import arguments_of, assembled, from_firedrake, why_no_forms
from harness.studies import expressions
from harness.studies.cases import Case
from harness.studies.problem_specs import SIDES, BoxProblem, GalleryProblem, PythonProblem

_DIAGONALS = {"nw-se": "left", "sw-ne": "right"}


def box_problem(spec: BoxProblem, n: int, nu: Constant, comm: MPI.Comm) -> AdvectionDiffusion:
    low, high = spec.domain
    width = high - low
    if len(spec.wind) == 2:
        make = partial(RectangleMesh, Lx=width, Ly=width, diagonal=_DIAGONALS[spec.cut])
    else:
        make = partial(BoxMesh, Lx=width, Ly=width, Lz=width)
    mesh = box_mesh(make, [n] * len(spec.wind), comm)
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


def _reset_partitioner() -> None:
    """PT-Scotch draws from one stream of random numbers, so a partition would depend on the meshes before."""
    with suppress(AttributeError):  # This PETSc has another partitioner.
        LIBRARY.SCOTCH_randomReset()


class MeshedProblem:
    """A case's problem on its mesh. It gives the system of every case that has the same mesh."""

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        assert case.mesh
        self._comm = comm
        self._nu = Constant(case.nu or 1.0)  # Forms hold this, not a number, so a new ν compiles nothing.
        self._inputs: dict[str, str] = {}
        _reset_partitioner()
        spec, place = case.problem_spec, (case.mesh, self._nu, comm)
        problem: Problem | AdvectionDiffusion
        if isinstance(spec, PythonProblem):
            problem, self._inputs = user_problem(spec, *place)
        elif isinstance(spec, BoxProblem):
            problem = box_problem(spec, *place)
        else:
            assert isinstance(spec, GalleryProblem)
            problem = gallery_problem(spec, *place)
        self._discretisation = Discretisation(problem)

    def system(self, case: Case) -> AssembledSystem:
        self._nu.assign(case.nu or 1.0)
        problem = self._discretisation.problem
        if isinstance(problem, AdvectionDiffusion):
            delta = None if case.delta == "supg" else 0.0 if case.delta == "none" else float(case.delta)
            problem = problem.forms(delta, case.streamline)
        elif case.problem_spec.takes("delta") and (case.delta != "supg" or not case.streamline):
            raise InputError(
                f"{case.problem} gives its own forms, so delta and streamline do not apply to it"
            )
        system = AssembledSystem(self._discretisation, problem, self._comm)
        system.inputs = self._inputs
        return system


def variational_system(
    problem: Any, b: Any, arguments: dict[str, Any]
) -> AssembledSystem | tuple[PETSc.Mat, PETSc.Vec] | None:
    """Return the system of a variational problem or solver that a program has, or None for anything else.

    One that has no plain forms is given as its A and b.
    """
    if is_solver := isinstance(problem, NonlinearVariationalSolver):
        problem, arguments = problem._problem, arguments_of(problem._ctx) | arguments
    if not isinstance(problem, NonlinearVariationalProblem | Problem | AdvectionDiffusion):
        return None
    if misplaced := {"block_size", "guess"} & set(arguments) | ({"b"} if b is not None else set()):
        raise InputError(
            f"{min(misplaced)} goes with a matrix. Leave it out, because a variational problem has its own."
        )
    ignores_guess = False
    if isinstance(problem, NonlinearVariationalProblem):
        if why_no_forms(problem):
            return assembled(problem)
        ignores_guess = problem.is_linear and not is_solver and problem.u.dat.norm > 0
        problem = from_firedrake(problem, is_solver, **arguments)
    else:
        problem = replace(problem if isinstance(problem, Problem) else problem.forms(), **arguments)
        check_problem(problem)
    discretisation = Discretisation(problem)
    system = AssembledSystem(discretisation, problem, discretisation.space.comm)
    if ignores_guess:
        system.notes.append(
            "the solvers start from zero. To race from the initial guess in u, give your solver object."
        )
    return system
