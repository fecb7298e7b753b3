"""Telling a difference in time from noise. Every interval is at 95%. docs/timing.md gives the method."""

import functools
import math
from collections.abc import Mapping, Sequence
from statistics import fmean, median, variance
from typing import NamedTuple

from scipy.special import bdtr, stdtrit

Interval = tuple[float, float]

# Twins differ by a little through where their memory happens to lie, however many samples are taken.
SMALLEST_DIFFERENCE = 1.03
# A gap that every round shows, which a few rounds' wide interval would hide.
STEADY_GAP = 1.25
# What a machine's drift can do to times that were not taken in turns, or to a single pair.
DRIFT = 1.6
_TRIMMED = 0.2


class Samples(NamedTuple):
    """One solver's times, and the undisturbed ones by the round that they were taken in."""

    seconds: Sequence[float]
    by_round: Mapping[int, float]


class Ratio(NamedTuple):
    """A ratio of times. It has an interval from two samples on. No sample of it is below `least`."""

    value: float
    interval: Interval | None
    least: float
    paired: bool = False

    def clearly_above(self, level: float) -> bool:
        return self.interval[0] > level if self.interval else self.value > level * STEADY_GAP

    def is_a_loss(self) -> bool:
        """Say whether the numerator is really the slower."""
        if not (self.paired and self.interval):
            return self.least > DRIFT or bool(self.interval and self.interval[0] > DRIFT)
        return self.least > STEADY_GAP or self.interval[0] > SMALLEST_DIFFERENCE


def _logs(times: Sequence[float]) -> list[float]:
    return [math.log(max(seconds, 1e-12)) for seconds in times]


def _around(centre: float, freedom: float, spread: float) -> Interval:
    margin = min(float(stdtrit(freedom, 0.975)) * spread, 50.0) if spread > 1e-15 else 0.0
    return math.exp(centre - margin), math.exp(centre + margin)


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


def unpaired_ratio(after: Sequence[float], before: Sequence[float]) -> Ratio:
    """Compare two sets of times by Welch's t interval on their logarithms."""
    logs = _logs(after), _logs(before)
    centre, least = fmean(logs[0]) - fmean(logs[1]), math.exp(min(logs[0]) - max(logs[1]))
    if min(map(len, logs)) < 2:
        return Ratio(math.exp(centre), None, least)
    spreads = [variance(side) / len(side) for side in logs]
    shares = sum(s**2 / (len(side) - 1) for s, side in zip(spreads, logs, strict=True))
    freedom = sum(spreads) ** 2 / shares if shares else 1
    return Ratio(math.exp(centre), _around(centre, freedom, math.sqrt(sum(spreads))), least)


def ratio(after: Samples, before: Samples) -> Ratio:
    """Compare round by round: the trimmed mean of the log ratios, with Tukey and McLaughlin's interval.

    SciPy's `trimmed_mean_ci` gives the same, but too slowly to run between two short samples.
    """
    rounds = [number for number in after.by_round if number in before.by_round]
    if len(rounds) < 2:
        return unpaired_ratio(after.seconds, before.seconds)
    logs = sorted(_logs([after.by_round[number] / max(before.by_round[number], 1e-12) for number in rounds]))
    cut = int(_TRIMMED * len(logs))
    kept = logs[cut : len(logs) - cut]
    winsorised = [kept[0]] * cut + kept + [kept[-1]] * cut
    spread = math.sqrt(variance(winsorised) * len(logs)) / len(kept)
    return Ratio(math.exp(fmean(kept)), _around(fmean(kept), len(kept) - 1, spread), math.exp(logs[0]), True)


def by_speed(field: Mapping[str, Samples]) -> list[str]:
    """Return the names, fastest first. Medians may be over different rounds, so ratios to one decide."""
    if not field:
        return []
    pace = min(field.values(), key=lambda samples: median(samples.seconds))
    return sorted(field, key=lambda name: ratio(field[name], pace).value)
