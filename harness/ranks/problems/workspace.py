"""Keeping the last mesh across ν, and the last matrices across solvers."""

from firedrake import Constant
from mpi4py import MPI

from harness.errors import InputError
from harness.ranks.parallel.partitions import forget_earlier_meshes
from harness.ranks.problems.assembly import AssembledSystem, Discretisation
from harness.ranks.problems.box import box_problem
from harness.ranks.problems.differences import difference_system
from harness.ranks.problems.forms import AdvectionDiffusion, Problem
from harness.ranks.problems.gallery import gallery_problem
from harness.ranks.problems.importing import matrix_system
from harness.ranks.problems.system import System
from harness.ranks.problems.user import user_problem
from harness.studies.cases import Case
from harness.studies.problem_specs import (
    BoxProblem,
    DifferenceProblem,
    GalleryProblem,
    MatrixProblem,
    PythonProblem,
)


class Workspace:
    """Builds each case's system, reusing what it shares with the case before."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._nu = Constant(1.0)  # Forms hold this, not a number, so a new ν compiles nothing.
        self._built_for: tuple[object, ...] = ()
        self._discretisation: Discretisation | None = None
        self._system: System | None = None
        self._refusal: InputError | None = None
        self._inputs: dict[str, str] = {}

    def clear(self) -> None:
        self._built_for, self._discretisation, self._system = (), None, None

    def make_room_for(self, case: Case) -> None:
        """Let go of whatever `case` cannot use."""
        wanted = case.problem_id(), case.mesh, case.nu, case.delta, case.streamline
        if self._system and wanted != self._built_for:
            self._system.destroy()
            self._system = None
        # A function may take ν's value while it runs, as float(nu) does, so each ν calls it again.
        shared = 2 if case.problem_spec.kind == "box" else 3
        if wanted != self._built_for:
            self._refusal = None
        if wanted[:shared] != self._built_for[:shared]:
            self._discretisation = None
        self._built_for = wanted

    def system(self, case: Case) -> System:
        self.make_room_for(case)
        if self._refusal:  # Finding it again could mean reading a large file once for each solver.
            raise self._refusal
        try:
            self._system = self._system or self._build(case)
        except InputError as error:
            self._refusal = error
            raise
        return self._system

    def _problem(self, case: Case) -> tuple[Problem | AdvectionDiffusion, dict[str, str]]:
        """Return the problem on a new mesh, and the hashes of the files that it read."""
        assert case.mesh
        forget_earlier_meshes()
        spec, place = case.problem_spec, (case.mesh, self._nu, self._comm)
        if isinstance(spec, PythonProblem):
            return user_problem(spec, *place)
        assert isinstance(spec, BoxProblem | GalleryProblem)
        return box_problem(spec, *place) if spec.kind == "box" else gallery_problem(spec, *place), {}

    def _build(self, case: Case) -> System:
        spec = case.problem_spec
        if isinstance(spec, MatrixProblem):
            return matrix_system(spec, self._comm)
        if isinstance(spec, DifferenceProblem):
            assert case.mesh and case.nu
            return difference_system(case.mesh, case.nu, self._comm)
        self._nu.assign(case.nu or 1.0)
        if self._discretisation is None:
            built, self._inputs = self._problem(case)
            self._discretisation = Discretisation(built)
        problem = self._discretisation.problem
        if isinstance(problem, AdvectionDiffusion):
            delta = None if case.delta == "supg" else 0.0 if case.delta == "none" else float(case.delta)
            problem = problem.forms(delta, case.streamline)
        elif spec.takes("delta") and (case.delta != "supg" or not case.streamline):
            raise InputError(
                f"{case.problem} gives its own forms, so delta and streamline do not apply to it"
            )
        system = AssembledSystem(self._discretisation, problem, self._comm)
        system.inputs = self._inputs
        return system
