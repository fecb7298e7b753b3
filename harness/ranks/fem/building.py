"""From a case to its assembled system, on a mesh that is kept while only ν or δ changes."""

import ctypes
from contextlib import suppress
from dataclasses import replace
from typing import Any

from firedrake import Constant, NonlinearVariationalProblem
from mpi4py import MPI
from petsc4py import PETSc

from harness.errors import InputError
from harness.ranks.fem.assembly import AssembledSystem, Discretisation
from harness.ranks.fem.box import box_problem
from harness.ranks.fem.forms import AdvectionDiffusion, Problem
from harness.ranks.fem.gallery import gallery_problem
from harness.ranks.fem.user import user_problem
from harness.ranks.fem.variational import from_firedrake
from harness.studies.cases import Case
from harness.studies.problem_specs import BoxProblem, GalleryProblem, PythonProblem


def _reset_partitioner() -> None:
    """PT-Scotch draws from one stream of random numbers, so a partition would depend on the meshes before."""
    with suppress(AttributeError):  # This PETSc has another partitioner.
        ctypes.CDLL(PETSc.__file__).SCOTCH_randomReset()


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


def variational_system(problem: Any, b: Any, arguments: dict[str, Any]) -> AssembledSystem | None:
    """Return the system of a variational problem that a program has, or None for anything else."""
    if not isinstance(problem, NonlinearVariationalProblem | Problem | AdvectionDiffusion):
        return None
    if b is not None:
        raise InputError("b goes with a matrix. A variational problem has its own.")
    if isinstance(problem, NonlinearVariationalProblem):
        problem = from_firedrake(problem, **arguments)
    else:
        problem = replace(problem if isinstance(problem, Problem) else problem.forms(), **arguments)
    discretisation = Discretisation(problem)
    return AssembledSystem(discretisation, problem, discretisation.space.comm)
