"""The benchmarks of a user's own study, matrix or recording."""

import math
from statistics import median
from typing import Any

from . import calibration, grid, own_cases, tracked
from .launch import Records, Rounds, converged, run, scratch
from .tracked import Cache, _with

_SOLVES, _SPECTRA = own_cases.keys("solves"), own_cases.keys("spectra")
_PACES = 20


def _axes(keys: list[tuple[str, str]]) -> list[list[str]]:
    return [list(dict.fromkeys(key[place] for key in keys)) for place in (0, 1)]


def _launch(command: str, *flags: str) -> Records:
    """The user's study has no place for the calibration, which is timed before and after it instead."""
    paces = [calibration.pace() for _ in range(_PACES)]
    with scratch() as folder:
        records = run(folder, command, *own_cases.ARGUMENTS, *flags)
    pace = median([*paces, *(calibration.pace() for _ in range(_PACES))])
    return {own_cases.key(record["case"]): record | {"pace": pace} for record in records}


def _sweep() -> Records:
    return _launch("sweep", *own_cases.SOLVER_FLAG, f"--repeat={math.ceil(grid.SAMPLES / grid.LAUNCHES)}")


class Solve(tracked.Solve):
    params = _axes(_SOLVES)
    param_names = ("solver", "case")

    def setup_cache(self) -> Cache:
        return [], Rounds(_sweep)

    def setup(self, cache: Cache, *case: Any) -> None:
        if case not in _SOLVES:
            raise NotImplementedError("the study does not have this case")
        self.records = cache[1]


class Spectrum:
    params = _axes(_SPECTRA)
    param_names = ("preconditioner", "case")

    @_with(timeout=24 * 3600)
    def setup_cache(self) -> Records:
        return _launch("spectra")

    def setup(self, _: Records, *case: Any) -> None:
        if case not in _SPECTRA:
            raise NotImplementedError("the study does not have this case")

    @_with(unit="ratio")
    def track_kappa(self, records: Records, *case: Any) -> float:
        spectrum = converged(records, *case)["spectrum"]
        return spectrum["sigma_max"] / spectrum["sigma_min"]


if not _SOLVES:
    del Solve
if not _SPECTRA:
    del Spectrum
