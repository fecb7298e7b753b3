"""How many samples each solver of a race gets, and in what order."""

import math
import random
import secrets
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from harness.store import noise
from harness.store.records import MEASURED, Record, Solve
from harness.store.validity import is_inaccurate, relative_tolerance
from harness.studies.cases import SolveCase

MAX_SAMPLES = 1000
# Below six samples, a median's interval rests on the times being normal.
_FIRM = 6
# Each round is another chance for a twin to seem beaten, so one is put out only at a lower error rate:
# that of this many times the solvers.
_LOOKS = 3
# A solve so short that this many samples take under a fifth of a second gets them, even as a loser.
_CHEAP_SAMPLES, _CHEAP_SECONDS = 10, 0.2


class Sampled(NamedTuple):
    """A solver's samples so far. `spare_s` is what is left of its time budget.

    It `may_overrun` that budget unless its time limit is near, or the machine is too busy for more to help.
    """

    case: SolveCase
    samples: noise.Samples
    spare_s: float
    may_overrun: bool = False


def first_round_number() -> int:
    """Samples pair up by their rounds' numbers, so each race starts at one that no other has."""
    return secrets.randbits(50)


def orders(count: int) -> Iterator[list[int]]:
    """Yield each round's order. Every second one is the one before backwards, to cancel a steady drift."""
    order, shuffler = list(range(count)), random.Random(0)
    while True:
        yield order
        yield order[::-1]
        order = shuffler.sample(order, count)


def _below_least_count(solver: Sampled) -> bool:
    times = solver.samples.seconds
    cheap = solver.case.precision and solver.spare_s > 0 and sum(times) < _CHEAP_SECONDS
    return len(times) < max(solver.case.repeat, _CHEAP_SAMPLES if cheap else 0)


def _precise(solver: Sampled, over_leader: noise.Ratio, precision: float) -> bool:
    times = solver.samples.seconds
    return (
        len(times) >= _FIRM
        and noise.is_within(noise.median_interval(times), median(times), precision)
        and noise.is_within(over_leader.interval, over_leader.value, precision)
    )


def _is_out(over_leader: noise.Ratio, solvers: int) -> bool:
    judged = over_leader.paired or over_leader.bounded
    return (
        judged
        and over_leader.is_a_loss(_LOOKS * solvers)
        and over_leader.clearly_above(noise.OUT_OF_CONTENTION)
    )


def wanting_more(solvers: Sequence[Sampled], entered: int = 0) -> list[bool]:
    """Say who takes part in the next round. Contenders go on together, so that their samples stay paired.

    `entered` counts those that have left the race too, since the ranking will compare them all.
    """
    leader = min(solvers, key=lambda solver: solver.samples.limits[1])
    contenders, precise, undecided = [], [], False
    for place, solver in enumerate(solvers):
        over_leader = noise.ratio(solver.samples, leader.samples)
        if solver.case.precision and not _is_out(over_leader, max(entered, len(solvers))):
            contenders.append(place)
            precise.append(_precise(solver, over_leader, solver.case.precision))
            undecided |= over_leader.value > noise.OUT_OF_CONTENTION and len(solver.samples.seconds) < _FIRM
    affordable = all(
        solvers[place].spare_s > 0 and len(solvers[place].samples.seconds) < MAX_SAMPLES
        for place in contenders
    )
    # Three samples of slow solvers may use up the budget, and cannot tell a factor of two from a tie.
    affordable |= undecided and all(solvers[place].may_overrun for place in contenders)
    going_on = contenders if affordable and not all(precise) else []
    return [_below_least_count(solver) or place in going_on for place, solver in enumerate(solvers)]


def undisturbed_share(solve: Solve) -> float:
    """Return the part of the first sample's time that was not spent waiting for a core."""
    return max(1 - solve.waited_s[0] / solve.total_s()[0], 0.1) if any(solve.disturbed()) else 1


def projected_s(record: Record, solves: int) -> float | None:
    """Return the time of one set-up and so many solves, or None for a solver that failed.

    For one that was stopped early, it is where its rate of convergence was leading. Time spent waiting for a
    core is left out. So this is an estimate, which steers a search and is never ranked.
    """
    solve = record.solve
    if record.status not in MEASURED or not (solve and solve.rhs_norm) or is_inaccurate(record):
        return None
    share = 1.0
    if record.status != "converged" and (recorded := record.case.recorded) and len(recorded.steps) > 1:
        if record.least_s is None:
            return None
        reached = min(max((solve.residual or math.inf) / solve.rhs_norm, recorded.rtol), 0.999)
        share = (len(solve.steps) - 1 + math.log(reached) / math.log(recorded.rtol)) / len(recorded.steps)
    elif record.status != "converged":
        reached = (solve.residual or math.inf) / solve.rhs_norm
        if solve.reason != "DIVERGED_MAX_IT" or not reached < 0.999:
            return None
        share = math.log(reached) / math.log(relative_tolerance(record) or 1e-300)
    return solve.total_s(solves / share)[0] * undisturbed_share(solve)
