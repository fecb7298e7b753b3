"""What is tracked of a solve. asv drops a method's history if its text or its class's name changes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from .launch import converged

F = TypeVar("F", bound=Callable[..., Any])
Cache = tuple[list[str], Any]


def _with(**attributes: object) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        vars(function).update(attributes)
        return function

    return decorate


class Solve(ABC):
    """The harness times the solver between barriers, so Python's start-up is in no sample."""

    timeout = 24 * 3600
    records: Any

    @abstractmethod
    def setup(self, cache: Cache, *case: Any) -> None:
        """Set `records`, or raise NotImplementedError for a case that asv is to skip."""

    def _solve(self, case: tuple[Any, ...]) -> dict[str, Any]:
        return converged(self.records, *case)["solve"]

    def _samples(self, case: tuple[Any, ...], *phases: str) -> dict[str, Any]:
        return self.records.next_samples(case, *phases)

    def _counted(self, case: tuple[Any, ...], name: str) -> float:
        """Return one of PETSc's counts for the solve, or a skip for a commit that does not store it."""
        count = (self._solve(case).get("traffic") or {}).get(name)
        return math.nan if count is None else count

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

    @_with(unit="flops")
    def track_flops(self, _: Cache, *case: Any) -> float:
        return self._counted(case, "flops")

    @_with(unit="messages")
    def track_messages(self, _: Cache, *case: Any) -> float:
        return self._counted(case, "messages")

    @_with(unit="reductions")
    def track_reductions(self, _: Cache, *case: Any) -> float:
        return self._counted(case, "reductions")
