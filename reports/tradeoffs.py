"""How a verdict changes with the accuracy asked for, and with the number of right-hand sides."""

import math
from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple

from harness import noise
from harness.store.ranking import Finish, Race, finish
from harness.store.records import Solve


def accuracies(verdict: Race) -> list[float]:
    """Return the powers of ten above the cell's relative tolerance, and then that tolerance."""
    goal = verdict.accuracy or 1.0
    return [*(10.0**-power for power in range(1, 17) if 10.0**-power > 1.5 * goal), goal]


def share_of_solve(item: Any, accuracy: float) -> float | None:
    """Return the share of its solve that a solver needed to reach a relative residual, if it ever did."""
    solve: Solve | None = item.record.solve
    if (
        not solve
        or not solve.solve_s
        or not solve.rhs_norm
        or item.status not in ("converged", "not-converged")
    ):
        return None
    if accuracy <= item.relative_tolerance:
        return 1.0 if item.status == "converged" else None
    # The history is the solver's own account, which counts as far as the recomputed residual agrees.
    if solve.residual is None or solve.residual >= accuracy * solve.rhs_norm:
        return None
    steps = zip(solve.history, solve.history_s, strict=True)
    seconds = next((at for norm, at in steps if norm is not None and norm < accuracy * solve.rhs_norm), None)
    return 1.0 if seconds is None else seconds / solve.history_s[-1]


def times_to(verdict: Race, accuracy: float) -> dict[str, noise.Samples]:
    """Return the samples of set-up plus solve, had each solver stopped at `accuracy`."""
    shares = ((item, share_of_solve(item, accuracy)) for item in verdict.items)
    return {
        item.series: item.record.solve.samples(item.record.solve.total_s(share))
        for item, share in shares
        if share is not None
    }


def by_accuracy(verdict: Race) -> dict[float, Finish]:
    return {accuracy: finish(times_to(verdict, accuracy)) for accuracy in accuracies(verdict)}


class Overtaking(NamedTuple):
    """Beyond `solves` right-hand sides, `rival` beats `leader`. `gain` compares their solves alone."""

    leader: str
    rival: str
    solves: float
    interval: noise.Interval | None
    gain: noise.Ratio


def _overtaking(leader: Any, rival: Any) -> Overtaking | None:
    ours, theirs = leader.record.solve, rival.record.solve
    gain = noise.ratio(ours.samples(ours.solve_s), theirs.samples(theirs.solve_s))
    if not gain.is_a_loss():
        return None
    dearer = noise.ratio(theirs.samples(theirs.setup_s), ours.samples(ours.setup_s))

    def solves(setup_ratio: float, solve_ratio: float) -> float:
        saved = median(ours.solve_s) * (1 - 1 / solve_ratio)
        return max(1.0, median(ours.setup_s) * (setup_ratio - 1) / saved) if saved > 0 else math.inf

    interval = None
    if gain.interval and dearer.interval:
        interval = solves(dearer.interval[0], gain.interval[1]), solves(dearer.interval[1], gain.interval[0])
    return Overtaking(leader.series, rival.series, solves(dearer.value, gain.value), interval, gain)


def overtakings(verdict: Race) -> Iterator[Overtaking]:
    """Yield each change of the lead, as one set-up serves more and more solves."""
    field = {item.series: item for item in verdict.items if item.status == "converged"}
    name = min(verdict.fastest, key=lambda name: field[name].total_s, default=None)
    while name:
        leader = field.pop(name)
        found = filter(None, (_overtaking(leader, rival) for rival in field.values()))
        first = min(found, key=lambda overtaking: (overtaking.solves, -overtaking.gain.value), default=None)
        if first:
            yield first
        name = first.rival if first else None
