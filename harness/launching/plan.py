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


class Event(NamedTuple):
    """News of the case at `place` in the plan. `text` is its key, or a message if the run must end."""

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
        cases, key=lambda c: (c.ranks, c.mesh or 0, problems[c.problem], c.delta, c.streamline, -(c.nu or 0))
    )


def deal(cases: Sequence[Case], hands: int) -> list[list[int]]:
    """Split cases into `hands` lists of places with about equal work, each with its largest first.

    The split depends on the cases alone, so separate jobs agree on it.
    """
    dealt: list[list[int]] = [[] for _ in range(hands)]
    loads = [0] * hands
    for place in sorted(range(len(cases)), key=lambda place: -_size(cases[place])):
        lightest = loads.index(min(loads))
        dealt[lightest].append(place)
        loads[lightest] += _size(cases[place])
    return dealt
