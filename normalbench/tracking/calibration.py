"""Correcting times for the machine's drift between two commits, which asv would take for a regression.

A fixed piece of work is timed among each case's samples. It enters the race as a preconditioner, but it
keeps its own clock and uses none of the commit's code, so no change to that code can hide behind it.
"""

import bisect
import functools
import json
import os
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from statistics import median, median_low
from typing import Any

_RECENT_S, _NEAR = 600, 1.15
LOG = "NORMALBENCH_CALIBRATION_LOG"
STUDY = """
[solvers.calibration.options]
ksp_type = "fgmres"
pc_type = "composite"
pc_composite_pcs = "hypre,python"
sub_1_pc_python_type = "calibration.Calibration"
"""


@functools.cache
def _laplacian() -> Any:
    from scipy import sparse  # asv imports this module for every benchmark.

    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(36, 36))
    return sparse.csc_array(sparse.kronsum(line, line))


def pace() -> float:
    """Return the seconds that the fixed work takes now."""
    from scipy.sparse.linalg import splu

    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        splu(_laplacian())
        seconds.append(time.perf_counter() - start)
    return median(seconds)


class Calibration:
    """A PETSc Python PC that adds nothing to the solve, and logs the time of the fixed work at set-up."""

    def setUp(self, pc: Any) -> None:
        slowest = max(pc.comm.tompi4py().allgather(pace()))
        if pc.comm.rank == 0:
            with Path(os.environ[LOG]).open("a") as log:
                print(time.time(), slowest, file=log)

    def apply(self, _pc: Any, _x: Any, y: Any) -> None:
        y.zeroEntries()


def paces(log: Path, starts: Sequence[float]) -> list[float]:
    """Return the calibration's median seconds from each of the rising `starts` to the next, or NaN."""
    found: list[list[float]] = [[] for _ in starts]
    for line in log.read_text().splitlines() if log.exists() else ():
        when, seconds = map(float, line.split())
        found[bisect.bisect(starts, when) - 1].append(seconds)
    return [median(own) if own else float("nan") for own in found]


def at_the_usual_speed(paces: Sequence[float], case: str) -> list[int]:
    """Return the places of the samples whose pace is near the median of the case's recent ones, or nearest.

    A shared machine has spells at other speeds, which slow the fixed work and a solver by different factors.
    Scaling cannot correct for that. The recent paces include those of the commit that takes turns with this.
    """
    path = Path(os.environ.get("ASV_CONF_DIR", "."), ".asv", "normalbench", f"paces-{case}.json")
    recent = []
    with suppress(OSError, ValueError):
        recent = [pair for pair in json.loads(path.read_bytes()) if pair[0] > time.time() - _RECENT_S]
    recent += [[time.time(), each] for each in paces]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(recent))
    usual = median_low(each for _, each in recent)
    distances = [max(each / usual, usual / each) for each in paces]
    return [place for place, each in enumerate(distances) if each <= max(_NEAR, min(distances))]


def machine_name() -> str:
    """Return the machine that asv files this run under. If it knows only one, it takes that on any host."""
    with suppress(OSError, ValueError):
        known = set(json.loads(Path("~/.asv-machine.json").expanduser().read_bytes())) - {"version"}
        if len(known) == 1:
            return known.pop()
    return socket.gethostname()


def usual_pace(measured: float, scipy: str | None = None) -> float:
    """Return the calibration's seconds in this machine's first run, to which all times are scaled."""
    # Users' histories are scaled to the file of this name, so the name stays.
    name = f"yardstick-{machine_name().replace('/', '-')}-scipy-{scipy or metadata.version('scipy')}.txt"
    path = Path(os.environ.get("ASV_CONF_DIR", "."), ".asv", name)
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_text(repr(measured))
    return float(path.read_text())
