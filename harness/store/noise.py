"""Telling a difference in time from noise. Every interval is at 95%. docs/timing.md gives the method."""

import functools
import math
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple, TypeVar

from scipy.special import bdtr, stdtrit

K = TypeVar("K")
Interval = tuple[float, float]

# Twins differ by a little through where their memory happens to lie, however many samples are taken.
SMALLEST_DIFFERENCE = 1.03
# A solver that is clearly this much slower than the leader needs no more samples.
OUT_OF_CONTENTION = 1.25
# What a machine's drift can do to times that were not taken in turns, or to a single pair.
DRIFT = 1.6
# A gap that every sample shows, and that needs no allowance for the number of solvers.
_PLAIN_GAP = 2.0
# Trimming fewer rounds than this would leave too few degrees of freedom to show a factor of two.
_TRIMMED, _LEAST_TRIMMED = 0.2, 10
_ERROR_RATE = 0.05


class Samples(NamedTuple):
    """One solver's times, and the undisturbed ones by the round that they were taken in.

    If other programs disturbed most of them, the time without that lies within `bounds`.
    """

    seconds: Sequence[float]
    by_round: Mapping[int, float]
    bounds: Interval | None = None

    @property
    def limits(self) -> Interval:
        """Return the least that the solver can take, and the best estimate of what it does take."""
        return self.bounds or (min(self.seconds), median(self.seconds))


class Ratio(NamedTuple):
    """A ratio of times. It is not below `least`: in any sample or, if it is `bounded`, without disturbance.

    Its logarithm has the standard error `spread`, with so many degrees of `freedom`. It has no `interval`
    where it rests on `least` alone.
    """

    value: float
    interval: Interval | None
    least: float
    paired: bool = False
    bounded: bool = False
    freedom: float = 1.0
    spread: float = 0.0

    def clearly_above(self, level: float) -> bool:
        return self.interval[0] > level if self.interval else self.value > level * OUT_OF_CONTENTION

    def is_a_loss(self, solvers: int = 2) -> bool:
        """Say whether the numerator is really the slower, among so many solvers that are all compared.

        The error rate is shared among their pairs by Bonferroni's rule.
        """
        if not self.interval:
            return self.least > DRIFT
        if self.least > _PLAIN_GAP and self.interval[0] > OUT_OF_CONTENTION:
            return True
        rate = _ERROR_RATE / math.comb(max(solvers, 2), 2)
        lowest, _ = _around(math.log(self.value), self.freedom, self.spread, rate)
        return lowest > (SMALLEST_DIFFERENCE if self.paired else DRIFT)


def _logs(times: Sequence[float]) -> list[float]:
    return [math.log(max(seconds, 1e-12)) for seconds in times]


def variance(values: Sequence[float]) -> float:
    """The standard library's works in exact fractions, which would take a third of a large report's time."""
    mean = math.fsum(values) / len(values)
    return math.fsum([(value - mean) ** 2 for value in values]) / (len(values) - 1)


def _around(centre: float, freedom: float, spread: float, rate: float = _ERROR_RATE) -> Interval:
    margin = min(float(stdtrit(freedom, 1 - rate / 2)) * spread, 50.0) if spread > 1e-15 else 0.0
    return math.exp(centre - margin), math.exp(centre + margin)


def _estimate(centre: float, freedom: float, spread: float, logs: Interval, paired: bool) -> Ratio:
    """Return a ratio whose samples' logarithms lie in the range `logs`.

    Two or three samples have a very wide interval. Where they are all further above 1 than they are apart,
    the smallest says more, and stands alone.
    """
    interval, least = _around(centre, freedom, spread), math.exp(logs[0])
    by_range = least > _PLAIN_GAP and interval[0] <= OUT_OF_CONTENTION and logs[0] > logs[1] - logs[0]
    return Ratio(math.exp(centre), None if by_range else interval, least, paired, False, freedom, spread)


@functools.cache
def _left_out(count: int) -> int:
    """Return how many of the smallest samples lie below the median's interval, or −1 if none can."""
    return sum(bdtr(below, count, 0.5) <= 0.025 for below in range(count // 2)) - 1


def median_interval(times: Sequence[float], centre: float | None = None) -> Interval | None:
    """Return the median's interval, by order statistics. Under six samples have none, and get Student's."""
    if len(times) < 2:
        return None
    centre = median(times) if centre is None else centre
    if (skip := _left_out(len(times))) < 0:
        return _around(_logs([centre])[0], len(times) - 1, math.sqrt(variance(_logs(times)) / len(times)))
    ordered = sorted(times)
    return min(ordered[skip], centre), max(ordered[-1 - skip], centre)


def is_within(interval: Interval | None, centre: float, fraction: float) -> bool:
    return bool(
        interval and (1 - fraction) * centre <= interval[0] and interval[1] <= (1 + fraction) * centre
    )


class _Logs(NamedTuple):
    """The logarithms of some times. `squared_error` is that of their mean."""

    freedom: int
    mean: float
    squared_error: float
    least: float
    most: float


@functools.lru_cache(maxsize=256)
def _logs_of(*times: float) -> _Logs:
    """It is kept, because a ranking compares each solver's times several times."""
    logs = _logs(times)
    squared_error = variance(logs) / len(logs) if len(logs) > 1 else math.nan
    return _Logs(len(logs) - 1, fmean(logs), squared_error, min(logs), max(logs))


def unpaired_ratio(after: Sequence[float], before: Sequence[float]) -> Ratio:
    """Compare two sets of times by Welch's t interval on their logarithms."""
    new, old = _logs_of(*after), _logs_of(*before)
    centre, extremes = new.mean - old.mean, (new.least - old.most, new.most - old.least)
    if not (new.freedom and old.freedom):
        return Ratio(math.exp(centre), None, math.exp(extremes[0]))
    total = new.squared_error + old.squared_error
    shares = new.squared_error**2 / new.freedom + old.squared_error**2 / old.freedom
    return _estimate(centre, total**2 / shares if shares else 1, math.sqrt(total), extremes, paired=False)


def ratio(after: Samples, before: Samples) -> Ratio:
    """Compare round by round: the trimmed mean of the log ratios, with Tukey and McLaughlin's interval.

    SciPy's `trimmed_mean_ci` gives the same, but too slowly to run between two short samples.
    """
    if after.bounds or before.bounds:
        low, high = (limit / max(before.limits[1], 1e-12) for limit in after.limits)
        return Ratio(high, None, low, bounded=True)
    rounds = [number for number in after.by_round if number in before.by_round]
    logs = sorted(_logs([after.by_round[number] / max(before.by_round[number], 1e-12) for number in rounds]))
    if len(rounds) == len(after.seconds) == 1:
        return Ratio(math.exp(logs[0]), None, math.exp(logs[0]))
    if len(rounds) < 2:
        return unpaired_ratio(after.seconds, before.seconds)
    cut = int(_TRIMMED * len(logs)) if len(logs) >= _LEAST_TRIMMED else 0
    kept = logs[cut : len(logs) - cut]
    winsorised = [kept[0]] * cut + kept + [kept[-1]] * cut
    spread = math.sqrt(variance(winsorised) * len(logs)) / len(kept)
    return _estimate(fmean(kept), len(kept) - 1, spread, (logs[0], logs[-1]), paired=True)


def ratios_to_fastest(field: Mapping[K, Samples]) -> tuple[K, dict[K, Ratio]]:
    """Return the one with the least median, and each one's ratio to it, with the fastest first.

    Medians may be over different rounds, so the ratios decide the order.
    """
    pace = min(field, key=lambda name: field[name].limits[1])
    ratios = {name: ratio(samples, field[pace]) for name, samples in field.items()}
    return pace, dict(sorted(ratios.items(), key=lambda item: item[1].value))


def by_speed(field: Mapping[str, Samples]) -> list[str]:
    return list(ratios_to_fastest(field)[1]) if field else []


def margin(centre: float, interval: Interval) -> str:
    """Write an interval briefly: as ±5% if it is narrow, and otherwise by its ends, as it is lopsided."""
    share = max(abs(end / centre - 1) for end in interval)
    return (
        f"±{share:.0%}"
        if share <= 0.25
        else f"({float(f'{interval[0]:.2g}'):g}–{float(f'{interval[1]:.2g}'):g})"
    )
