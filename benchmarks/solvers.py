"""Times, work, memory and κ_T over solver × mesh × ν × ranks, on `horizontal`."""

from collections.abc import Callable
from typing import Any, TypeVar

from . import grid
from .launch import Records, converged, known, measure

F = TypeVar("F", bound=Callable[..., Any])
Cache = tuple[list[str], Records]


def _with(**attributes: object) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        vars(function).update(attributes)
        return function

    return decorate


def _skip_if_unknown(cache: Cache, name: str) -> None:
    if name not in cache[0]:
        raise NotImplementedError(f"this commit has no {name}")


class Solve:
    """The harness times the solver between barriers, so Python's start-up is in no sample."""

    params = (grid.SOLVERS, grid.MESHES, grid.NUS, grid.RANKS)
    param_names = ("solver", "mesh", "nu", "ranks")

    @_with(timeout=24 * 3600)
    def setup_cache(self) -> Cache:
        solvers = known(grid.SOLVERS)
        return solvers, measure("sweep", "--solver", solvers, f"--repeat={grid.SAMPLES}")

    def setup(self, cache: Cache, *case: Any) -> None:
        _skip_if_unknown(cache, case[0])
        self.records = cache[1]

    def _solve(self, case: tuple[Any, ...]) -> dict[str, Any]:
        return converged(self.records, *case)["solve"]

    def _samples(self, case: tuple[Any, ...], *phases: str) -> dict[str, Any]:
        record = converged(self.records, *case)
        if record["provenance"]["oversubscribed"]:
            return {"samples": [float("nan")], "number": 1}  # More ranks than cores: a skip, not a time.
        return {
            "samples": [sum(parts) for parts in zip(*map(record["solve"].get, phases), strict=True)],
            "number": 1,
        }

    @_with(unit="seconds")
    def track_setup_time(self, _: Cache, *case: Any) -> dict[str, Any]:
        return self._samples(case, "setup_s")

    @_with(unit="seconds")
    def track_solve_time(self, _: Cache, *case: Any) -> dict[str, Any]:
        return self._samples(case, "solve_s")

    @_with(unit="seconds")
    def track_total_time(self, _: Cache, *case: Any) -> dict[str, Any]:
        return self._samples(case, "setup_s", "solve_s")

    @_with(unit="iterations")
    def track_iterations(self, _: Cache, *case: Any) -> int:
        return self._solve(case)["iterations"]

    @_with(unit="solves")
    def track_riesz_solves(self, _: Cache, *case: Any) -> int:
        return self._solve(case)["riesz_solves"] or 0

    @_with(unit="MB")
    def track_peak_memory(self, _: Cache, *case: Any) -> float:
        return converged(self.records, *case)["peak_memory_mb"]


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
