"""The loop over a plan's cases that runs on the MPI ranks."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from mpi4py import MPI

from harness.errors import RunError
from harness.launching.plan import Event, Listener, Plan
from harness.launching.schedule import Schedule, schedule
from harness.ranks.measuring.bench import Bench, Entry
from harness.ranks.measuring.given import Given
from harness.ranks.measuring.race import race
from harness.ranks.measuring.workspace import Workspace
from harness.ranks.parallel import memory, placing
from harness.ranks.parallel.collective import on_leader
from harness.ranks.problems.system import System
from harness.ranks.versions import ambient_options, library_versions
from harness.store.folder import Store
from harness.store.provenance import describe_here
from harness.store.records import Record

# Takes a record that has only its case, and returns the fields to fill in.
Measure = Callable[[Record, System, Store], dict[str, Any]]


class Worker:
    """Runs a plan on all the ranks of `world`: solves in races, and spectra one by one."""

    def __init__(
        self,
        plan: Plan,
        listener: Listener,
        supervised: bool,
        measure_spectrum: Measure | None = None,
        world: MPI.Comm = MPI.COMM_WORLD,
        workspace: Given | None = None,
    ) -> None:
        self.plan, self.measure_spectrum, self.world = plan, measure_spectrum, world
        self.group = world.rank * plan.groups // world.size
        comm = world.Split(self.group) if plan.groups > 1 else world
        if plan.bind:
            placing.bind(world)
        whole = placing.placement(world)
        conditions = {"oversubscribed": bool(whole.sharing), "groups": plan.groups, "command": plan.command}
        conditions["placement"] = placing.placement(comm) if plan.groups > 1 else whole
        self.provenance = on_leader(
            world, lambda: describe_here(library_versions(), ambient_options())
        ).model_copy(update=conditions)
        self.bench = Bench(plan, comm, self.provenance, listener, supervised, workspace or Workspace(comm))

    def run(self) -> None:
        try:
            todo = on_leader(self.world, self._schedule)
            for heat in todo.hands[self.group]:
                entries = [self._entry(place, todo) for place in heat]
                self.bench.clear_for(entries[0].record.case)
                if entries[0].record.case.kind == "solves":
                    race(entries, self.bench)
                else:
                    self._spectrum(*entries)
        except RunError as error:
            self.bench.tell(Event("stopped", 0, str(error)))
        self.bench.close()

    def _schedule(self) -> Schedule:
        todo = schedule(self.plan, self.provenance, self.bench.store)
        for place in todo.reused:
            self.bench.tell(Event("reused", place, todo.keys[place]))
        return todo

    def _entry(self, place: int, todo: Schedule) -> Entry:
        record = Record(
            key=todo.keys[place],
            case=self.plan.cases[place],
            provenance=self.provenance.of(self.plan.cases[place]),
            started=datetime.now(UTC).isoformat(timespec="milliseconds"),
            timeout_s=self.plan.timeout,
            status="error",
            solve=todo.resumed.get(place),
        )
        return Entry(place, record, sampling_s=sum(record.solve.total_s()) if record.solve else 0.0)

    def _spectrum(self, entry: Entry) -> None:
        def measure() -> None:
            assert self.measure_spectrum
            memory.reset_peak()
            system = self.bench.system(entry)
            fields = self.measure_spectrum(entry.record, system, self.bench.store)
            fields["peak_memory_mb"] = memory.peak_mb(self.bench.comm)
            entry.record = entry.record.model_copy(update=fields)

        self.bench.turn(entry, measure)
        self.bench.finish(entry)
