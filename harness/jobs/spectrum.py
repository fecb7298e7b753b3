"""Filling in the record of a spectrum. The package `spectra` does the analysis."""

from collections.abc import Callable

from harness.parallel import memory
from harness.problems.systems.structure import matrix_facts
from harness.problems.systems.system import System
from harness.store.folder import Store
from harness.store.records import Record, SpectrumResult
from harness.studies.default_solvers import suits
from harness.tasks.recorder import Recorder, Task
from harness.timing.loop.current import why_not_the_programs

# Takes a record that has only its case.
Measure = Callable[[Record, System, Store], SpectrumResult]


def find_spectrum(task: Task, recorder: Recorder, analyse: Measure) -> None:
    def measure() -> None:
        system = recorder.system(task)
        if (case := task.record.case).picked:
            task.record.matrix = matrix_facts(system, None)
            if case.solver_spec.is_direct() or not suits(case.solver, task.record.matrix.traits):
                recorder.skip(task)
                return
        if reason := why_not_the_programs(case, system):
            task.record.status, task.record.message = "unsuitable", reason
            return
        with recorder.noting_inputs(task):
            result = analyse(task.record, system, recorder.store)
        task.record.notes = list(system.notes)
        task.record.conclude(result)
        task.record.peak_memory_mb = memory.peak_mb(recorder.comm)

    recorder.turn(task, measure)
    recorder.finish(task)
