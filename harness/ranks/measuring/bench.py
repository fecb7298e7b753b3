"""Where a group of ranks measures: each piece of work is watched, and its record kept safe."""

import math
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from mpi4py import MPI

from harness.errors import InputError, RunError
from harness.launching.plan import Event, Listener, Plan
from harness.launching.watchdog import Watchdog
from harness.ranks.measuring.given import Given
from harness.ranks.measuring.workspace import Workspace
from harness.ranks.parallel import memory
from harness.ranks.parallel.collective import all_failed, on_leader
from harness.ranks.problems.system import System
from harness.store.folder import Store
from harness.store.records import Provenance, Record
from harness.studies.cases import Case

T = TypeVar("T")

# Short samples come faster than a disk takes them.
_SECONDS_BETWEEN_SAVES = 0.5


@dataclass
class Entry:
    """The case at `place` in the plan. Its turns took `spent_s`, and its rounds `sampling_s` of that."""

    place: int
    record: Record
    spent_s: float = 0.0
    sampling_s: float = 0.0
    begun: bool = False
    unsaved: bool = False
    done: bool = False


def describe(error: BaseException) -> str:
    """Return one line for an exception. PETSc wraps those of callbacks, and ends with its own cause."""
    while type(error).__module__.startswith("petsc4py") and error.__cause__:
        error = error.__cause__
    if isinstance(error, KeyboardInterrupt):  # Ctrl-C during `race` is no solver's failure.
        raise error from None
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [""]
    if type(error).__module__.startswith("petsc4py"):
        causes = [line.partition("] ")[2] for line in lines[1:] if "() at " not in line]
        return f"PETSc {lines[0]}: {' '.join(causes)}"[:500]
    return f"{type(error).__name__}: {lines[0]}"[:500]


class Bench:
    """Every rank of `comm` makes each call, and its first rank writes and reports."""

    def __init__(
        self,
        plan: Plan,
        comm: MPI.Comm,
        provenance: Provenance,
        listener: Listener,
        supervised: bool,
        workspace: Workspace | Given,
    ) -> None:
        self.comm, self.store, self.supervised = comm, Store(plan.out), supervised
        self.shares_cores = provenance.oversubscribed or plan.groups > 1
        self._timeout, self._listener = plan.timeout, listener
        self._failures, self._workspace = comm.Dup(), workspace
        self._patience = 30 if provenance.oversubscribed and comm.size > 8 else 5
        self._watchdog = (
            Watchdog(plan.out, announce=not supervised) if plan.timeout and comm.rank == 0 else None
        )
        self.trace = self._watchdog.trace if self._watchdog else None
        self._unsaved_s, self._tainted = 0.0, False

    def close(self) -> None:
        self._failures.Free()

    def tell(self, event: Event) -> None:
        if self.comm.rank == 0:
            self._listener(event)

    def clear_for(self, case: Case) -> None:
        """Let go of what `case` cannot use, and of all that an exception may have left half changed."""
        if self._tainted:
            self._workspace.clear()
        self._tainted = False
        self._workspace.make_room_for(case)
        memory.release(self.comm)

    def system(self, entry: Entry) -> System:
        """Return the case's system, and put what is known of it in the record."""
        record = entry.record
        system = self._workspace.system(record.case)
        system.operators(record.case)
        record.dofs, record.inputs, record.notes = system.size, system.inputs, list(system.notes)
        return system

    def has_time(self, entry: Entry, seconds: float) -> bool:
        """Say whether work that is not required leaves the case well within its time limit."""
        return not self._timeout or entry.spent_s + seconds < self._timeout / 3

    def turn(
        self, entry: Entry, action: Callable[[], T], charged: bool = True, sampling: bool = False
    ) -> T | None:
        """Run `action` in the case's name. If it fails, the case is refused or finished as an error.

        A turn that is not `charged` has no time limit, and does not count towards the case's.
        """
        key, left = entry.record.key, (self._timeout or math.inf) - entry.spent_s
        if charged and left <= 0:
            entry.record = entry.record.timed_out(entry.record.solve)
            self.finish(entry)
            return None
        on_leader(self.comm, lambda: self.store.note_start(entry.record))
        if not entry.begun:
            self.tell(Event("started", entry.place, key))
        entry.begun, start = True, time.perf_counter()
        with self._watchdog.watching(key, left) if self._watchdog and charged else nullcontext():
            result = self._attempt(entry, action)
        seconds = self.comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
        entry.spent_s += seconds * charged
        entry.sampling_s += seconds * sampling
        entry.unsaved, self._unsaved_s = True, self._unsaved_s + seconds
        if entry.record.traceback:
            self.finish(entry)
        on_leader(self.comm, lambda: self.store.forget_start(key))
        return result

    def save(self, entry: Entry) -> None:
        record = entry.record.model_copy(update={"unfinished": not entry.done})
        on_leader(self.comm, lambda: self.store.put(record))
        entry.unsaved, self._unsaved_s = False, 0.0

    def save_if_due(self, entries: Sequence[Entry]) -> None:
        if self._unsaved_s > _SECONDS_BETWEEN_SAVES:
            for entry in entries:
                if entry.unsaved and not entry.done:
                    self.save(entry)

    def finish(self, entry: Entry) -> None:
        if not entry.done:
            entry.done = True
            self.save(entry)
            self.tell(Event("measured", entry.place, entry.record.key))

    def _attempt(self, entry: Entry, action: Callable[[], T]) -> T | None:
        try:
            return action()
        except (Exception, SystemExit) as error:
            entry.record = entry.record.failed("error", describe(error), traceback.format_exc())
            if not all_failed(self._failures, self._patience):
                self._abort(entry.record)
            if isinstance(error, RunError):
                on_leader(self.comm, lambda: self.store.forget_start(entry.record.key))
                raise
            if isinstance(error, InputError):
                entry.done = True
                self.tell(Event("refused", entry.place, str(error)))
            self._tainted = True
            return None

    def _abort(self, failed: Record) -> NoReturn:
        """This rank failed alone, and the others wait for it where it can never join them."""
        try:
            self.store.put(
                failed.model_copy(update={"message": f"on rank {self.comm.rank}: {failed.message}"})
            )
            if not self.supervised:
                print(
                    f"normalbench: {failed.case.label()} failed on rank {self.comm.rank} alone, "
                    f"which ends this job: {failed.message}. "
                    "Run the same command again to go on with the next case.",
                    file=sys.stderr,
                    flush=True,
                )
        finally:
            MPI.COMM_WORLD.Abort(1)
        raise AssertionError("MPI_Abort returned")
