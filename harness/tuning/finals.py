"""Racing the search's best solvers afresh against the built-in ones, so that luck is never called a gain."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

from harness import noise
from harness.store.cautions import is_inaccurate
from harness.store.records import Record
from harness.store.tuning import Finalist
from harness.tuning.journal import Entry
from harness.tuning.search import Search

_EACH, _IN_REACH = 3, 1.6


class Contestant(NamedTuple):
    """`table` defines it, and `seconds` is its time in the search."""

    name: str
    table: dict[str, Any]
    seconds: float
    tuned: bool
    direct: bool


def _lean(entry: Entry) -> dict[str, Any]:
    """Return the solver's table without the options that PETSc never read."""
    options = {
        name: value for name, value in entry.table["options"].items() if name not in entry.result.unused
    }
    return {key: value for key, value in (entry.table | {"options": options}).items() if value != {}}


def _leaders(field: list[Contestant]) -> list[Contestant]:
    """Return the first few. One that is far behind the best iterative solver would only cost samples."""
    pace = min((each.seconds for each in field if not each.direct), default=math.inf)
    return [
        each
        for each in sorted(field, key=lambda each: each.seconds)[:_EACH]
        if each.seconds <= _IN_REACH * pace
    ]


def contestants(search: Search) -> list[Contestant]:
    """Return the fastest starts, and the best families' best."""
    starts, tuned = dict[str, Contestant](), list[Contestant]()
    for family in search.families.values():
        for seconds, entry in family.ranked(searched=False):
            name = entry.table["base"]
            starts[name] = Contestant(name, entry.table, seconds, False, search.is_direct(entry))
        changed = [
            (seconds, entry)
            for seconds, entry in family.ranked(searched=True)
            if set(_lean(entry)) != {"base"}
        ]
        for suffix, (seconds, entry) in zip(("", "-2"), changed, strict=False):
            tuned.append(
                Contestant(
                    f"tuned-{family.name}{suffix}", _lean(entry), seconds, True, search.is_direct(entry)
                )
            )
    return _leaders(list(starts.values())) + _leaders(tuned)


def _summed(records: Sequence[Record], solves: int) -> noise.Samples:
    """Add up the cases' samples, round by round. A round pairs only if it was undisturbed in all."""
    own = [record.solve for record in records if record.solve]
    totals = [sum(times) for times in zip(*(solve.total_s(solves) for solve in own), strict=False)]
    rounds = zip(*(solve.rounds for solve in own), strict=False)
    clean = [set(solve.samples().by_round) for solve in own]
    pairs = ((numbers, total) for numbers, total in zip(rounds, totals, strict=True))
    return noise.Samples(
        totals,
        {sum(numbers): total for numbers, total in pairs if all(map(set.__contains__, clean, numbers))},
    )


def judge(field: Sequence[Contestant], records: Sequence[Record], cases: int, solves: int) -> list[Finalist]:
    """Return those that solved every case, fastest first, each with its gain over the best built-in one."""
    samples = {}
    for each in field:
        own = [
            r
            for r in records
            if r.case.solver == each.name and r.status == "converged" and not is_inaccurate(r)
        ]
        if len(own) == cases:
            samples[each.name] = _summed(sorted(own, key=lambda record: record.case.label()), solves)
    named = {each.name: each for each in field}
    ranked = [named[name] for name in noise.by_speed(samples)]
    rival, found = next((each for each in ranked if not each.tuned), None), []
    for each in ranked:
        gain = noise.ratio(samples[rival.name], samples[each.name]) if rival and rival != each else None
        found.append(
            Finalist(
                name=each.name,
                table=each.table,
                tuned=each.tuned,
                direct=each.direct,
                seconds=median(samples[each.name].seconds),
                gain=gain.value if gain else None,
                interval=gain.interval if gain else None,
                beats=each.tuned and (gain is None or gain.is_a_loss()),
            )
        )
    return found
