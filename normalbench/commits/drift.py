"""Correcting times for the machine's drift between two commits, which asv would take for a regression."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from statistics import median_low

from harness.base.files import fingerprint, write_atomically
from normalbench.commits.requests import usual_machine
from normalbench.tracking.host import STATE

_RECENT_S, _NEAR = 600, 1.15


def usual_pace(root: Path, measured: float) -> float:
    """Return the calibration's seconds in this machine's first run, to which all times are scaled."""
    # Users' histories are scaled to the file of this name, so the name stays.
    name = f"yardstick-{usual_machine().replace('/', '-')}-scipy-{metadata.version('scipy')}.txt"
    if not (path := root / STATE.parent / name).exists():
        write_atomically(path, repr(measured).encode())
    return float(path.read_text())


def at_the_usual_speed(root: Path, case: object, paces: Sequence[float]) -> list[int]:
    """Return the places of the samples whose pace is near the median of the case's recent ones, or nearest.

    A shared machine has spells at other speeds, which slow the fixed work and a solver by different factors.
    Scaling cannot correct for that. The recent paces include those of the commit that takes turns with this.
    """
    path, recent = root / STATE / f"paces-{fingerprint(case)}.json", []
    with suppress(OSError, ValueError):
        recent = [pair for pair in json.loads(path.read_bytes()) if pair[0] > time.time() - _RECENT_S]
    recent += [[time.time(), each] for each in paces]
    write_atomically(path, json.dumps(recent).encode(), durable=False)
    usual = median_low(each for _, each in recent)
    distances = [max(each / usual, usual / each) for each in paces]
    return [place for place, each in enumerate(distances) if each <= max(_NEAR, min(distances))]
