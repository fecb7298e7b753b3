"""The benchmarks of a user's own study, matrix or recording."""

from typing import Any

from . import own_cases, tracked
from .launch import Records, Rounds, converged
from .own_launch import launch as _launch
from .own_launch import sweep as _sweep
from .tracked import Cache, _with

_SOLVES, _SPECTRA = own_cases.keys("solves"), own_cases.keys("spectra")


def _axes(keys: list[tuple[str, str]]) -> list[list[str]]:
    return [list(dict.fromkeys(key[place] for key in keys)) for place in (0, 1)]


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
