"""Times, work, memory and κ_T over solver × mesh × ν × ranks, on `horizontal`."""

from typing import Any

from . import grid, own_cases, tracked
from .launch import converged, known, measure
from .tracked import Cache, _with


def _skip_if_unknown(cache: Cache, name: str) -> None:
    if name not in cache[0]:
        raise NotImplementedError(f"this commit has no {name}")


class Solve(tracked.Solve):
    params = (grid.SOLVERS, grid.MESHES, grid.NUS, grid.RANKS)
    param_names = ("solver", "mesh", "nu", "ranks")

    @_with(timeout=24 * 3600)
    def setup_cache(self) -> Cache:
        solvers = known(grid.SOLVERS)
        return solvers, measure("sweep", "--solver", solvers, f"--repeat={grid.SAMPLES}")

    def setup(self, cache: Cache, *case: Any) -> None:
        _skip_if_unknown(cache, case[0])
        self.records = cache[1]


class Spectrum:
    params = (["gamg"], grid.MESHES, grid.NUS, grid.RANKS)
    param_names = ("preconditioner", "mesh", "nu", "ranks")

    @_with(timeout=24 * 3600)
    def setup_cache(self) -> Cache:
        preconditioners = known(["gamg"])
        return preconditioners, measure("spectra", "--preconditioner", preconditioners)

    def setup(self, cache: Cache, *case: Any) -> None:
        _skip_if_unknown(cache, case[0])

    @_with(unit="ratio")
    def track_kappa(self, cache: Cache, *case: Any) -> float:
        spectrum = converged(cache[1], *case)["spectrum"]
        return spectrum["sigma_max"] / spectrum["sigma_min"]


if own_cases.ARGUMENTS:
    del Solve, Spectrum
