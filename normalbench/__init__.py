"""Which solver is really faster on a nonsymmetric PDE, and why.

The names here are the public API. They load on first use, so that `load` works without Firedrake.
"""

import importlib
from typing import TYPE_CHECKING, Any

from normalbench.packages import claim

if TYPE_CHECKING:
    from harness.errors import InputError as InputError
    from harness.ranks.measuring.in_process import race as race
    from harness.ranks.plugin import CyclePC as CyclePC
    from harness.ranks.plugin import NormalKSP as NormalKSP
    from harness.ranks.problems.forms import AdvectionDiffusion as AdvectionDiffusion
    from harness.ranks.problems.forms import Problem as Problem
    from harness.store.frames import Results as Results
    from harness.store.frames import load as load
    from harness.studies.parameters import solver_parameters as solver_parameters

_HOMES = {
    "AdvectionDiffusion": "harness.ranks.problems.forms",
    "CyclePC": "harness.ranks.plugin",
    "InputError": "harness.errors",
    "NormalKSP": "harness.ranks.plugin",
    "Problem": "harness.ranks.problems.forms",
    "Results": "harness.store.frames",
    "load": "harness.store.frames",
    "race": "harness.ranks.measuring.in_process",
    "solver_parameters": "harness.studies.parameters",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'normalbench' has no attribute {name!r}")
    claim("harness")  # The public names need no other, so a user's `reports` and `spectra` stay theirs.
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
