"""Finding out cheaply which of the solvers that we picked have clearly lost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from harness.store import noise
from harness.store.records import Record
from harness.store.validity import is_inaccurate
from harness.timing.rules.forecast import Forecast
from harness.timing.rules.sampling import projected_s


class _Margins(NamedTuple):
    """Multiples of the best time so far.

    A solver is stopped at `limit`, and has `lost` if it has computed for so long. If only direct solvers have
    converged, the `iterative` ones get so much in all.
    """

    limit: float
    lost: float
    iterative: float


_SMALL, _LARGE = _Margins(2.0, noise.DRIFT, 25), _Margins(1.35, 1.15, 10)
# No solver is stopped before so many seconds.
_LEAST_S = 0.05
# Until one has converged, each gets the time of so many products with A, and three times more in each pass.
_FIRST_PRODUCTS, _GROWTH = 1500, 3
# The set-ups that cannot be stopped, and seem to outlast the best time, get so many times that in all, but
# no fewer than so many seconds.
_LONG_SETUPS, _LONG_SETUPS_LEAST_S = 15, 10


def solved_s(record: Record) -> float:
    """Return the time of the solver's first sample, or infinity if it has no accurate solution."""
    solved = record.status == "converged" and record.solve and not is_inaccurate(record)
    return record.solve.total_s()[0] if solved and record.solve else math.inf


@dataclass
class Entrant:
    """`attempt` runs the solver for up to so many seconds, and gives None if it cannot be run at all.

    A solver has a `forecast` if its set-up cannot be stopped. While that keeps it from its first attempt,
    `setup_s` is the estimate. It `was_late` if it converged, but only after others would have been stopped.
    """

    attempt: Callable[[float], Record | None]
    forecast: Forecast | None = None
    is_direct: bool = False
    last: Record | None = None
    limit_s: float = 0.0
    setup_s: float | None = None
    was_late: bool = False

    def run(self, limit_s: float, setup_limit_s: float = 0.0) -> float:
        """It has to wait if its set-up seems to take longer than both limits."""
        if self.forecast and not self.last:
            most_s = max(limit_s, setup_limit_s)
            if (setup_s := self.forecast.setup_s(most_s)) > most_s:
                self.setup_s = setup_s
                return math.inf
        self.limit_s, self.setup_s = limit_s, None
        self.last = self.attempt(limit_s)
        return solved_s(self.last) if self.last else math.inf

    @property
    def least_s(self) -> float | None:
        """Return the time that it takes at least, if it was stopped."""
        return self.last.least_s if self.last and self.last.status != "converged" else None

    def may_win(self, best_s: float, margins: _Margins) -> bool:
        """Say whether it has yet to converge, fail, or take clearly longer than this."""
        return bool(self.setup_s) or (self.least_s is not None and self.least_s < margins.lost * best_s)

    def expected_s(self) -> float:
        """Return where its rate of convergence was leading. A set-up that was stopped shows no rate."""
        if self.setup_s:
            return self.setup_s
        assert self.last
        return (projected_s(self.last, 1) or math.inf) if self.last.solve else _GROWTH * self.limit_s


def _has_iterative_solution(records: Sequence[Record | None]) -> bool:
    return any(
        each and solved_s(each) < math.inf and not each.case.solver_spec.is_direct() for each in records
    )


def _find_an_iterative_solver(candidates: Sequence[Entrant], named: Sequence[Record], spare_s: float) -> None:
    hopeful = [each for each in candidates if not each.is_direct]
    while not _has_iterative_solution([*named, *(each.last for each in candidates)]):
        hopeful = [each for each in hopeful if each.least_s is not None and 2 * each.limit_s < spare_s]
        if not hopeful:
            break
        each = min(hopeful, key=Entrant.expected_s)
        each.run(min(max(1.5 * each.expected_s(), 2 * each.limit_s), 4 * each.limit_s, spare_s))
        spare_s -= each.limit_s


def _mark_the_late(candidates: Sequence[Entrant], limit_s: float) -> None:
    """Timing them again would cost much, and change nothing. The best iterative solver is still wanted."""
    solved = [(each, each.last) for each in candidates if each.last and solved_s(each.last) < math.inf]
    iterative_s = min((solved_s(last) for each, last in solved if not each.is_direct), default=math.inf)
    for each, last in solved:
        each.was_late = (last.least_s or 0) > limit_s and solved_s(last) != iterative_s


def screen(
    candidates: Sequence[Entrant],
    named: Sequence[Record],
    product_s: float,
    leads: Callable[[Record], None] = lambda _: None,
    is_large: bool = False,
) -> None:
    """Run each candidate until it has ended or has clearly lost. `leads` hears of each new leader.

    Those that keep their `setup_s` were never run, because there was no time for their set-ups.
    """
    best_s, allowed_s = min(map(solved_s, named), default=math.inf), _FIRST_PRODUCTS * product_s
    margins = _LARGE if is_large else _SMALL

    def is_led() -> bool:
        """Say whether the leader sets the limit. A slow one may yet be beaten much sooner."""
        return margins.limit * best_s <= _GROWTH * allowed_s

    def run(each: Entrant, setup_limit_s: float = 0.0) -> None:
        nonlocal best_s
        limit_s = max(margins.limit * best_s if is_led() else allowed_s, _LEAST_S, 1.5 * each.limit_s)
        if (seconds := each.run(limit_s, setup_limit_s)) < best_s and each.last:
            best_s = seconds
            leads(each.last)

    undecided, spent_s = list(candidates), 0.0
    while undecided:
        for each in undecided:
            if each.setup_s and is_led():  # The limit will grow no more, so this is its last chance.
                run(each, max(_LONG_SETUPS * best_s, _LONG_SETUPS_LEAST_S) - spent_s)
                spent_s += each.least_s or 0
                undecided = [other for other in undecided if not (other is each and each.setup_s)]
            else:
                run(each)
        undecided = sorted(
            (each for each in undecided if each.may_win(best_s, margins)), key=Entrant.expected_s
        )
        allowed_s *= _GROWTH
    _find_an_iterative_solver(candidates, named, margins.iterative * max(best_s, _LEAST_S))
    if is_large:
        _mark_the_late(candidates, max(margins.limit * best_s, _LEAST_S))
