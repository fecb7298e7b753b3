"""From a solver's spec to a `Solver`, with its options in PETSc's database."""

import importlib
import inspect
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc
from petsctools import OptionsManager

from harness.errors import InputError
from harness.interface import Solver
from harness.solvers.krylov import KrylovSolver, Observer, forget_hypre_errors
from harness.solvers.ksp import PetscKSP
from harness.solvers.normal_equation import Operators
from harness.studies.solver_specs import OBJECT, VIEWER, SolverSpec
from harness.user_code import load_attribute

PREFIX = "nb_"


class InsertedOptions:
    """A solver's options while they are in PETSc's database, with `-nb_…` from PETSC_OPTIONS on top."""

    def __init__(self, manager: OptionsManager, spec: SolverSpec) -> None:
        self.resolved = {name: str(value) for name, value in manager.parameters.items()}
        self._doubted = [name for name in self.resolved if name not in spec.trusted_options()]
        self._prefix = manager.options_prefix

    def unused(self) -> list[str]:
        """Return the user's options that PETSc has not read."""
        return [name for name in self._doubted if not PETSc.Options().used(self._prefix + name)]


def has_viewers(prefix: str = PREFIX) -> bool:
    """Say whether the options in PETSc's database ask the solver to print."""
    return any(map(VIEWER.search, PETSc.Options(prefix).getAll()))


@contextmanager
def options_of(spec: SolverSpec, prefix: str = PREFIX) -> Iterator[InsertedOptions]:
    """Keep the options in for the whole block: PETSc reads some of them only at the first solve."""
    manager = OptionsManager({k: v for k, v in spec.petsc_options().items() if v != OBJECT}, prefix)
    with manager.inserted_options():
        try:
            yield InsertedOptions(manager, spec)
        finally:
            forget_hypre_errors()


def built_in_solver(
    spec: SolverSpec, operators: Operators, prefix: str = PREFIX, observer: Observer | None = None
) -> KrylovSolver:
    """Return a solver that is not yet set up."""
    kind = (
        importlib.import_module(f"harness.solvers.methods.{spec.method}").METHOD
        if spec.is_normal
        else PetscKSP
    )
    return kind(spec, operators, prefix, observer)


def build_solver(
    spec: SolverSpec, operators: Operators, prefix: str = PREFIX, observer: Observer | None = None
) -> KrylovSolver:
    """Set a built-in solver up. Its options must be in the database under `prefix`."""
    solver = built_in_solver(spec, operators, prefix, observer)
    solver.setup(operators.matrix)
    return solver


def python_solver(spec: SolverSpec) -> Solver:
    """Return a new instance of the class that the spec names."""
    source, _, name = spec.python.rpartition(":")
    kind = load_attribute(source, name, "class")
    if not (inspect.isclass(kind) and issubclass(kind, Solver)):
        raise InputError(f"{spec.python} must be a subclass of normalbench.Solver")
    return kind(**spec.arguments)
