"""The loop over a plan's cases that runs on the MPI ranks."""

import sys
from collections.abc import Callable
from datetime import UTC, datetime

from mpi4py import MPI

from harness.base.errors import RunError
from harness.base.git import State
from harness.launching.plan import Event, Listener, Plan
from harness.launching.schedule import Schedule, schedule
from harness.measuring.current import why_not_the_programs
from harness.measuring.race import time_one_round, time_solvers
from harness.measuring.recorder import Recorder, Task
from harness.measuring.trials import run_trial
from harness.measuring.user_repository import user_states
from harness.measuring.workspace import KeptSystems, Workspace
from harness.parallel import binding, memory
from harness.parallel.collective import on_leader
from harness.parallel.versions import ambient_options, library_versions
from harness.solvers.inverses import MAX_FACTORISED_ROWS
from harness.store.folder import Store
from harness.store.provenance import describe_here
from harness.store.records import Record, SpectrumResult
from harness.studies.default_solvers import suits
from harness.systems.contents import contents_of
from harness.systems.structure import matrix_facts
from harness.systems.system import System
from harness.user.code import watch_imports
from harness.user.variables import note_the_values

# Takes a record that has only its case.
Measure = Callable[[Record, System, Store], SpectrumResult]


class Executor:
    """Runs plans on all the ranks of `world`: solves in races, and spectra one by one.

    The `first` plan decides how the ranks are split and bound. With `given`, every case has that system.
    """

    def __init__(
        self,
        first: Plan,
        supervised: bool,
        measure_spectrum: Measure | None = None,
        world: MPI.Comm = MPI.COMM_WORLD,
        given: System | None = None,
    ) -> None:
        self._measure_spectrum = measure_spectrum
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
        here = on_leader(world, lambda: describe_here(library_versions(), ambient_options()))
        self._provenance = here.model_copy(update=conditions)
        workspace = (
            KeptSystems(comm, given) if given or (first.keep_ranks and not first.stack) else Workspace(comm)
        )
        self._recorder = Recorder(comm, self._provenance, supervised, workspace)

    def run(self, plan: Plan, listener: Listener) -> None:
        self._recorder.begin(plan, listener)
        try:
            todo = on_leader(self._world, lambda: self._schedule(plan))
            self._states = on_leader(self._world, lambda: self._user_states(plan))
            if plan.assembles:
                self._recorder.assemble([self._task(plan, place, todo) for place in range(len(plan.cases))])
                return
            for batch in todo.by_group[self._group]:
                tasks = [self._task(plan, place, todo) for place in batch]
                self._run_batch(tasks, plan)
        except RunError as error:
            self._recorder.tell(Event("stopped", 0, str(error)))

    def close(self) -> None:
        self._recorder.close()

    def _run_batch(self, tasks: list[Task], plan: Plan) -> None:
        recorder = self._recorder
        recorder.clear_for(tasks[0].record.case)
        if plan.trial:  # A trial has no figure for memory, so it saves the time of releasing any.
            for task in tasks:
                run_trial(task, recorder, plan.trial)
            return
        recorder.release_memory()
        if tasks[0].record.case.is_spectrum:
            self._spectrum(*tasks)
        elif plan.round is not None:
            time_one_round(tasks, recorder, plan.round)
        else:
            time_solvers(tasks, recorder)

    def _schedule(self, plan: Plan) -> Schedule:
        todo = schedule(plan, self._provenance, self._recorder.store, self._contents)
        for place in todo.skipped:
            self._recorder.tell(Event("skipped", place, ""))
        for place in todo.reused:
            self._recorder.tell(Event("reused", place, todo.keys[place]))
        return todo

    def _user_states(self, plan: Plan) -> list[State | None]:
        return user_states(plan) if plan.keeps_records else [None] * len(plan.cases)

    def _task(self, plan: Plan, place: int, todo: Schedule) -> Task:
        record = Record(
            key=todo.keys[place],
            case=plan.cases[place],
            provenance=self._provenance.of(plan.cases[place]).at(self._states[place]),
            started=datetime.now(UTC).isoformat(timespec="milliseconds"),
            contents=self._contents,
            timeout_s=plan.timeout,
            status="error",
            solve=todo.resumed.get(place),
        )
        if record.case.is_spectrum and record.case.solver_spec.is_normal:
            record.operator = "normal"
        record.settings = todo.settings.get(place, {})
        return Task(place, record, sampling_s=sum(record.solve.total_s()) if record.solve else 0.0)

    def _spectrum(self, task: Task) -> None:
        def measure() -> None:
            assert self._measure_spectrum
            system = self._recorder.system(task)
            if (case := task.record.case).picked:
                task.record.matrix = matrix_facts(system, None)
                if case.solver_spec.is_direct() or not suits(case.solver, task.record.matrix.traits):
                    self._recorder.skip(task)
                    return
            if reason := why_not_the_programs(case, system):
                task.record.status, task.record.message = "unsuitable", reason
                return
            if (null := system.null_space) and not null.w:  # A spectrum needs the left null vectors too.
                system.singularity.search(MAX_FACTORISED_ROWS)
            with self._recorder.noting_inputs(task):
                result = self._measure_spectrum(task.record, system, self._recorder.store)
            if result.status != "converged" and system.singularity.search():
                result = self._measure_spectrum(task.record, system, self._recorder.store)
                task.record.notes = list(system.notes)
            task.record.conclude(result)
            task.record.peak_memory_mb = memory.peak_mb(self._recorder.comm)

        self._recorder.turn(task, measure)
        self._recorder.finish(task)
