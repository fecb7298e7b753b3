"""Which solver is really faster on a nonsymmetric PDE, and why.

The names here are the public API. They load on first use, so that `load` works without Firedrake.
"""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.base.errors import InputError as InputError
    from harness.fem.forms import AdvectionDiffusion as AdvectionDiffusion
    from harness.fem.forms import Problem as Problem
    from harness.interface import Solver as Solver
    from harness.measuring.in_process import race as race
    from harness.measuring.tuning_in_process import tune as tune
    from harness.plugins.eliminating import FixedRowsKSP as FixedRowsKSP
    from harness.plugins.krylov_methods import NormalKSP as NormalKSP
    from harness.plugins.krylov_methods import TrueResidualKSP as TrueResidualKSP
    from harness.plugins.preconditioners import BlockPC as BlockPC
    from harness.plugins.preconditioners import CellScaledPC as CellScaledPC
    from harness.plugins.preconditioners import CyclePC as CyclePC
    from harness.plugins.preconditioners import EquilibratedPC as EquilibratedPC
    from harness.plugins.preconditioners import OperatorPC as OperatorPC
    from harness.plugins.preconditioners import RegularisedPC as RegularisedPC
    from harness.store.results import Results as Results
    from harness.store.results import load as load
    from harness.studies.solver_parameters import solver_parameters as solver_parameters
    from reports.on_request import plot as plot
    from reports.on_request import table as table
    from spectra.in_process import spectra as spectra

_HOMES = {
    "AdvectionDiffusion": "harness.fem.forms",
    "BlockPC": "harness.plugins.preconditioners",
    "CellScaledPC": "harness.plugins.preconditioners",
    "CyclePC": "harness.plugins.preconditioners",
    "EquilibratedPC": "harness.plugins.preconditioners",
    "FixedRowsKSP": "harness.plugins.eliminating",
    "InputError": "harness.base.errors",
    "NormalKSP": "harness.plugins.krylov_methods",
    "OperatorPC": "harness.plugins.preconditioners",
    "Problem": "harness.fem.forms",
    "RegularisedPC": "harness.plugins.preconditioners",
    "Results": "harness.store.results",
    "Solver": "harness.interface",
    "TrueResidualKSP": "harness.plugins.krylov_methods",
    "load": "harness.store.results",
    "plot": "reports.on_request",
    "race": "harness.measuring.in_process",
    "solver_parameters": "harness.studies.solver_parameters",
    "spectra": "spectra.in_process",
    "table": "reports.on_request",
    "tune": "harness.measuring.tuning_in_process",
}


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
    for package in dict.fromkeys(["harness", _HOMES[name].partition(".")[0]]):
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
