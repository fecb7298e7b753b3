"""Which solver is really faster on a nonsymmetric PDE, and why.

The names here are the public API. They load on first use, so that `load` works without Firedrake.
"""

import importlib
from typing import TYPE_CHECKING, Any

from normalbench.packages import claim

if TYPE_CHECKING:
    from harness.errors import InputError as InputError
    from harness.ranks.fem.forms import AdvectionDiffusion as AdvectionDiffusion
    from harness.ranks.fem.forms import Problem as Problem
    from harness.ranks.fem.plugin import CyclePC as CyclePC
    from harness.ranks.fem.plugin import NormalKSP as NormalKSP
    from harness.ranks.measuring.in_process import race as race
    from harness.store.results import Results as Results
    from harness.store.results import load as load
    from harness.studies.parameters import solver_parameters as solver_parameters

_HOMES = {
    "AdvectionDiffusion": "harness.ranks.fem.forms",
    "CyclePC": "harness.ranks.fem.plugin",
    "InputError": "harness.errors",
    "NormalKSP": "harness.ranks.fem.plugin",
    "Problem": "harness.ranks.fem.forms",
    "Results": "harness.store.results",
    "load": "harness.store.results",
    "race": "harness.ranks.measuring.in_process",
    "solver_parameters": "harness.studies.parameters",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'normalbench' has no attribute {name!r}")
    claim("harness")  # The public names need no other, so a user's `reports` and `spectra` stay theirs.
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
