"""Filling in one solver's record: its warm-up, its first sample with all the checks, and further samples."""

import math
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from harness.base.details import SetupDetails
from harness.launching.plan import Cutoff, Plan
from harness.parallel import memory, petsc_log
from harness.problems.systems.excerpts import Excerpt
from harness.problems.systems.reference import Reference
from harness.problems.systems.system import System
from harness.store.records import Record, Solve, Stage
from harness.studies.solver_specs import SolverSpec
from harness.tasks.recorder import Recorder, Task
from harness.timing.loop.attempts import attempt
from harness.timing.loop.current import why_not_the_programs
from harness.timing.loop.handover import handed_over, verify_exported_options
from harness.timing.loop.timed_solver import TimedSolver, Times
from harness.timing.rules.sampling import Sampled

_RETAKES = 2
# After so many disturbed samples in a row, the machine is taken to be busy, and more would be wasted.
_FUTILE = 3
# On a smaller matrix, no set-up is worth interrupting, and no solver leaves much memory behind.
_LARGE_ENTRIES = 20_000


class Sampler:
    """Fills in a task's record, which may hold the samples of an interrupted run."""

    def __init__(self, task: Task, system: System, reference: Reference | None, recorder: Recorder) -> None:
        self.task = task
        self._recorder = recorder
        self._plan = recorder.job if isinstance(recorder.job, Plan) else None
        self.system = system
        self._reference = reference
        self.is_large = bool(task.record.matrix and task.record.matrix.entries >= _LARGE_ENTRIES)
        self._use(task.record.case.solver_spec.without_viewers())

    def _use(self, spec: SolverSpec) -> None:
        self._case = self.task.record.timed.model_copy(update={"solver_spec": spec})
        self._solver = TimedSolver(self._case, self.system, self._recorder.trace)

    @property
    def _solve(self) -> Solve:
        assert self.task.record.solve
        return self.task.record.solve

    def _is_unsuitable(self) -> bool:
        with self._solver.options():
            reason = self._solver.why_unsuitable()
        if reason := reason or why_not_the_programs(self._case, self.system):
            self.task.record.status, self.task.record.message = "unsuitable", str(reason)
        return bool(reason)

    def _attempt(self, cutoff: Cutoff) -> Record:
        record, compiles = self.task.record, self._solver.factory.compiles_for(self._case.solver_spec)
        if cutoff.interrupt and compiles:
            self._solver.run(max_it=1)
        return attempt(
            record,
            self._solver,
            cutoff,
            self._reference,
            cutoff.interrupt and self.is_large and not compiles,
        )

    def attempt(self, limit_s: float) -> Record | None:
        """Run the solver for up to so many seconds, and leave the task's record as it is."""
        if self._is_unsuitable():
            return None
        with self._solver.options():
            return self._attempt(Cutoff(solves=1, limit_s=limit_s, interrupt=True))

    @property
    def needs_only_a(self) -> bool:
        """Say whether it is the same solver on a bare part of the matrix."""
        spec = self._case.solver_spec
        return not (self._solver.factory.compiles_for(spec) or spec.forms() or self.system.cell_size() > 1)

    def setup_s_on(self, excerpt: Excerpt) -> float | None:
        """Time a set-up on a part of the system."""
        solver = TimedSolver(self._case, excerpt.system)
        with solver.options():
            return None if solver.why_unsuitable() else solver.run(max_it=1).times.setup_s

    def leave_out(self, reason: str) -> None:
        """Store that the solver was not run at full size."""
        self.task.record.status = "stopped"
        self.task.record.message = f"it was not run at full size, because {reason}"
        self._note_options_only()

    def _note_options_only(self) -> None:
        record = self.task.record
        with self._solver.options() as options:
            record.options = options.resolved
        record.solver_parameters, record.usage = handed_over(self._case, self._solver.factory)

    def end_with(self, last: Record, round_: int) -> None:
        """Store that the solver had clearly lost, or had failed, in this attempt."""
        record = self.task.record
        if last.least_s is None:
            record.status, record.message, record.solve = last.status, last.message, last.solve
            self._solve.rounds = [round_]
        else:
            where = f", at iteration {last.solve.iterations}" if last.solve else ""
            self.task.record = record.stopped(last.least_s, where)
        self._note_options_only()

    def begin(self, round_: int) -> None:
        """Take the first sample, and store all that need be found only once."""
        if self._is_unsuitable():
            return
        self._recorder.release_memory(thoroughly=self.is_large)
        before = memory.peak_mb(self.system.comm)
        set_up = self._warm_up()
        with self._noting_options():
            self._measure(round_, set_up, before)
        self._hand_over()
        if self._recorder.job.stack and not self.task.record.settings:
            self.task.record.settings = self._solver.settings(self._solve.view)

    @contextmanager
    def _noting_options(self) -> Iterator[None]:
        with self._solver.options() as options:
            yield
            self.task.record.options = options.resolved
            self.task.record.unused_options = options.unused()

    def _warm_up(self) -> SetupDetails:
        """Return what describes the set-up. From now on, MUMPS has the workspace that it needed."""
        with self._solver.options(), self._recorder.noting_inputs(self.task):
            set_up, lacking = self._solver.warm_up()
        if lacking:
            self._use(self._case.solver_spec.with_options(lacking))
        return set_up

    def _hand_over(self) -> None:
        """Store the user's options, and check them if asked to. Let any monitors print, off the clock."""
        record = self.task.record
        record.solver_parameters, record.usage = handed_over(self._case, self._solver.factory)
        if (
            self._plan
            and self._plan.check_options
            and record.solver_parameters
            and record.status == "converged"
        ):
            record.paste_failure = verify_exported_options(
                self._case, self._solver.factory, record.solver_parameters, self._solve.iterations
            )
        if (spec := record.case.solver_spec) != spec.without_viewers():
            record.usage.append("Its monitors and viewers were off in the timed samples.")
            if not spec.as_given:  # A study's author put them there to see them. A program shows its own.
                printing = TimedSolver(record.case, self.system)
                with printing.options():
                    printing.run()

    def _first_run(self, cutoff: Cutoff | None = None) -> tuple[Times, Any]:
        """Run the solver, and store whether and how it converged. Return its times and PETSc's counters."""
        record, earlier = self.task.record, self.task.record.solve
        run = self._solver.run(cutoff=cutoff)
        record.peak_memory_mb = memory.peak_mb(self._solver.system.comm)
        record.conclude(self._solver.outcome(run, self._reference))
        for name in Solve.SAMPLES if earlier and record.status == "converged" else ():
            setattr(record.solve, name, getattr(earlier, name))
        return run.times, run.counters

    def _measure(self, round_: int, set_up: SetupDetails, before: float) -> None:
        record = self.task.record
        solver = self._solver
        system = self.system
        times, counters = self._first_run()
        self._solve.describe(set_up)
        self._solve.memory_mb = (record.peak_memory_mb or before) - before
        self._solve.traffic = petsc_log.traffic(system.comm, counters, self._solve.view)
        if (exact_error := system.exact_error(solver.x)) is not None:
            self._solve.exact_error = exact_error if math.isfinite(exact_error) else None
        self._add(times, round_)
        if self._case.log_events:
            solver.run(
                around=petsc_log.event_log(system.comm, self._recorder.store.attachment(record.key, ".log"))
            )
        self._solve.assembly_s = system.assembly_samples(
            solver.factory.assembled_forms(self._case.solver_spec), self._case.repeat
        )
        if record.status == "converged":
            if self._case.save_solution:
                system.save_solution(solver.x, self._recorder.store.attachment(record.key, ""))
            self._find_stages()

    def _find_stages(self) -> None:
        solve = self._solve
        if (
            solve.exact_error is not None
            and solve.residual is not None
            and solve.rhs_norm
            and solve.iterations > 1
        ):
            reached = solve.residual / solve.rhs_norm
            final = Stage(
                iterations=solve.iterations, relative_residual=reached, exact_error=solve.exact_error
            )
            solve.stages = self._solver.stages(final)

    def sample(self, round_: int) -> None:
        with self._solver.options():
            self._add(self._solver.run().times, round_)

    def _add(self, times: Times, round_: int) -> None:
        """Store the sample that begins with this run. A failure is not ranked, so it is not repeated."""
        solve, recorder = self._solve, self._recorder
        if self.task.record.status == "converged" and not recorder.shares_cores:
            futile = recorder.disturbed_in_a_row >= _FUTILE or not recorder.has_time(
                self.task, _RETAKES * times.total_s
            )
            times = self._solver.sample(times, 0 if futile else _RETAKES)
            recorder.disturbed_in_a_row = recorder.disturbed_in_a_row + 1 if times.disturbed else 0
        solve.setup_s.append(times.setup_s)
        solve.solve_s.append(times.solve_s)
        solve.rounds.append(round_)
        if calibration := self._plan and self._plan.calibration:
            solve.paces.append(max(self.system.comm.allgather(pkgutil.resolve_name(calibration)())))
        if not recorder.shares_cores:  # There the ranks wait for each other, and the record says so already.
            solve.waited_s.append(times.waited_s)

    def so_far(self) -> Sampled:
        affordable = self._recorder.has_time(self.task, 0) and not self._recorder.shares_cores
        affordable &= self._solve.disturbed()[-_FUTILE:] != [True] * _FUTILE
        spare_s = (self._case.budget or 0) - self.task.sampling_s if affordable else 0.0
        return Sampled(self._case, self.task.record.samples(), spare_s, affordable)
