"""Writing a system for the stacks that cannot assemble it."""

from collections.abc import Sequence

from harness.launching.plan import Assembly
from harness.problems.systems.assembled import write_assembled
from harness.tasks.recorder import Recorder, Task


def run_assembly(job: Assembly, tasks: Sequence[Task], recorder: Recorder) -> None:
    """The first case writes the system for all."""
    if first := next((task for task in tasks if not task.place), None):
        recorder.turn(first, lambda: write_assembled(recorder.built(first), job.cases, job.out))
    for task in (task for task in tasks if not task.done):
        recorder.skip(task)
