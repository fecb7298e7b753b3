"""The loop over cases that runs on the MPI ranks."""

import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from datetime import UTC, datetime
from typing import Any, NoReturn

from mpi4py import MPI

from harness.errors import InputError, RunError
from harness.launching.plan import Event, Listener, Plan, deal
from harness.launching.watchdog import Watchdog
from harness.ranks.parallel import memory
from harness.ranks.parallel.collective import all_failed, on_leader, oversubscribed
from harness.ranks.problems.system import System
from harness.ranks.problems.workspace import Workspace
from harness.ranks.versions import library_versions
from harness.store.folder import Store
from harness.store.provenance import describe_here
from harness.store.records import Record, record_key
from harness.studies.cases import Kind

# Takes a record that has only its case, and returns the fields to fill in.
Measure = Callable[[Record, System, Store], dict[str, Any]]


def _stands(record: Record | None, timeout: float | None) -> bool:
    """A crash is retried. A timeout is retried only with more time."""
    if record is None or record.status == "error":
        return False
    return record.status != "timeout" or (timeout is not None and timeout <= (record.timeout_s or 0))


def _describe(error: BaseException) -> str:
    """Return one line for an exception. PETSc wraps those of callbacks, and ends with its own cause."""
    while type(error).__module__.startswith("petsc4py") and error.__cause__:
        error = error.__cause__
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [""]
    if type(error).__module__.startswith("petsc4py"):
        causes = [line.partition("] ")[2] for line in lines[1:] if "() at " not in line]
        return f"PETSc {lines[0]}: {' '.join(causes)}"[:500]
    return f"{type(error).__name__}: {lines[0]}"[:500]


class Worker:
    """Runs a plan on all the ranks of `MPI.COMM_WORLD`. Each group's first rank writes and reports."""

    def __init__(
        self, plan: Plan, measures: Mapping[Kind, Measure], listener: Listener, supervised: bool
    ) -> None:
        world = MPI.COMM_WORLD
        self.plan, self.measures, self.listener, self.supervised = plan, measures, listener, supervised
        self.group = world.rank * plan.groups // world.size
        self.comm = world.Split(self.group) if plan.groups > 1 else world
        self.failures = self.comm.Dup()
        self.store, self.workspace = Store(plan.out), Workspace(self.comm)
        conditions = {"oversubscribed": oversubscribed(world), "groups": plan.groups, "command": plan.command}
        self.provenance = on_leader(world, lambda: describe_here(library_versions())).model_copy(
            update=conditions
        )
        self.keys = [record_key(case, self.provenance) for case in plan.cases]
        watched = plan.timeout and self.comm.rank == 0
        self.watchdog = Watchdog(plan.out, plan.timeout or 0, announce=not supervised) if watched else None

    def run(self) -> None:
        place = 0
        try:
            for place in on_leader(MPI.COMM_WORLD, self._schedule)[self.group]:
                self._run_case(place)
        except (InputError, RunError) as error:
            self._tell(Event("refused" if isinstance(error, InputError) else "stopped", place, str(error)))

    def _tell(self, event: Event) -> None:
        if self.comm.rank == 0:
            self.listener(event)

    def _schedule(self) -> list[list[int]]:
        """Return each group's places. Retries go last, so a case that kills the job cannot block the rest."""
        places, tried = [], set()
        for place, (case, key) in enumerate(zip(self.plan.cases, self.keys, strict=True)):
            stored = self.store.get(case.kind, key)
            if _stands(stored, self.plan.timeout):
                self._tell(Event("reused", place, key))
                continue
            places.append(place)
            if stored or self.store.started(key):
                tried.add(place)
        hands = [places]
        if self.plan.groups > 1:
            dealt = deal([self.plan.cases[place] for place in places], self.plan.groups)
            hands = [[places[index] for index in hand] for hand in dealt]
        return [sorted(hand, key=tried.__contains__) for hand in hands]

    def _run_case(self, place: int) -> None:
        record = Record(
            key=self.keys[place],
            case=self.plan.cases[place],
            provenance=self.provenance,
            started=datetime.now(UTC).isoformat(timespec="milliseconds"),
            timeout_s=self.plan.timeout,
            status="error",
        )
        on_leader(self.comm, lambda: self.store.note_start(record))
        self._tell(Event("started", place, record.key))
        with self.watchdog.watching(record.key) if self.watchdog else nullcontext():
            finished = self._attempt(record)
        on_leader(self.comm, lambda: self.store.put(finished))
        self._tell(Event("measured", place, record.key))

    def _attempt(self, record: Record) -> Record:
        try:
            self.workspace.make_room_for(record.case)
            memory.release(self.comm)
            memory.reset_peak()
            system = self.workspace.system(record.case)
            fields = self.measures[record.case.kind](record, system, self.store)
            return record.model_copy(
                update=fields | {"dofs": system.size, "peak_memory_mb": memory.peak_mb(self.comm)}
            )
        except (Exception, SystemExit) as error:
            failed = record.failed("error", _describe(error), traceback.format_exc())
            if not all_failed(
                self.failures, 30 if self.provenance.oversubscribed and self.comm.size > 8 else 5
            ):
                self._abort(failed)
            if isinstance(error, InputError | RunError):
                on_leader(self.comm, lambda: self.store.forget_start(record.key))
                raise
            self.workspace.clear()
            return failed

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
