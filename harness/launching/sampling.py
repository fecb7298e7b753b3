"""How many samples each solver of a race gets, and in what order."""

import random
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from harness import noise
from harness.studies.cases import Case

MAX_SAMPLES = 1000
# Below six samples, a median's interval rests on the times being normal.
_FIRM = 6
# A solve so short that this many samples take under a fifth of a second gets them, even as a loser.
_CHEAP_SAMPLES, _CHEAP_SECONDS = 10, 0.2


class Tally(NamedTuple):
    """A solver's samples so far. `spare_s` is what is left of its time budget."""

    case: Case
    samples: noise.Samples
    spare_s: float


def orders(count: int) -> Iterator[list[int]]:
    """Yield each round's order. Every second one is the one before backwards, to cancel a steady drift."""
    order, shuffler = list(range(count)), random.Random(0)
    while True:
        yield order
        yield order[::-1]
        order = shuffler.sample(order, count)


def _owed(tally: Tally) -> bool:
    times = tally.samples.seconds
    cheap = tally.case.precision and tally.spare_s > 0 and sum(times) < _CHEAP_SECONDS
    return len(times) < max(tally.case.repeat, _CHEAP_SAMPLES if cheap else 0)


def _precise(tally: Tally, over_leader: noise.Ratio, precision: float) -> bool:
    times = tally.samples.seconds
    return (
        len(times) >= _FIRM
        and noise.is_within(noise.median_interval(times), median(times), precision)
        and noise.is_within(over_leader.interval, over_leader.value, precision)
    )


def wanting_more(tallies: Sequence[Tally]) -> list[bool]:
    """Say who takes part in the next round. Contenders go on together, so that their samples stay paired."""
    leader = min(tallies, key=lambda tally: median(tally.samples.seconds))
    contenders, precise = [], []
    for place, tally in enumerate(tallies):
        over_leader = noise.ratio(tally.samples, leader.samples)
        if tally.case.precision and not (over_leader.paired and over_leader.clearly_above(noise.STEADY_GAP)):
            contenders.append(place)
            precise.append(_precise(tally, over_leader, tally.case.precision))
    affordable = all(
        tallies[place].spare_s > 0 and len(tallies[place].samples.seconds) < MAX_SAMPLES
        for place in contenders
    )
    going_on = contenders if affordable and not all(precise) else []
    return [_owed(tally) or place in going_on for place, tally in enumerate(tallies)]
