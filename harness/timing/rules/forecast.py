"""Estimating a solver's set-up on a large system from its set-ups on two excerpts of it.

On several ranks a set-up cannot be stopped, so this says whether one can be risked. It never shows that a
solver has lost.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

# What any set-up may take, however small its system.
_OVERHEAD_S = 0.01
# The work of a factorisation in three dimensions grows with the square of the size.
_STEEPEST = 2


@dataclass
class Forecast:
    """`set_up` takes an excerpt's number and gives the seconds, or None if it fails there.

    `shares` has the excerpts' sizes, as parts of the whole.
    """

    set_up: Callable[[int], float | None]
    shares: Sequence[float]
    _seen: dict[int, float] = field(default_factory=dict)

    def _seconds(self, number: int) -> float:
        if number not in self._seen:
            self._seen[number] = max((self.set_up(number) or 0) - _OVERHEAD_S, 0)
        return self._seen[number]

    def setup_s(self, limit_s: float) -> float:
        """Return the estimate. If the smaller excerpt puts it above the limit, the larger is left alone."""
        if (least_s := self._seconds(0) / self.shares[0]) > limit_s and 1 not in self._seen:
            return least_s
        small_s, large_s = max(self._seconds(0), _OVERHEAD_S), max(self._seconds(1), _OVERHEAD_S / 10)
        power = math.log(large_s / small_s, self.shares[1] / self.shares[0])
        return large_s / self.shares[1] ** min(max(power, 1), _STEEPEST)
