"""Timing the solvers of one system in turns, so that the machine's drift falls on all of them alike."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import TypeVar

from harness.launching.plan import Event, Round
from harness.problems.systems.excerpts import Excerpt, excerpts
from harness.problems.systems.system import System
from harness.store import noise
from harness.store.records import Record
from harness.store.validity import is_inaccurate
from harness.studies.default_solvers import suits
from harness.tasks.inspection import Findings, findings, note_findings
from harness.tasks.recorder import Recorder, Task
from harness.timing.loop.sampler import Sampler
from harness.timing.rules.forecast import Forecast
from harness.timing.rules.sampling import first_round_number, orders, wanting_more
from harness.timing.rules.screening import Entrant, screen, solved_s

S = TypeVar("S", bound=Sampler)

# Below this time, further samples cost too little to be saved.
_SHORT_S = 0.05
# A race whose leader takes less than this is soon over.
_WORTH_TELLING_S = 0.1
# From here on, each run is costly, and long enough to average out most noise.
_LARGE_ENTRIES = 1_000_000


def sampler_for(task: Task, recorder: Recorder, kind: type[S]) -> S | None:
    """Return None if the task has crashed, or if its solver was ours to pick and does not suit the system."""

    def make(system: System, found: Findings) -> S:
        note_findings(task, system, found)
        return kind(task, system, found.reference, recorder)

    if not (system := recorder.turn(task, partial(recorder.system, task))):
        return None
    if not (found := findings(system, task, recorder)):
        return None
    if task.record.case.picked and not suits(task.record.case.solver, found.facts.traits):
        recorder.skip(task)
        return None
    return recorder.turn(task, partial(make, system, found))


def _leave_out(sampler: Sampler, recorder: Recorder, reason: str) -> None:
    recorder.turn(sampler.task, partial(sampler.leave_out, reason), charged=False)
    recorder.finish(sampler.task)


def _stop_the_losers(
    picked: Sequence[Sampler], named: Sequence[Sampler], recorder: Recorder, round_: int
) -> dict[Sampler, float]:
    """Finish the picked solvers that fail or have clearly lost. Return the others' times, in rising order."""
    facts = picked[0].task.record.matrix
    assert facts

    def attempt(sampler: Sampler, limit_s: float) -> Record | None:
        return recorder.turn(sampler.task, partial(sampler.attempt, limit_s), lost_s=limit_s)

    def on_an_excerpt(sampler: Sampler, number: int) -> float | None:
        action = partial(recorder.unless_it_fails, sampler.task, partial(sampler.setup_s_on, parts[number]))
        return None if sampler.task.done else recorder.turn(sampler.task, action, charged=False)

    def entrant(sampler: Sampler) -> Entrant:
        forecast = Forecast(partial(on_an_excerpt, sampler), [part.share for part in parts])
        is_direct = sampler.task.record.case.solver_spec.is_direct()
        return Entrant(
            partial(attempt, sampler), forecast if parts and sampler.needs_only_a else None, is_direct
        )

    def leads(record: Record) -> None:
        if solved_s(record) > _WORTH_TELLING_S:
            said = f"{record.case.label()} leads so far, with {solved_s(record):.3g} s in its first run."
            recorder.tell(Event("said", picked[0].task.place, said))

    is_large, parts = facts.entries >= _LARGE_ENTRIES, list[Excerpt]()
    if is_large and recorder.comm.size > 1 and picked[0].system.is_square:
        parts = recorder.unless_it_fails(picked[0].task, partial(excerpts, picked[0].system)) or []
    candidates = {sampler: entrant(sampler) for sampler in picked}
    screen(list(candidates.values()), [each.task.record for each in named], facts.product_s, leads, is_large)
    for part in parts:
        part.system.destroy()
    seconds = {}
    for sampler, candidate in candidates.items():
        if (last := candidate.last) and last.status == "converged" and not candidate.was_late:
            seconds[sampler] = solved_s(last)
        elif candidate.setup_s and not sampler.task.done:
            seconds_or_more = f"{float(f'{candidate.setup_s:.2g}'):g} s or more"
            reason = f"its set-up may take {seconds_or_more}, and cannot be stopped on several ranks"
            _leave_out(sampler, recorder, reason)
        elif last:
            recorder.turn(sampler.task, partial(sampler.end_with, last, round_), charged=False)
            recorder.finish(sampler.task)
    return dict(sorted(seconds.items(), key=lambda item: item[1]))


def _going_on(samplers: Sequence[Sampler], recorder: Recorder) -> list[Sampler]:
    """Finish those that have their samples. One with a wrong or another solution cannot put a rival out."""
    more = []
    entered = sum(each.task.record.status == "converged" for each in samplers)
    rivals: dict[tuple[str, bool], list[Sampler]] = defaultdict(list)
    for each in (each for each in samplers if not each.task.done):
        rivals[each.task.record.weight, is_inaccurate(each.task.record)].append(each)
    for own in rivals.values():
        for sampler, wanted in zip(own, wanting_more([each.so_far() for each in own], entered), strict=True):
            if wanted:
                more.append(sampler)
            else:
                recorder.finish(sampler.task)
    return more


def _has_all_samples(task: Task) -> bool:
    case, solve = task.record.timed, task.record.solve
    return task.record.status != "converged" or bool(
        solve and not case.precision and len(solve.rounds) >= case.repeat
    )


def _begin(sampler: Sampler, recorder: Recorder, round_: int, best_s: float = math.inf) -> None:
    """Take the first sample. If it loses to `best_s` by itself, no other is needed."""
    task = sampler.task
    recorder.turn(task, partial(sampler.begin, round_))
    has_lost = task.record.timed.precision and solved_s(task.record) > noise.DRIFT * best_s
    if has_lost or _has_all_samples(task):
        recorder.finish(task)
    elif not task.done:
        recorder.save(task)


def _first_round(tasks: Sequence[Task], recorder: Recorder, round_: int) -> list[Sampler]:
    """The solvers that the user named come first, with any that an interrupted run had already sampled."""
    samplers = [sampler for task in tasks if (sampler := sampler_for(task, recorder, Sampler))]
    for sampler in (each for each in samplers if each.task.record.case.may_not_fit):
        _leave_out(sampler, recorder, "it may not fit in the memory")
    samplers = [each for each in samplers if not each.task.done]
    picked = [each for each in samplers if each.task.record.case.picked and not each.task.record.solve]
    named = [each for each in samplers if each not in picked]
    if picked and (record := picked[0].task.record).matrix:
        # A resumed run has fewer tasks than there are solvers.
        race_id = recorder.job.cases[picked[0].task.place].race_id()
        candidates = (case for case in recorder.job.cases if case.picked and case.race_id() == race_id)
        suited = sum(suits(case.solver, record.matrix.traits) for case in candidates)
        said = f"on {record.case.problem}, {record.matrix.structure} "
        said += f"The number of solvers that suit it is {suited}."
        recorder.tell(Event("said", picked[0].task.place, said))
    for sampler in named:
        _begin(sampler, recorder, round_)
    rivals = [each for each in named if picked and each.task.record.weight == picked[0].task.record.weight]
    is_screened = picked and picked[0].is_large and len(picked + rivals) > 1
    attempts = (
        _stop_the_losers(picked, rivals, recorder, round_) if is_screened else dict.fromkeys(picked, 0.0)
    )
    for sampler, attempt_s in attempts.items():
        best_s = min(solved_s(each.task.record) for each in picked + rivals)
        was_behind = attempt_s > max(noise.OUT_OF_CONTENTION * min(attempts.values()), _SHORT_S)
        _begin(sampler, recorder, round_, best_s if was_behind else math.inf)
    return [each for each in samplers if each.task.record.solve]


def time_one_round(job: Round, tasks: Sequence[Task], recorder: Recorder) -> None:
    """Take one sample of each solver, for a supervisor that decides itself what is run between two rounds."""
    for sampler in _first_round(tasks, recorder, job.number):
        solve = sampler.task.record.solve
        if solve and len(solve.rounds) >= sampler.task.record.timed.repeat:
            recorder.finish(sampler.task)
        else:
            recorder.pause(sampler.task)


def time_solvers(tasks: Sequence[Task], recorder: Recorder) -> None:
    """Take one sample of each solver a round, until each has enough."""
    first = recorder.comm.bcast(first_round_number())
    samplers = _first_round(tasks, recorder, first)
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
