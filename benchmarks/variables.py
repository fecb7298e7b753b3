"""How the variables NORMALBENCH_ASV_* change the study."""

import os
from typing import Any

_GRIDS = {
    "default": {},
    "large": {"mesh": ["128", "256", "512"], "nu": ["1e-2", "5e-3", "2.5e-3", "1.25e-3"]},
}
_FOR_ANY_MATRIX = ["bcgs-ilu", "fgmres-amg-hmis", "lu", "cgnr-factored"]


def _variable(name: str) -> str:
    return os.environ.get(f"NORMALBENCH_ASV_{name}", "").strip()


def _lists(**variables: str) -> dict[str, list[str]]:
    """Return the values of the study's keys, from those of their variables that are set."""
    return {key: _variable(name).split() for key, name in variables.items() if _variable(name)}


def changed_by_the_environment(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `study_suite`."""
    changes = _lists(solver="SOLVERS", ranks="RANKS")
    study, problem = _variable("STUDY"), _variable("PROBLEM")
    if study or problem:
        changes |= {"problem": [problem]} if problem else {}
        # Other problems get other names, or their results would replace those of our own study.
        return {
            "study": study or None,
            "changes": changes if study else {"solver": _FOR_ANY_MATRIX} | changes,
            "module": "own",
        }
    if (grid := _variable("GRID").lower() or "default") not in _GRIDS:
        raise SystemExit(f"normalbench: NORMALBENCH_ASV_GRID must be {' or '.join(_GRIDS)}, not {grid!r}")
    return arguments | {"changes": _GRIDS[grid] | _lists(mesh="MESH", nu="NU") | changes}
