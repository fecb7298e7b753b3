"""Timing the solvers of one system in turns, so that the machine's drift falls on all of them alike."""

import secrets
from collections.abc import Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from harness.errors import InputError
from harness.launching.sampling import Sampled, orders, projected_s, wanting_more
from harness.measuring.handover import handed_over, why_pasting_fails
from harness.measuring.recorder import Recorder, Task
from harness.measuring.timed_solver import TimedSolver, Times
from harness.parallel import memory, petsc_log
from harness.solvers.factory import PREFIX, options_of
from harness.solvers.inverses import noting_workspaces
from harness.solvers.krylov import finite_or_none
from harness.store.records import MatrixFacts, Solve, Stage
from harness.store.validity import is_inaccurate
from harness.studies.solver_specs import SolverSpec
from harness.systems.reference import Reference, find_reference, matrix_facts, with_a_meaningful_test
from harness.systems.system import System

_RETAKES = 2
# After so many disturbed samples in a row, the machine is taken to be busy, and more would be wasted.
_FUTILE = 3
_inspected: WeakKeyDictionary[System, tuple[Reference | None, MatrixFacts]] = WeakKeyDictionary()


def _inspect(system: System) -> tuple[Reference | None, MatrixFacts]:
    if system not in _inspected:
        reference = find_reference(system)
        _inspected[system] = reference, matrix_facts(system, reference)
    return _inspected[system]


def _why_not_converged(solve: Solve, max_it: int) -> str:
    if solve.iterations >= max_it and not solve.reason.startswith("CONVERGED"):
        return f"reached the limit of {max_it} iterations"
    if solve.reason.startswith("DIVERGED"):
        return f"PETSc: {solve.reason}"
    return "the recomputed residual is above the tolerance"


class _Sampler:
    """Fills in a task's record, which may hold the samples of an interrupted run."""

    def __init__(self, task: Task, system: System, recorder: Recorder) -> None:
        self.task = task
        self._recorder = recorder
        self._system = system
        self._use(task.record.case.solver_spec.without_viewers())

    def _use(self, spec: SolverSpec) -> None:
        self._case = self.task.record.case.model_copy(update={"solver_spec": spec})
        self._solver = TimedSolver(self._case, self._system, self._recorder.trace)

    @property
    def _solve(self) -> Solve:
        assert self.task.record.solve
        return self.task.record.solve

    def begin(self, round_: int, reference: Reference | None) -> None:
        """Take the first sample, and store all that need be found only once."""
        record = self.task.record
        with options_of(self._case.solver_spec):
            if reason := self._solver.why_unsuitable():
                record.status, record.message = "unsuitable", str(reason)
                return
        before = memory.peak_mb(self._system.comm)
        set_up = {} if self._recorder.plan.cutoff else self._warm_up()
        with options_of(self._case.solver_spec) as options:
            if self._recorder.plan.cutoff:
                self._screen(round_, reference)
            else:
                self._measure(round_, reference, set_up, before)
            record.options, record.unused_options = options.resolved, options.unused()
        if not self._recorder.plan.cutoff:
            self._hand_over()

    def _warm_up(self) -> dict[str, Any]:
        """Return what describes the set-up. From now on, MUMPS has the workspace that it needed."""
        with options_of(self._case.solver_spec), noting_workspaces() as needed:
            set_up = self._solver.warm_up()
        if needed:
            more = {name.removeprefix(PREFIX): value for name, value in needed.items()}
            self._use(self._case.solver_spec.with_options(more))
        return set_up

    def _hand_over(self) -> None:
        """Store the user's options, and check them if asked to. Let any monitors print, off the clock."""
        record = self.task.record
        record.solver_parameters, record.usage = handed_over(self._case, self._system)
        if self._recorder.plan.check_options and record.solver_parameters and record.status == "converged":
            record.paste_failure = why_pasting_fails(
                self._case, self._system, record.solver_parameters, self._solve.iterations
            )
        if (spec := record.case.solver_spec) != spec.without_viewers():
            record.usage.append("Its monitors and viewers were off in the timed samples.")
            if not spec.as_given:  # A study's author put them there to see them. A program shows its own.
                with options_of(spec):
                    TimedSolver(record.case, self._system).run()

    def _first_run(self, reference: Reference | None) -> tuple[Times, Any]:
        """Run the solver, and store whether and how it converged. Return its times and PETSc's counters."""
        record = self.task.record
        run = self._solver.run(cutoff=self._recorder.plan.cutoff)
        record.peak_memory_mb = memory.peak_mb(self._solver.system.comm)
        earlier, record.solve = record.solve, self._solver.checked(run, reference)
        if self._solver.has_converged():
            record.status, record.message = "converged", ""
            for name in Solve.SAMPLES if earlier else ():
                setattr(record.solve, name, getattr(earlier, name))
        else:
            record.status, record.message = (
                "not-converged",
                _why_not_converged(record.solve, self._case.max_it),
            )
        return run.times, run.counters

    def _screen(self, round_: int, reference: Reference | None) -> None:
        """Find a time for a search, cheaply. Only a promising solver gets a warm-up: its first run."""
        cutoff, operators = self._recorder.plan.cutoff, self._solver.operators
        assert cutoff
        if self._case.solver_spec.nearby and operators.for_p().equal(operators.matrix):
            raise InputError("the nearby matrix is A itself")
        self._add(self._first_run(reference)[0], round_, repeatable=False)
        if (seconds := projected_s(self.task.record, cutoff.solves)) and seconds < cutoff.promising_s:
            self.task.record.solve = None
            self._add(self._first_run(reference)[0], round_)

    def _measure(
        self, round_: int, reference: Reference | None, set_up: dict[str, Any], before: float
    ) -> None:
        record = self.task.record
        solver = self._solver
        system = self._system
        times, counters = self._first_run(reference)
        record.solve = self._solve.model_copy(update=set_up)
        self._solve.memory_mb = (record.peak_memory_mb or before) - before
        self._solve.traffic = petsc_log.traffic(system.comm, counters, self._solve.view)
        if (exact_error := system.exact_error(solver.x)) is not None:
            (self._solve.exact_error,) = finite_or_none([exact_error])
        self._add(times, round_)
        if self._case.log_events:
            solver.run(
                around=petsc_log.event_log(system.comm, self._recorder.store.attachment(record.key, ".log"))
            )
        self._solve.assembly_s = system.assembly_samples(self._case)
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
        with options_of(self._case.solver_spec):
            self._add(self._solver.run().times, round_)

    def _add(self, times: Times, round_: int, repeatable: bool = True) -> None:
        """Store the sample that begins with this run. A failure is not ranked, so it is not repeated."""
        solve, recorder = self._solve, self._recorder
        if repeatable and self.task.record.status == "converged" and not recorder.shares_cores:
            futile = recorder.disturbed_in_a_row >= _FUTILE or not recorder.has_time(
                self.task, _RETAKES * times.total_s
            )
            times = self._solver.sample(times, 0 if futile else _RETAKES)
            recorder.disturbed_in_a_row = recorder.disturbed_in_a_row + 1 if times.disturbed else 0
        solve.setup_s.append(times.setup_s)
        solve.solve_s.append(times.solve_s)
        solve.rounds.append(round_)
        if not recorder.shares_cores:  # There the ranks wait for each other, and the record says so already.
            solve.waited_s.append(times.waited_s)

    def so_far(self) -> Sampled:
        affordable = self._recorder.has_time(self.task, 0) and not self._recorder.shares_cores
        affordable &= self._solve.disturbed()[-_FUTILE:] != [True] * _FUTILE
        spare_s = (self._case.budget or 0) - self.task.sampling_s if affordable else 0.0
        return Sampled(self._case, self.task.record.samples(), spare_s, affordable)


def _begin(task: Task, recorder: Recorder, round_: int) -> _Sampler | None:
    """Return the task's sampler with its first sample taken, or None if it has crashed."""

    def begin(system: System, reference: Reference | None, facts: MatrixFacts) -> _Sampler:
        task.record.matrix = facts
        task.record = with_a_meaningful_test(task.record, system.b.norm(), reference)
        if facts.scaling is None:
            task.record.notes.append("A has a row of zeros, so it is singular.")
        if not reference and system.b.norm():
            task.record.notes.append("no tight solution was found, so errors are unknown. A may be singular.")
        recorder.release_memory()
        sampler = _Sampler(task, system, recorder)
        sampler.begin(round_, reference)
        return sampler

    if not (system := recorder.turn(task, partial(recorder.system, task))):
        return None
    known = recorder.turn(task, partial(_inspect, system), charged=False)
    return recorder.turn(task, partial(begin, system, *known)) if known else None


def _going_on(samplers: Sequence[_Sampler], recorder: Recorder) -> list[_Sampler]:
    """Finish those that have their samples. One whose solution is wrong cannot put a rival out."""
    more = []
    entered = sum(each.task.record.status == "converged" for each in samplers)
    for wrong in (False, True):
        own = [each for each in samplers if not each.task.done and is_inaccurate(each.task.record) == wrong]
        for sampler, wanted in zip(
            own, wanting_more([each.so_far() for each in own], entered) if own else [], strict=True
        ):
            if wanted:
                more.append(sampler)
            else:
                recorder.finish(sampler.task)
    return more


def _has_all_samples(task: Task) -> bool:
    case, solve = task.record.case, task.record.solve
    return task.record.status != "converged" or bool(
        solve and not case.precision and len(solve.rounds) >= case.repeat
    )


def time_solvers(tasks: Sequence[Task], recorder: Recorder) -> None:
    """Take one sample of each solver a round, until each has enough."""
    # Samples pair up by these numbers, which no other race has.
    first = recorder.comm.bcast(secrets.randbits(50))
    samplers = []
    for task in tasks:
        if sampler := _begin(task, recorder, first):
            samplers.append(sampler)
            (recorder.finish if _has_all_samples(task) else recorder.save)(task)
    rounds = enumerate(orders(len(samplers)), first)
    next(rounds)
    for round_, order in rounds:
        if not (running := _going_on(samplers, recorder)):
            return
        for sampler in (samplers[place] for place in order if samplers[place] in running):
            recorder.turn(sampler.task, partial(sampler.sample, round_), sampling=True)
            if _has_all_samples(sampler.task):
                recorder.finish(sampler.task)
            recorder.save_if_due([each.task for each in running])
