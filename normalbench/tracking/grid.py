"""What the suite covers, as the environment chooses it."""

import os

_GRIDS = {
    "default": {"MESH": "64 128", "NU": "1e-2 1.25e-3"},
    "large": {"MESH": "128 256 512", "NU": "1e-2 5e-3 2.5e-3 1.25e-3"},
}
_COMMON = {"SOLVERS": "cgnr-gamg cgnr-factored fgmres-air fgmres-air-hypre", "RANKS": "1 2", "LAUNCHES": "5"}


def _axis(name: str) -> list[str]:
    grid = os.environ.get("NORMALBENCH_ASV_GRID", "default").lower()
    if grid not in _GRIDS:
        raise SystemExit(f"NORMALBENCH_ASV_GRID must be {' or '.join(_GRIDS)}, not {grid!r}")
    return (os.environ.get(f"NORMALBENCH_ASV_{name}") or (_COMMON | _GRIDS[grid])[name]).split()


# A class of the user's is file.py:Class, with a path from the folder of asv.conf.json.
SOLVERS = [name if ".py:" in name else name.lower() for name in _axis("SOLVERS")]
MESHES = [int(text) for text in _axis("MESH")]
NUS = [float(text) for text in _axis("NU")]
RANKS = [int(text) for text in _axis("RANKS")]
# With fewer samples, asv's 99% intervals are so wide that they hide a slowdown of a fifth.
SAMPLES = 30
LAUNCHES = int(*_axis("LAUNCHES"))
