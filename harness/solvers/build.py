"""From a solver's spec to a set-up solver."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc
from petsctools import OptionsManager

from harness.solvers.base import Solver
from harness.solvers.baseline import Baseline
from harness.solvers.cgnr import CGNR
from harness.solvers.lsqr import LSQR
from harness.solvers.normal import NormalEquation
from harness.solvers.operators import Operators
from harness.solvers.refinement import Refined
from harness.studies.solver_specs import SolverSpec
from harness.studies.study import catalogue

PREFIX = "nb_"


class InsertedOptions:
    """A solver's options while they are in PETSc's database, with `-nb_…` from PETSC_OPTIONS on top."""

    def __init__(self, manager: OptionsManager, spec: SolverSpec) -> None:
        self.resolved = {name: str(value) for name, value in manager.parameters.items()}
        self._spec = spec

    def unused(self, solver: str) -> list[str]:
        """Return the options that PETSc has not read. Built-in ones may be for levels that a case lacks."""
        builtin, own = catalogue().solvers | catalogue().preconditioners, self._spec.petsc_options()
        trusted = {
            name
            for key, spec in builtin.items()
            if key == solver or (spec.is_geometric() and self._spec.is_geometric())
            for name, _ in spec.petsc_options().items() & own.items()
        }
        return [
            name for name in self.resolved if name not in trusted and not PETSc.Options().used(PREFIX + name)
        ]


@contextmanager
def options_of(spec: SolverSpec) -> Iterator[InsertedOptions]:
    """Keep the options in for the whole block: PETSc reads some of them only at the first solve."""
    manager = OptionsManager(spec.petsc_options(), PREFIX)
    with manager.inserted_options():
        yield InsertedOptions(manager, spec)


def build_solver(spec: SolverSpec, operators: Operators, prefix: str = PREFIX) -> Solver:
    """Set a solver up. Its options must be in the database under `prefix`."""
    solver: Solver
    if spec.g is None:
        solver = Baseline(operators.matrix, prefix, operators.hierarchy())
    else:
        equation = NormalEquation(operators, spec.g, prefix)
        solver = CGNR(equation, prefix) if spec.method == "cgnr" else LSQR(equation)
    return Refined(solver, operators.matrix, spec.refine) if spec.refine else solver
