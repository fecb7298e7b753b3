"""What a worker is asked to do, in what order, and what it says back."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel

from harness.studies import sizes
from harness.studies.cases import Case

_MARK = "@normalbench "


class Plan(BaseModel):
    """Cases of one rank count. The job has `groups` times that many ranks."""

    out: Path
    cases: list[Case]
    timeout: float | None = None
    groups: int = 1
    command: str = ""
    retake: bool = False
    bind: bool = True
    afresh: bool = False

    @property
    def ranks(self) -> int:
        return self.cases[0].ranks * self.groups


class Event(NamedTuple):
    """News of the case at `place` in the plan. `text` is its key, or why it was refused or stopped."""

    what: Literal["started", "measured", "reused", "refused", "stopped"]
    place: int
    text: str

    def to_line(self) -> str:
        return f"{_MARK}{json.dumps(self)}\n"

    @classmethod
    def from_line(cls, line: str) -> "Event | None":
        _, mark, payload = line.partition(_MARK)
        return cls(*json.loads(payload)) if mark else None


Listener = Callable[[Event], None]


def _size(case: Case) -> int:
    return sizes.unknowns(case) or (case.mesh or 1) ** 2


def reuse_order(cases: Sequence[Case]) -> list[Case]:
    """Put cases that share a mesh together, and within them those that share a matrix."""
    problems = {name: place for place, name in enumerate(dict.fromkeys(case.problem for case in cases))}
    return sorted(
        cases,
        key=lambda c: (
            c.ranks,
            c.mesh or 0,
            problems[c.problem],
            sorted(c.problem_spec.parameters.items()),
            c.delta,
            c.streamline,
            -(c.nu or 0),
        ),
    )


def heats(cases: Sequence[Case]) -> list[list[int]]:
    """Return the places of the cases that race each other: the solves of one matrix to one tolerance."""
    found: dict[object, list[int]] = {}
    for place, case in enumerate(cases):
        matrix = case.problem, case.problem_id(), case.mesh, case.nu, case.delta, case.streamline
        contest = matrix, case.ranks, case.atol, case.rtol
        found.setdefault(contest if case.kind == "solves" else place, []).append(place)
    return list(found.values())


def deal(lots: Sequence[Sequence[Case]], hands: int) -> list[list[int]]:
    """Split lots of cases into `hands` lists of places with about equal work, each with its largest first.

    The split depends on the cases alone, so separate jobs agree on it.
    """
    dealt: list[list[int]] = [[] for _ in range(hands)]
    loads, work = [0] * hands, [sum(map(_size, lot)) for lot in lots]
    for place in sorted(range(len(lots)), key=lambda place: -work[place]):
        lightest = loads.index(min(loads))
        dealt[lightest].append(place)
        loads[lightest] += work[place]
    return dealt


def shard(cases: Sequence[Case], part: int, parts: int) -> list[Case]:
    """Return part `part` of `parts`, counting from 1. The solvers of a heat stay together."""
    lots = heats(cases)
    hand = deal([[cases[place] for place in lot] for lot in lots], parts)[part - 1]
    return [cases[place] for place in sorted(place for lot in hand for place in lots[lot])]
