"""Building each case's system, and keeping what the next case can use."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from harness.base.errors import InputError
from harness.problems.systems.assembled import HandedSystem
from harness.problems.systems.differences import difference_system
from harness.problems.systems.importing import matrix_system
from harness.problems.systems.solver_factory import SolverFactory
from harness.problems.systems.system import System
from harness.studies.cases import Case, SystemId
from harness.studies.problem_specs import DifferenceProblem, MatrixProblem


def factory_of(system: System) -> SolverFactory:
    if not system.has_forms:
        return SolverFactory(system)
    from harness.problems.fem.solver_factory import VariationalSolverFactory  # Matrices need no Firedrake.

    return VariationalSolverFactory(system)


class Workspace:
    """Builds each case's system, reusing what it shares with the case before.

    With a folder in `assembled`, another stack has built the system already.
    """

    assembled: Path | None = None

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._built_for: SystemId | None = None
        self._read_from: Path | None = None
        self._meshed: Any = None
        self._system: System | None = None
        self._refusal: InputError | None = None

    def clear(self) -> None:
        self._built_for = self._meshed = self._system = None

    def make_room_for(self, case: Case) -> None:
        """Let go of whatever `case` cannot use."""
        wanted = case.system_id()
        if wanted == self._built_for and self._read_from == self.assembled:
            return
        self._read_from = self.assembled
        if self._system:
            self._system.destroy()
        self._system = self._refusal = None
        shared = ("problem", "mesh") if case.problem_spec.SERVES_EVERY_NU else ("problem", "mesh", "nu")
        if any(getattr(wanted, name) != getattr(self._built_for, name, None) for name in shared):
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
        if self.assembled:
            return HandedSystem(self.assembled, self._comm)
        if isinstance(spec, MatrixProblem):
            return matrix_system(spec, self._comm)
        if isinstance(spec, DifferenceProblem):
            assert case.mesh and case.nu
            return difference_system(case.mesh, case.nu, self._comm)
        from harness.problems.fem.building import MeshedProblem  # Matrices need no Firedrake.

        self._meshed = self._meshed or MeshedProblem(case, self._comm)
        return self._meshed.system(case)


class KeptSystems:
    """Keeps every system, for a search that returns to each. With `given`, every case has that one."""

    assembled: Path | None = None

    def __init__(self, comm: MPI.Comm, given: System | None = None) -> None:
        self._comm = comm
        self._given = given
        self._workspaces: dict[SystemId, Workspace] = {}

    def clear(self) -> None:
        pass

    def make_room_for(self, case: Case) -> None:
        pass

    def system(self, case: Case) -> System:
        return self._given or self._workspaces.setdefault(case.system_id(), Workspace(self._comm)).system(
            case
        )
