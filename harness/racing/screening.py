"""Finding out cheaply which of the solvers that we picked have clearly lost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from harness.racing.sampling import projected_s
from harness.store import noise
from harness.store.records import Record
from harness.store.validity import is_inaccurate

# A solver is stopped at this many times the best time so far, but never before so many seconds.
_BEHIND, _LEAST_S = 2.0, 0.05
# Until one has converged, each gets the time of so many products with A, and three times more in each pass.
_FIRST_PRODUCTS, _GROWTH = 3000, 3
# If only direct solvers have converged, the iterative ones get this many times the best time between them.
_FOR_AN_ITERATIVE_SOLVER = 25


def solved_s(record: Record) -> float:
    """Return the time of the solver's first sample, or infinity if it has no accurate solution."""
    solved = record.status == "converged" and record.solve and not is_inaccurate(record)
    return record.solve.total_s()[0] if solved and record.solve else math.inf


@dataclass
class Entrant:
    """`attempt` runs the solver for up to so many seconds, and gives None if it cannot be run at all."""

    attempt: Callable[[float], Record | None]
    last: Record | None = None
    limit_s: float = 0.0

    def run(self, limit_s: float) -> float:
        self.limit_s = limit_s
        self.last = self.attempt(limit_s)
        return solved_s(self.last) if self.last else math.inf

    @property
    def least_s(self) -> float | None:
        """Return the time that it takes at least, if it was stopped."""
        return self.last.least_s if self.last else None

    def expected_s(self) -> float:
        """Return where its rate of convergence was leading. A set-up that was stopped shows no rate."""
        assert self.last
        return (projected_s(self.last, 1) or math.inf) if self.last.solve else _GROWTH * self.limit_s


def _has_iterative_solution(records: Sequence[Record | None]) -> bool:
    return any(
        each and solved_s(each) < math.inf and not each.case.solver_spec.is_direct() for each in records
    )


def screen(candidates: Sequence[Entrant], named: Sequence[Record], product_s: float) -> None:
    """Run each candidate until it has ended or has clearly lost."""
    best_s, allowed_s = min(map(solved_s, named), default=math.inf), _FIRST_PRODUCTS * product_s
    undecided = list(candidates)
    while undecided:
        for each in undecided:
            limit_s = max(min(allowed_s, _BEHIND * best_s), _LEAST_S, 1.5 * each.limit_s)
            best_s = min(best_s, each.run(limit_s))
        undecided = [
            each for each in undecided if each.least_s is not None and each.least_s < noise.DRIFT * best_s
        ]
        undecided.sort(key=Entrant.expected_s)
        allowed_s *= _GROWTH

    spare_s = _FOR_AN_ITERATIVE_SOLVER * max(best_s, _LEAST_S)
    while not _has_iterative_solution([*named, *(each.last for each in candidates)]):
        hopeful = [
            each
            for each in candidates
            if each.last and each.least_s is not None and not each.last.case.solver_spec.is_direct()
            if 2 * each.limit_s < spare_s
        ]
        if not hopeful:
            break
        each = min(hopeful, key=Entrant.expected_s)
        each.run(min(max(1.5 * each.expected_s(), 2 * each.limit_s), 4 * each.limit_s, spare_s))
        spare_s -= each.limit_s
