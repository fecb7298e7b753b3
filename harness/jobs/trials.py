"""The trials of a search: one cheap time for a solver, which steers the search and is never ranked."""

from collections.abc import Sequence
from functools import partial

from harness.base.errors import InputError
from harness.launching.plan import Cutoff, Trials
from harness.tasks.recorder import Recorder, Task
from harness.timing.loop.race import sampler_for
from harness.timing.loop.sampler import Sampler
from harness.timing.rules.sampling import projected_s


class _Trial(Sampler):
    def run(self, cutoff: Cutoff) -> None:
        """Only a promising solver is run twice, so that its first run serves as a warm-up."""
        if self._is_unsuitable():
            return
        operators = self._solver.operators
        if self._case.solver_spec.nearby and operators.for_p().equal(operators.matrix):
            raise InputError("the nearby matrix is A itself")
        with self._noting_options():
            self.task.record = self._attempt(cutoff)
            if self.task.record.status == "converged":
                self.task.record.least_s = None
            if (seconds := projected_s(self.task.record, cutoff.solves)) and seconds < cutoff.promising_s:
                self.task.record.solve = None
                self._add(self._first_run(cutoff)[0], round_=0)


def run_trials(job: Trials, tasks: Sequence[Task], recorder: Recorder) -> None:
    for task in tasks:
        if trial := sampler_for(task, recorder, _Trial):
            recorder.turn(task, partial(trial.run, job.cutoff))
            recorder.finish(task)
