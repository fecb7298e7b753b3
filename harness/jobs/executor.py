"""The loop over a job's cases that runs on the MPI ranks."""

import sys
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

from mpi4py import MPI

from harness.base.errors import RunError
from harness.base.git import State
from harness.jobs.assembly import run_assembly
from harness.jobs.spectrum import Measure, find_spectrum
from harness.jobs.trials import run_trials
from harness.jobs.user_repository import user_states
from harness.launching.plan import Assembly, Event, Inspection, Job, Listener, Plan, Round, Trials
from harness.launching.schedule import Schedule, schedule
from harness.parallel import binding
from harness.parallel.collective import on_rank0
from harness.parallel.versions import ambient_options, library_versions
from harness.problems.systems.contents import contents_of
from harness.problems.systems.system import System
from harness.store.provenance import describe_here
from harness.store.records import Record
from harness.tasks.inspection import run_inspection
from harness.tasks.recorder import Recorder, Task
from harness.tasks.workspace import KeptSystems, Workspace
from harness.timing.loop.race import time_one_round, time_solvers
from harness.user.code import watch_imports
from harness.user.variables import note_the_values


class Executor:
    """Runs jobs on all the ranks of `world`.

    The `first` job decides how the ranks are split and bound. With `given`, every case has that system.
    """

    def __init__(
        self,
        first: Job,
        supervised: bool,
        measure_spectrum: Measure | None = None,
        world: MPI.Comm = MPI.COMM_WORLD,
        given: System | None = None,
    ) -> None:
        self._measure_spectrum = measure_spectrum
        # What each kind of job does with the cases of one system.
        self._kinds: dict[type[Job], Callable[[Any, Sequence[Task], Recorder], None]] = {
            Plan: self._run_plan,
            Round: time_one_round,
            Trials: run_trials,
            Inspection: run_inspection,
            Assembly: run_assembly,
        }
        self._world = world
        self._contents = contents_of(given.as_given()) if given else None
        note_the_values()
        if first.study and not given:  # For the modules that a solver's options name.
            sys.path.append(str(first.study.parent))
        if not given:  # An audit hook cannot be removed, so a program gets one only if its solvers need it.
            watch_imports()
            sys.dont_write_bytecode = True  # Python takes a module edited within a second for unchanged.
        self._group = world.rank * first.groups // world.size
        comm = world.Split(self._group) if first.groups > 1 else world
        if first.bind:
            binding.bind(world)
        whole = binding.placement(world)
        conditions = {"oversubscribed": bool(whole.sharing), "groups": first.groups, "command": first.command}
        conditions["stack"] = first.stack
        conditions["placement"] = binding.placement(comm) if first.groups > 1 else whole
        here = on_rank0(world, lambda: describe_here(library_versions(), ambient_options()))
        self._provenance = here.model_copy(update=conditions)
        workspace = (
            KeptSystems(comm, given) if given or (first.keep_ranks and not first.stack) else Workspace(comm)
        )
        self._recorder = Recorder(comm, self._provenance, supervised, workspace)

    def run(self, job: Job, listener: Listener) -> None:
        self._recorder.begin(job, listener)
        try:
            todo = on_rank0(self._world, lambda: self._schedule(job))
            states = on_rank0(self._world, lambda: self._user_states(job))
            for batch in todo.by_group[self._group]:
                tasks = [self._task(job, place, todo, states[place]) for place in batch]
                self._recorder.clear_for(tasks[0].record.case)
                if job.KEEPS_RECORDS:  # The others have no figure for memory, and so save this time.
                    self._recorder.release_memory()
                self._kinds[type(job)](job, tasks, self._recorder)
        except RunError as error:
            self._recorder.tell(Event("stopped", 0, str(error)))

    def close(self) -> None:
        self._recorder.close()

    def _run_plan(self, _: Plan, tasks: Sequence[Task], recorder: Recorder) -> None:
        if tasks[0].record.case.is_spectrum:
            assert self._measure_spectrum
            find_spectrum(tasks[0], recorder, self._measure_spectrum)
        else:
            time_solvers(tasks, recorder)

    def _schedule(self, job: Job) -> Schedule:
        todo = schedule(job, self._provenance, self._recorder.store, self._contents)
        for place in todo.skipped:
            self._recorder.tell(Event("skipped", place, ""))
        for place in todo.reused:
            self._recorder.tell(Event("reused", place, todo.keys[place]))
        return todo

    def _user_states(self, job: Job) -> list[State | None]:
        return user_states(job) if job.KEEPS_RECORDS else [None] * len(job.cases)

    def _task(self, job: Job, place: int, todo: Schedule, state: State | None) -> Task:
        record = Record(
            key=todo.keys[place],
            case=job.cases[place],
            provenance=self._provenance.of(job.cases[place]).at(state),
            started=datetime.now(UTC).isoformat(timespec="milliseconds"),
            contents=self._contents,
            timeout_s=job.timeout,
            status="error",
            solve=todo.resumed.get(place),
        )
        if record.case.is_spectrum and record.case.solver_spec.is_normal:
            record.operator = "inf_sup" if record.case.solver_spec.inf_sup else "normal"
        record.settings = todo.settings.get(place, {})
        return Task(place, record, sampling_s=sum(record.solve.total_s()) if record.solve else 0.0)
