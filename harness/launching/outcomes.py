"""Running a job, and collecting what has become of each of its cases."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from harness.base.errors import RunError
from harness.launching.plan import Event, Job, Listener
from harness.store.folder import Store
from harness.store.records import Record


class Refusal(NamedTuple):
    reason: str


# A case that was skipped has neither.
Outcome = Record | Refusal | None


class Ranks(Protocol):
    """Where jobs are run: on ranks that a `Runner` starts, or on those of the calling program."""

    @property
    def has_ranks(self) -> bool: ...

    def run(self, job: Job, listener: Listener) -> None: ...


def outcomes(job: Job, events: Iterable[Event]) -> list[Outcome]:
    """Return them in the order of the cases."""
    found, store = list[Outcome]([None] * len(job.cases)), Store(job.out)
    for what, place, text in events:
        if what == "stopped":
            raise RunError(text)
        if what == "refused":
            found[place] = Refusal(text)
        elif what in ("measured", "reused", "paused"):
            found[place] = store.get(job.cases[place].kind, text)
    return found


def run_job(ranks: Ranks, job: Job, listener: Listener = lambda _: None) -> list[Outcome]:
    events = list[Event]()

    def hear(event: Event) -> None:
        events.append(event)
        listener(event)

    ranks.run(job, hear)
    return outcomes(job, events)


def records_among(found: Iterable[Outcome]) -> list[Record]:
    return [each for each in found if isinstance(each, Record)]


def refusals_among(found: Iterable[Outcome]) -> list[str]:
    return list(dict.fromkeys(each.reason for each in found if isinstance(each, Refusal)))
