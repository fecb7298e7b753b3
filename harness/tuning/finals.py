"""Racing the search's best solvers afresh against the built-in ones, so that luck is never called a gain."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from harness.store import noise
from harness.store.dataset import Dataset
from harness.store.ranking import races
from harness.store.records import Record
from harness.store.search_summary import Finalist
from harness.tuning.journal import Trial
from harness.tuning.search import Search

# So many candidates of each kind get into the finals, if they take at most so many times the best time.
EACH, IN_REACH = 3, 1.6


class Candidate(NamedTuple):
    """`table` defines it, and `seconds` is its time in the search."""

    name: str
    table: dict[str, Any]
    seconds: float
    tuned: bool
    direct: bool


def without_unused(trial: Trial) -> dict[str, Any]:
    """Return the solver's table without the options that PETSc never read."""
    options = {
        name: value for name, value in trial.table["options"].items() if name not in trial.result.unused
    }
    return {key: value for key, value in (trial.table | {"options": options}).items() if value != {}}


def leaders(field: list[Candidate]) -> list[Candidate]:
    """Return the first few. One that is far behind the best iterative solver would only cost samples."""
    best_s = min((each.seconds for each in field if not each.direct), default=math.inf)
    return [
        each
        for each in sorted(field, key=lambda each: each.seconds)[:EACH]
        if each.seconds <= IN_REACH * best_s
    ]


def candidates(search: Search) -> tuple[list[Candidate], list[Candidate]]:
    """Return the starts that finished, and each family's best two trials."""
    starts, tuned = dict[str, Candidate](), list[Candidate]()
    for family in search.families.values():
        for seconds, trial in family.ranked(searched=False):
            name = trial.table["base"]
            starts[name] = Candidate(name, trial.table, seconds, False, search.is_direct(trial))
        changed = [
            (seconds, trial)
            for seconds, trial in family.ranked(searched=True)
            if set(without_unused(trial)) != {"base"}
        ]
        for suffix, (seconds, trial) in zip(("", "-2"), changed, strict=False):
            tuned.append(
                Candidate(
                    f"tuned-{family.name}{suffix}",
                    without_unused(trial),
                    seconds,
                    True,
                    search.is_direct(trial),
                )
            )
    return list(starts.values()), tuned


def _summed(records: Sequence[Record], solves: int) -> noise.Samples:
    """Add up the cases' samples, round by round. A round pairs only if it was undisturbed in all."""
    own = [record.solve for record in records if record.solve]
    totals = [sum(times) for times in zip(*(solve.total_s(solves) for solve in own), strict=False)]
    rounds = zip(*(solve.rounds for solve in own), strict=False)
    each = [record.samples(solve.total_s(solves)) for record, solve in zip(records, own, strict=True)]
    clean = [set(samples.by_round) for samples in each]
    low, high = map(sum, zip(*(samples.limits for samples in each), strict=True))
    pairs = ((numbers, total) for numbers, total in zip(rounds, totals, strict=True))
    return noise.Samples(
        totals,
        {sum(numbers): total for numbers, total in pairs if all(map(set.__contains__, clean, numbers))},
        (low, high) if any(samples.bounds for samples in each) else None,
    )


def judge(field: Sequence[Candidate], records: Sequence[Record], solves: int) -> tuple[list[Finalist], str]:
    """Return those that solved every case, also from their pasted options, with the fastest first.

    Each has its gain over the best built-in one.
    If their times cannot be ranked, none has a gain, and the second result says why.
    """
    found_races = races(Dataset.of(records).solves)
    solved: dict[str, list[Any]] = {each.name: [] for each in field}
    for item in (item for race in found_races for item in race.items if item.status == "converged"):
        solved[item.solver].append(item)
    solved = {
        name: items
        for name, items in solved.items()
        if items and len(items) == len(found_races) and not any(item.record.paste_failure for item in items)
    }
    unranked = next((race.why_unranked for race in found_races if race.best_s is None and solved), "")
    ranked_rows = {item.Index for race in found_races for item in race.ranked}
    samples = {
        name: _summed([item.record for item in items], solves)
        for name, items in solved.items()
        if unranked or all(item.Index in ranked_rows for item in items)
    }
    named = {each.name: each for each in field}
    ranked = [named[name] for name in noise.by_speed(samples)]
    rival, found = next((each for each in ranked if not each.tuned), None), []
    for each in ranked:
        gain = (
            noise.ratio(samples[rival.name], samples[each.name])
            if rival and rival != each and not unranked
            else None
        )
        found.append(
            Finalist(
                name=each.name,
                table=each.table,
                tuned=each.tuned,
                direct=each.direct,
                seconds=samples[each.name].limits[1],
                gain=(gain.least if gain.bounded else gain.value) if gain else None,
                interval=gain.interval if gain else None,
                disturbed=bool(gain and gain.bounded),
                beats=each.tuned and (gain.is_a_loss(len(ranked)) if gain else not rival),
            )
        )
    return found, unranked
