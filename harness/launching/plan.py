"""What a worker is asked to do, in what order, and what it says back."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel

from harness.base.files import fingerprint, write_atomically
from harness.studies import sizes
from harness.studies.cases import Case, parameter_order

_MARK = "@normalbench "
REFERENCE_S = 600.0


class Cutoff(BaseModel):
    """The limits of a trial, whose time is that of one set-up and so many `solves`.

    A trial is stopped once it has taken `limit_s`. It is timed properly only if it takes under `promising_s`.
    With `interrupt`, even its set-up is stopped.
    """

    solves: int
    limit_s: float
    promising_s: float = 0.0
    interrupt: bool = False


class Plan(BaseModel):
    """Cases of one rank count. The job has `groups` times that many ranks.

    With `keep_ranks`, they keep their systems at the end, and are told of the next plan on standard input.
    With `check_options`, each solver is also run from the options that its user is handed. The reference
    solution of a system may take `reference_s`.

    The solvers of a system are raced until each has enough samples. But with `trial`, each is run once within
    those limits, for a search. With `round`, each gets one more sample, which has that number. A
    `calibration`, given as `module:function`, is timed after each sample.

    Where several stacks take turns, `stack` is this one's name. A plan that `assembles` only writes its
    cases' system into `out`, and another stack takes it from that folder as `assembled`. `study` is the
    user's file.
    """

    out: Path
    cases: list[Case]
    timeout: float | None = None
    groups: int = 1
    command: str = ""
    retake: bool = False
    bind: bool = True
    afresh: bool = False
    keep_ranks: bool = False
    trial: Cutoff | None = None
    round: int | None = None
    check_options: bool = False
    reference_s: float = REFERENCE_S
    calibration: str = ""
    stack: str = ""
    assembles: bool = False
    assembled: Path | None = None
    study: Path | None = None

    @property
    def keeps_records(self) -> bool:
        """A search keeps its trials in its own journal."""
        return not self.trial

    @property
    def ranks(self) -> int:
        return self.cases[0].ranks * self.groups


class Event(NamedTuple):
    """News of the case at `place` in the plan. `text` is its key, or why it was refused or stopped.

    Ranks that are kept say that they are `idle` when they have finished a plan. A picked solver that does not
    suit its system is `skipped`, and has no record. A case is `paused` if its round is over and it needs more
    samples. What is `said` is for the user.
    """

    what: Literal["started", "measured", "paused", "reused", "refused", "skipped", "said", "stopped", "idle"]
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
            parameter_order(c.problem_spec.parameters),
            c.delta,
            c.streamline,
            -(c.nu or 0),
        ),
    )


def batches(cases: Sequence[Case]) -> list[list[int]]:
    """Return the places of the cases that race each other: the solves of one matrix to one tolerance."""
    found: dict[object, list[int]] = {}
    for place, case in enumerate(cases):
        found.setdefault(case.race_id() if case.kind == "solves" else place, []).append(place)
    return list(found.values())


def split_evenly(groups: Sequence[Sequence[Case]], parts: int) -> list[list[int]]:
    """Split groups of cases into `parts` lists of places with about equal work, each with its largest first.

    The split depends on the cases alone, so separate jobs agree on it.
    """
    shares: list[list[int]] = [[] for _ in range(parts)]
    loads = [0] * parts
    work = [sum(map(_size, group)) for group in groups]
    for place in sorted(range(len(groups)), key=lambda place: -work[place]):
        lightest = loads.index(min(loads))
        shares[lightest].append(place)
        loads[lightest] += work[place]
    return shares


def shard(cases: Sequence[Case], part: int, parts: int) -> list[Case]:
    """Return part `part` of `parts`, counting from 1. The solvers of a batch stay together."""
    found = batches(cases)
    share = split_evenly([[cases[place] for place in batch] for batch in found], parts)[part - 1]
    return [cases[place] for place in sorted(place for index in share for place in found[index])]


class Shards:
    """Part `part` of `parts` of the study that has these `cases`. Each part leaves a mark when it ends."""

    def __init__(self, out: Path, cases: Sequence[Case], part: int, parts: int) -> None:
        stem = f"{fingerprint([case.identity() for case in cases])}-of-{parts}"
        self._folder, self._parts = out / "running" / f"shards-{stem}", parts
        self._own = self._folder / str(part)

    def begin(self) -> None:
        self._own.unlink(missing_ok=True)

    def end(self) -> int:
        """Return the number of shards that have yet to end."""
        write_atomically(self._own, b"")
        return self._parts - len(list(self._folder.glob("[0-9]*")))
