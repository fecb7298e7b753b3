"""From a solver's spec to a set-up solver."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc
from petsctools import OptionsManager

from harness.ranks.krylov.base import Solver
from harness.ranks.krylov.baseline import Baseline
from harness.ranks.krylov.cgnr import CGNR
from harness.ranks.krylov.lsqr import LSQR
from harness.ranks.krylov.minres import MixedMINRES
from harness.ranks.krylov.refinement import Refined
from harness.ranks.normal.equation import NormalEquation
from harness.ranks.normal.operators import Operators
from harness.studies.firedrake_options import OBJECT
from harness.studies.solver_specs import SolverSpec

PREFIX = "nb_"
_BY_PETSC: dict[str, type[CGNR | MixedMINRES]] = {"cgnr": CGNR, "minres": MixedMINRES}


class InsertedOptions:
    """A solver's options while they are in PETSc's database, with `-nb_…` from PETSC_OPTIONS on top."""

    def __init__(self, manager: OptionsManager, spec: SolverSpec) -> None:
        self.resolved = {name: str(value) for name, value in manager.parameters.items()}
        self._spec = spec

    def unused(self) -> list[str]:
        """Return the user's options that PETSc has not read."""
        trusted, database = self._spec.trusted_options(), PETSc.Options()
        return [name for name in self.resolved if name not in trusted and not database.used(PREFIX + name)]


@contextmanager
def options_of(spec: SolverSpec) -> Iterator[InsertedOptions]:
    """Keep the options in for the whole block: PETSc reads some of them only at the first solve."""
    manager = OptionsManager({k: v for k, v in spec.petsc_options().items() if v != OBJECT}, PREFIX)
    with manager.inserted_options():
        yield InsertedOptions(manager, spec)


def build_solver(spec: SolverSpec, operators: Operators, prefix: str = PREFIX) -> Solver:
    """Set a solver up. Its options must be in the database under `prefix`."""
    solver: Solver
    if spec.g is None:
        solver = Baseline(operators, prefix)
    else:
        equation = NormalEquation(operators, spec.g, prefix)
        solver = LSQR(equation) if spec.method == "lsqr" else _BY_PETSC[spec.method](equation, prefix)
    return Refined(solver, operators.matrix, spec.refine) if spec.refine else solver
