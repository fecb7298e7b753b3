"""Keeping the last mesh across ν, and the last matrices across solvers."""

from typing import Any

from mpi4py import MPI

from harness.errors import InputError
from harness.ranks.problems.differences import difference_system
from harness.ranks.problems.importing import matrix_system
from harness.ranks.problems.system import System
from harness.studies.cases import Case
from harness.studies.problem_specs import DifferenceProblem, MatrixProblem


class Workspace:
    """Builds each case's system, reusing what it shares with the case before."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._built_for: tuple[object, ...] = ()
        self._meshed: Any = None
        self._system: System | None = None
        self._refusal: InputError | None = None

    def clear(self) -> None:
        self._built_for, self._meshed, self._system = (), None, None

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
            self._meshed = None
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

    def _build(self, case: Case) -> System:
        spec = case.problem_spec
        if isinstance(spec, MatrixProblem):
            return matrix_system(spec, self._comm)
        if isinstance(spec, DifferenceProblem):
            assert case.mesh and case.nu
            return difference_system(case.mesh, case.nu, self._comm)
        from harness.ranks.fem.building import MeshedProblem  # Matrices need no Firedrake.

        self._meshed = self._meshed or MeshedProblem(case, self._comm)
        return self._meshed.system(case)
