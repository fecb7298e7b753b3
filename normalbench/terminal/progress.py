"""Showing a run as it goes: a bar on a terminal, and a line for each finished case."""

from typing import Self

from rich import progress as bars
from rich.console import Console

from harness.launching.outcomes import Outcome, outcomes
from harness.launching.plan import Event, Job
from harness.store.folder import Store
from harness.store.records import Record
from harness.store.validity import warnings
from normalbench.terminal.tables import outcome


class ProgressBar:
    """A bar on standard error, if that is a terminal. It shows a count, or else a percentage."""

    def __init__(self, total: float, counted: bool, wanted: bool = True) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.is_shown = wanted and self._console.is_terminal
        # Redrawn on events only, because a refresh thread would take time from the ranks being measured.
        self._bar = bars.Progress(
            bars.BarColumn(),
            bars.MofNCompleteColumn() if counted else bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
            transient=True,
            disable=not self.is_shown,
        )
        self._task = self._bar.add_task("starting", total=total)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.is_shown:
            self._bar.stop()

    def say(self, line: str) -> None:
        self._console.print(line)

    def update(self, completed: float, description: str) -> None:
        self._bar.update(self._task, completed=completed, description=description, refresh=True)


class Progress(ProgressBar):
    """Hears a run's events. If its lines are `counted`, each begins with its number.

    If it `is_brief`, a case that converged gets no line while the bar is shown.
    """

    def __init__(self, store: Store, total: int, bar: bool, counted: bool) -> None:
        super().__init__(total, counted=True, wanted=bar)
        self._events: dict[int, tuple[Job, list[Event]]] = {}
        self._store = store
        self._total = total
        self._counted = counted
        self._done = 0
        self.is_brief = False
        self._said: set[str] = set()

    def events_of(self, job: Job) -> list[Event]:
        return self._events.setdefault(id(job), (job, []))[1]

    def hear(self, job: Job, event: Event) -> None:
        case = job.cases[event.place]
        if event.what != "paused":  # A later round has the outcome.
            self.events_of(job).append(event)
        if event.what == "skipped":
            self._total -= 1
            self._bar.update(self._task, total=self._total)
        elif event.what == "said":
            self._say_once(f"normalbench: {event.text}")
        elif event.what in ("measured", "reused"):
            self._done += 1
            if record := self._store.get(case.kind, event.text):
                self._show(record, quietly=event.what == "reused")
        self.update(self._done, case.label())

    def _show(self, record: Record, quietly: bool) -> None:
        case = record.case
        if not (quietly or (self.is_brief and self.is_shown and record.status == "converged")):
            count = f"[{self._done}/{self._total}] " if self._counted else ""
            stack = f" on stack {record.provenance.stack}" if record.provenance.stack else ""
            self.say(
                f"{count}{case.label()}{stack}: {outcome(record)}"
                + (f" ({record.message})" if record.message else "")
            )
        for warning in warnings(record):
            self._say_once(f"normalbench: warning: {warning}")

    def _say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self.say(line)

    @property
    def reused(self) -> int:
        return sum(event.what == "reused" for _, events in self._events.values() for event in events)

    def outcomes(self) -> list[Outcome]:
        """Return what has become of the cases of all the jobs so far."""
        return [each for job, events in self._events.values() for each in outcomes(job, events)]
