"""Launching the study, matrix or recording that the user points the suite at."""

import math
from statistics import median

from . import calibration, grid, own_cases
from .launch import Records, run, scratch

_PACES = 20


def launch(command: str, *flags: str) -> Records:
    """The user's study has no place for the calibration, which is timed before and after it instead."""
    paces = [calibration.pace() for _ in range(_PACES)]
    with scratch() as folder:
        records = run(folder, command, *own_cases.ARGUMENTS, *flags)
    pace = median([*paces, *(calibration.pace() for _ in range(_PACES))])
    return {own_cases.key(record["case"]): record | {"pace": pace} for record in records}


def sweep() -> Records:
    return launch("sweep", *own_cases.SOLVER_FLAG, f"--repeat={math.ceil(grid.SAMPLES / grid.LAUNCHES)}")
