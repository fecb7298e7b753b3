"""Sharing cases out evenly: among groups of ranks, and among the shards of a study."""

from collections.abc import Sequence
from pathlib import Path

from harness.base.files import fingerprint, write_atomically
from harness.launching.plan import batches
from harness.studies import sizes
from harness.studies.cases import Case


def _size(case: Case) -> int:
    return sizes.unknowns(case) or (case.mesh or 1) ** 2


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
