"""Which solver is really faster on a nonsymmetric PDE, and why.

The names here are the public API. They load on first use, so that `load` works without Firedrake.
"""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.base.errors import InputError as InputError
    from harness.interface import Solver as Solver
    from harness.plugins.eliminating import FixedRowsKSP as FixedRowsKSP
    from harness.plugins.fast_poisson import FastPoissonPC as FastPoissonPC
    from harness.plugins.krylov_methods import NormalKSP as NormalKSP
    from harness.plugins.krylov_methods import TrueResidualKSP as TrueResidualKSP
    from harness.plugins.preconditioners import BlockPC as BlockPC
    from harness.plugins.preconditioners import CellScaledPC as CellScaledPC
    from harness.plugins.preconditioners import CyclePC as CyclePC
    from harness.plugins.preconditioners import EquilibratedPC as EquilibratedPC
    from harness.plugins.preconditioners import OperatorPC as OperatorPC
    from harness.plugins.preconditioners import RegularisedPC as RegularisedPC
    from harness.problems.fem.forms import AdvectionDiffusion as AdvectionDiffusion
    from harness.problems.fem.forms import Problem as Problem
    from harness.store.results import Results as Results
    from harness.store.results import load as load
    from harness.studies.solver_parameters import solver_parameters as solver_parameters
    from normalbench.api.race import race as race
    from normalbench.api.spectra import spectra as spectra
    from normalbench.api.tables_and_plots import plot as plot
    from normalbench.api.tables_and_plots import table as table
    from normalbench.api.tune import tune as tune

_HOMES = {
    "AdvectionDiffusion": "harness.problems.fem.forms",
    "BlockPC": "harness.plugins.preconditioners",
    "CellScaledPC": "harness.plugins.preconditioners",
    "CyclePC": "harness.plugins.preconditioners",
    "EquilibratedPC": "harness.plugins.preconditioners",
    "FastPoissonPC": "harness.plugins.fast_poisson",
    "FixedRowsKSP": "harness.plugins.eliminating",
    "InputError": "harness.base.errors",
    "NormalKSP": "harness.plugins.krylov_methods",
    "OperatorPC": "harness.plugins.preconditioners",
    "Problem": "harness.problems.fem.forms",
    "RegularisedPC": "harness.plugins.preconditioners",
    "Results": "harness.store.results",
    "Solver": "harness.interface",
    "TrueResidualKSP": "harness.plugins.krylov_methods",
    "load": "harness.store.results",
    "plot": "normalbench.api.tables_and_plots",
    "race": "normalbench.api.race",
    "solver_parameters": "harness.studies.solver_parameters",
    "spectra": "normalbench.api.spectra",
    "table": "normalbench.api.tables_and_plots",
    "tune": "normalbench.api.tune",
}
_ALSO_NEEDS = {"plot": ["reports"], "table": ["reports"], "spectra": ["spectra"]}


def _claim(name: str) -> None:
    """Import the package that lies beside this one, whatever comes before it on the path.

    The user may have files called `harness`, `spectra` or `reports`.
    """
    ours = Path(__file__).parents[1] / name / "__init__.py"
    if module := sys.modules.get(name):
        found = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), name)
        if Path(found).resolve() != ours.resolve():
            raise ImportError(
                f"{found} is in the way: normalbench needs the name {name!r} for a package of its own, and "
                "this program has imported yours under it. Rename yours."
            )
        return
    spec = importlib.util.spec_from_file_location(name, ours)
    assert spec and spec.loader
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'normalbench' has no attribute {name!r}")
    # Only the packages that this name needs, so that a user's own `reports` and `spectra` stay theirs.
    for package in ("harness", *_ALSO_NEEDS.get(name, ())):
        _claim(package)
    try:
        return getattr(importlib.import_module(_HOMES[name]), name)
    except ModuleNotFoundError as error:
        from harness.launching.stack import HOW_TO_INSTALL, SOLVER_MODULES

        if error.name in (*SOLVER_MODULES, "firedrake"):
            remedy = HOW_TO_INSTALL.get(error.name, HOW_TO_INSTALL["solvers"])
            error.msg = f"normalbench.{name} needs {error.name}, which is not installed. {remedy}"
        raise


def __dir__() -> list[str]:
    return sorted(_HOMES)
