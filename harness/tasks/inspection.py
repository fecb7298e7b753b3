"""What is found once for a system, before any solver runs: its facts and its reference solution."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from harness.base.errors import InputError
from harness.launching.plan import Inspection
from harness.parallel.vectors import norm
from harness.problems.systems.reference import Reference, find_reference
from harness.problems.systems.structure import matrix_facts, structure_notes
from harness.problems.systems.system import System
from harness.store.records import MatrixFacts
from harness.tasks.recorder import Recorder, Task


class Findings(NamedTuple):
    reference: Reference | None
    facts: MatrixFacts


# A tall system has a reference for each weight.
_inspected: WeakKeyDictionary[System, dict[str, Findings]] = WeakKeyDictionary()


def _inspect(system: System, weight: str, limit_s: float) -> Findings:
    system.notes += [] if _inspected[system] else structure_notes(system)
    reference = find_reference(system, limit_s, weight)
    _inspected[system][weight] = Findings(reference, matrix_facts(system, reference))
    return _inspected[system][weight]


def findings(system: System, task: Task, recorder: Recorder) -> Findings | None:
    """Return None if the task has crashed."""
    weight = task.record.weight = system.weight_of(task.record.case)
    inspect = partial(_inspect, system, weight, recorder.job.reference_s)
    return _inspected.setdefault(system, {}).get(weight) or recorder.turn(task, inspect, charged=False)


def note_findings(task: Task, system: System, found: Findings) -> None:
    system.singularity.check_solvable(task.record.case)  # The inspection may have found more.
    task.record.matrix, task.record.notes = found.facts, list(system.notes)
    if system.is_decoupled:  # The fixed rows have spoilt a recorded program's residuals too.
        task.record.case = task.record.timed.without_a_recorded_test()


def _conclude(task: Task, system: System, found: Findings) -> None:
    if not (system.is_square and system.has_entries):
        raise InputError(
            f"{task.record.case.problem}: the search needs a square matrix with entries. Race the default "
            "solvers instead."
        )
    if not norm(system.b):
        raise InputError(
            f"{task.record.case.label()}: the right-hand side is zero, so there is nothing to solve"
        )
    note_findings(task, system, found)
    task.record.status, task.record.message = "stopped", "its system was only inspected"


def run_inspection(_: Inspection, tasks: Sequence[Task], recorder: Recorder) -> None:
    for task in tasks:
        system = recorder.turn(task, partial(recorder.built, task))
        if system and (found := findings(system, task, recorder)):
            recorder.turn(task, partial(_conclude, task, system, found))
        recorder.finish(task)
