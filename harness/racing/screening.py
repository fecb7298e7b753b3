"""Finding out cheaply which of the solvers that we picked have clearly lost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from harness.racing.forecast import Forecast
from harness.racing.sampling import projected_s
from harness.store import noise
from harness.store.records import Record
from harness.store.validity import is_inaccurate


class _Margins(NamedTuple):
    """Multiples of the best time so far.

    A solver is stopped at `limit`, and has `lost` if it has computed for so long. It is not run if its
    `estimate` is higher. If only direct solvers have converged, the `iterative` ones get so much in all.
    """

    limit: float
    lost: float
    estimate: float
    iterative: float


# A race is large if it has forecasts. There each run is costly, and long enough to average out most noise.
_SMALL, _LARGE = _Margins(2.0, noise.DRIFT, math.inf, 25), _Margins(1.35, 1.15, 1.0, 10)
# No solver is stopped before so many seconds.
_LEAST_S = 0.05
# Until one has converged, each gets the time of so many products with A, and three times more in each pass.
_FIRST_PRODUCTS, _GROWTH = 3000, 3


def solved_s(record: Record) -> float:
    """Return the time of the solver's first sample, or infinity if it has no accurate solution."""
    solved = record.status == "converged" and record.solve and not is_inaccurate(record)
    return record.solve.total_s()[0] if solved and record.solve else math.inf


@dataclass
class Entrant:
    """`attempt` runs the solver for up to so many seconds, and gives None if it cannot be run at all.

    If its `forecast` has ruled it out, `estimate_s` is what that gave.
    """

    attempt: Callable[[float], Record | None]
    forecast: Forecast | None = None
    is_direct: bool = False
    last: Record | None = None
    limit_s: float = 0.0
    estimate_s: float | None = None

    def run(self, limit_s: float, hopeless_s: float = math.inf) -> float:
        """It is not run if its forecast is above either limit."""
        if self.forecast and not self.last:
            self.estimate_s = self.forecast.beyond(min(limit_s, hopeless_s))
            if self.estimate_s:
                return math.inf
        self.limit_s = limit_s
        self.last = self.attempt(limit_s)
        return solved_s(self.last) if self.last else math.inf

    @property
    def least_s(self) -> float | None:
        """Return the time that it takes at least, if it was stopped."""
        return self.last.least_s if self.last else None

    def may_win(self, best_s: float, margins: _Margins) -> bool:
        """Say whether it has yet to converge, fail, or take clearly longer than this."""
        if self.estimate_s:
            return self.estimate_s <= margins.estimate * best_s
        return self.least_s is not None and self.least_s < margins.lost * best_s

    def expected_s(self) -> float:
        """Return where its rate of convergence was leading. A set-up that was stopped shows no rate."""
        if self.estimate_s:
            return self.estimate_s
        assert self.last
        return (projected_s(self.last, 1) or math.inf) if self.last.solve else _GROWTH * self.limit_s


def _has_iterative_solution(records: Sequence[Record | None]) -> bool:
    return any(
        each and solved_s(each) < math.inf and not each.case.solver_spec.is_direct() for each in records
    )


def _likely_winners_first(candidates: Sequence[Entrant], limit_s: float) -> list[Entrant]:
    """Those with no estimate come last. They keep their order."""
    estimates = []
    for each in candidates:
        estimates.append((each.forecast and each.forecast.seconds(limit_s)) or math.inf)
        limit_s = min(limit_s, _SMALL.limit * estimates[-1])
    return [candidates[place] for place in sorted(range(len(candidates)), key=estimates.__getitem__)]


def _find_an_iterative_solver(candidates: Sequence[Entrant], named: Sequence[Record], spare_s: float) -> None:
    hopeful = [each for each in candidates if not each.is_direct]
    while not _has_iterative_solution([*named, *(each.last for each in candidates)]):
        for each in (each for each in hopeful if each.estimate_s and each.forecast):
            each.estimate_s = (each.forecast and each.forecast.seconds(spare_s / 2)) or each.estimate_s
        hopeful = [
            each
            for each in hopeful
            if (each.estimate_s or each.least_s is not None)
            and 2 * (each.estimate_s or each.limit_s) < spare_s
        ]
        if not hopeful:
            break
        each = min(hopeful, key=Entrant.expected_s)
        if each.estimate_s:
            limit_s, each.forecast, each.estimate_s = 3 * each.estimate_s, None, None
        else:
            limit_s = min(max(1.5 * each.expected_s(), 2 * each.limit_s), 4 * each.limit_s)
        each.run(min(limit_s, spare_s))
        spare_s -= each.limit_s


def screen(
    candidates: Sequence[Entrant],
    named: Sequence[Record],
    product_s: float,
    leads: Callable[[Record], None] = lambda _: None,
) -> None:
    """Run each candidate until it has ended or has clearly lost. `leads` hears of each new leader."""
    best_s, allowed_s = min(map(solved_s, named), default=math.inf), _FIRST_PRODUCTS * product_s
    margins = _LARGE if any(each.forecast for each in candidates) else _SMALL
    undecided = _likely_winners_first(candidates, min(allowed_s, _SMALL.limit * best_s))
    while undecided:
        for each in undecided:
            limit_s = max(min(allowed_s, margins.limit * best_s), _LEAST_S, 1.5 * each.limit_s)
            if (seconds := each.run(limit_s, margins.estimate * best_s)) < best_s and each.last:
                best_s = seconds
                leads(each.last)
                bias = each.forecast.bias_shown_by(seconds) if each.forecast else 1.0
                for forecast in filter(None, (other.forecast for other in undecided)):
                    forecast.bias = bias
        undecided = sorted(
            (each for each in undecided if each.may_win(best_s, margins)), key=Entrant.expected_s
        )
        allowed_s *= _GROWTH
    _find_an_iterative_solver(candidates, named, margins.iterative * max(best_s, _LEAST_S))
