"""The one builder of solvers, and their options in PETSc's database."""

import importlib
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.interface import Solver
from harness.parallel.options import Options as Database
from harness.parallel.options import OptionsManager
from harness.solvers.equations import BY_EQUATIONS
from harness.solvers.krylov import KrylovSolver, Observer, forget_hypre_errors
from harness.solvers.ksp import PetscKSP
from harness.solvers.normal_equation import Operators
from harness.studies.configuration import Configuration
from harness.studies.solver_specs import OBJECT, VIEWER, SolverSpec
from harness.user.code import load_attribute

PREFIX = "nb_"


class InsertedOptions:
    """A solver's options while they are in PETSc's database, with `-nb_…` from PETSC_OPTIONS on top."""

    def __init__(self, manager: OptionsManager, configuration: Configuration) -> None:
        self.resolved = {name: str(value) for name, value in manager.parameters.items()}
        self._doubted = [name for name in self.resolved if name not in configuration.trusted]
        self._prefix = manager.options_prefix

    def unused(self) -> list[str]:
        """Return the user's options that PETSc has not read."""
        return [name for name in self._doubted if not Database().used(self._prefix + name)]


def has_viewers(prefix: str = PREFIX) -> bool:
    """Say whether the options in PETSc's database ask the solver to print."""
    return any(map(VIEWER.search, PETSc.Options(prefix).getAll()))


@contextmanager
def options_of(configuration: Configuration, prefix: str = PREFIX) -> Iterator[InsertedOptions]:
    """Keep the options in for the whole block: PETSc reads some of them only at the first solve."""
    manager = OptionsManager({k: v for k, v in configuration.options.items() if v != OBJECT}, prefix)
    database = PETSc.Options(prefix)
    with manager.inserted_options():
        inserted = set(database.getAll())
        try:
            yield InsertedOptions(manager, configuration)
        finally:
            forget_hypre_errors()
            for name in set(database.getAll()) - inserted:  # Firedrake's star smoothers leave some behind.
                del database[name]


def built_in_solver(
    configuration: Configuration, operators: Operators, prefix: str = PREFIX, observer: Observer | None = None
) -> KrylovSolver:
    """Return a solver that is not yet set up."""
    kind: type[KrylovSolver] = BY_EQUATIONS.get(configuration.equations or "", PetscKSP)
    if configuration.method != "ksp":
        kind = importlib.import_module(f"harness.solvers.methods.{configuration.method}").METHOD
    if not configuration.regularised:
        operators = replace(operators, regular=None)
    return kind(configuration, operators, prefix, observer)


@contextmanager
def built(
    configuration: Configuration, operators: Operators, prefix: str = PREFIX, observer: Observer | None = None
) -> Iterator[tuple[KrylovSolver, InsertedOptions]]:
    """Yield a solver that is set up, with its options in the database."""
    with options_of(configuration, prefix) as options:
        solver = built_in_solver(configuration, operators, prefix, observer)
        try:
            solver.setup(operators.matrix)
            yield solver, options
        finally:
            solver.destroy()


def python_solver(spec: SolverSpec) -> Solver:
    """Return a new instance of the class that the spec names."""
    source, _, name = spec.python.rpartition(":")
    kind = load_attribute(source, name, "class")
    if not (inspect.isclass(kind) and issubclass(kind, Solver)):
        raise InputError(f"{spec.python} must be a subclass of normalbench.Solver")
    return kind(**spec.arguments)
