"""Estimating a solver's time on a large system from its runs on two excerpts of it.

An estimate errs on the low side. It only decides which solvers are run at full size, and is never ranked.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from harness.racing.sampling import undisturbed_share
from harness.store.records import Record

# What any run may take, however small its system.
_OVERHEAD_S = 0.01
# Growth that is seen between two small systems is carried on only to this power, since part of it is chance.
_CAUTION = 0.75
# An estimate within this factor of the limit is checked by a second run.
_NARROW = 2.0
_MOST_BIAS = 1.5


class Seen(NamedTuple):
    """A run on an excerpt. If it was `stopped`, its time is a lower bound, and counts as set-up."""

    setup_s: float
    solve_s: float = 0.0
    iterations: int = 1
    stopped: bool = False

    @property
    def total_s(self) -> float:
        return self.setup_s + self.solve_s

    @classmethod
    def of(cls, record: Record | None) -> "Seen | None":
        """Return None for a failure, which may be the excerpt's fault."""
        if record and record.least_s is not None:
            return cls(record.least_s, stopped=True)
        if not (record and record.status == "converged" and (solve := record.solve)):
            return None
        calm = undisturbed_share(solve)
        return cls(calm * solve.setup_s[0], calm * solve.solve_s[0], max(solve.iterations, 1))


def extrapolated(small: Seen, large: Seen, shares: Sequence[float]) -> float:
    """Return the time at the share 1. The set-up and the iterations may grow faster than the size."""
    step = shares[1] / shares[0]
    power = _CAUTION * math.log(1 / shares[1], step)

    def in_proportion(first: float, second: float) -> float:
        slope = min(max(second - first, 0) / (shares[1] - shares[0]), second / shares[1])
        return second + slope * (1 - shares[1])

    def growth(ratio: float) -> float:
        return min(max(ratio, 1), step) ** power

    setup_s = in_proportion(small.setup_s, large.setup_s) * growth(
        large.setup_s / (step * small.setup_s or math.inf)
    )
    iteration_s = in_proportion(small.solve_s / small.iterations, large.solve_s / large.iterations)
    return setup_s + iteration_s * large.iterations * growth(large.iterations / small.iterations)


@dataclass
class Forecast:
    """`run` takes an excerpt's number and a time limit. `shares` has their sizes, as parts of the whole.

    Its estimates are multiplied by `bias`.
    """

    run: Callable[[int, float], Record | None]
    shares: Sequence[float]
    bias: float = 1.0
    _seen: dict[int, Seen | None] = field(default_factory=dict)
    _limits: dict[int, float] = field(default_factory=dict)

    def _look(self, number: int, limit_s: float) -> None:
        earlier, found = self._seen.get(number), Seen.of(self.run(number, limit_s))
        was_faster = earlier and found and not earlier.stopped and earlier.total_s < found.total_s
        self._seen[number], self._limits[number] = earlier if was_faster else found, limit_s

    def _estimate(self, limit_s: float, again: bool) -> float | None:
        found = []
        for number, share in enumerate(self.shares):
            allowed_s, seen = limit_s / self.bias * share + 2 * _OVERHEAD_S, self._seen.get(number)
            if (
                again
                or number not in self._seen
                or (seen and seen.stopped and self._limits[number] < allowed_s)
            ):
                self._look(number, allowed_s)
            if not (seen := self._seen[number]):
                return None
            if (least_s := self.bias * (seen.total_s - _OVERHEAD_S) / share) > limit_s:
                return least_s
            if seen.stopped:  # It was kept waiting for a core.
                return None
            found.append(seen)
        return self.bias * extrapolated(found[0], found[1], self.shares)

    def seconds(self, limit_s: float) -> float | None:
        """Return the estimate, or None if there is none. One above the limit may be only a lower bound."""
        return self._estimate(limit_s, again=False)

    def beyond(self, limit_s: float) -> float | None:
        """Return the estimate if it is above the limit, and no second run has cast doubt on that."""
        found = self.seconds(limit_s)
        if found and limit_s < found < _NARROW * limit_s:
            found = self._estimate(limit_s, again=True)
        return found if found and found > limit_s else None

    def bias_shown_by(self, seconds: float) -> float:
        """Return a bias for all the solvers, now that this one has taken so long at full size.

        An excerpt fits in the caches, which flatters them all. But part of this one's error is its own.
        """
        estimate_s = self.seconds(seconds)
        return min(math.sqrt(max(seconds * self.bias / estimate_s, 1)), _MOST_BIAS) if estimate_s else 1.0
