"""From what a launch measured to what asv stores: each benchmark's value, or the reason why it has none."""

from pathlib import Path
from statistics import median
from typing import Any

from harness.base.wording import percent
from harness.store.records import Record, Solve
from harness.store.validity import is_inaccurate
from normalbench.commits import drift
from normalbench.commits.programs import ProgramRuns
from normalbench.commits.requests import NotMeasured, Parameters
from normalbench.tracking.launches import Readings
from normalbench.tracking.suite import BENCHMARKS

Outcome = Record | ProgramRuns | NotMeasured
_PHASES = {
    "track_setup_time": ["setup_s"],
    "track_solve_time": ["solve_s"],
    "track_total_time": ["setup_s", "solve_s"],
}


def _values(**values: Any) -> Readings:
    return {f"track_{name}": {} if value is None else {"value": value} for name, value in values.items()}


def _times(root: Path, case: Parameters, record: Record, solve: Solve) -> Readings:
    """Return the samples that show the solver's own speed, scaled to the machine's usual one."""
    if record.provenance.oversubscribed:
        return {name: {"reason": "there are more ranks than cores, so nothing is timed"} for name in _PHASES}
    if not (clean := [place for place, is_disturbed in enumerate(solve.disturbed()) if not is_disturbed]):
        reason = "other programs used the CPU during every sample of a launch"
        return {name: {"value": [], "reason": reason} for name in _PHASES}
    kept = [clean[each] for each in drift.at_the_usual_speed(root, case, [solve.paces[at] for at in clean])]
    pace = median(solve.paces[place] for place in kept)
    scale = drift.usual_pace(root, pace) / pace
    return {
        name: {"value": [scale * sum(getattr(solve, phase)[place] for phase in phases) for place in kept]}
        for name, phases in _PHASES.items()
    }


def _of_a_record(root: Path, case: Parameters, record: Record) -> Readings:
    if record.spectrum:
        if record.spectrum.whole:
            return _values(kappa=record.spectrum.kappa)
        return {"track_kappa": {"reason": "only inner estimates of the singular values could be found"}}
    assert record.solve
    solve, traffic = record.solve, record.solve.traffic
    counts = {name: traffic and getattr(traffic, name) for name in ("flops", "messages", "reductions")}
    return _times(root, case, record, solve) | _values(
        iterations=solve.iterations,
        riesz_solves=solve.riesz_solves or 0,
        peak_memory=record.peak_memory_mb,
        **counts,
    )


def _failure(record: Record) -> NotMeasured | None:
    if record.status != "converged":
        return NotMeasured(f"{record.status}: {record.message}")
    if record.solve and is_inaccurate(record):
        error = percent(record.solve.error or 0)
        return NotMeasured(f"inaccurate: it passed the residual test, but its solution is off by {error}")
    return None


def readings(root: Path, kind: str, case: Parameters, outcome: Outcome) -> Readings:
    """Anything but a right solution is a failure. NaN would be a skip, which `asv compare` ignores."""
    if isinstance(outcome, Record):
        outcome = _failure(outcome) or outcome
    if isinstance(outcome, NotMeasured):
        return {name: outcome._asdict() for name in BENCHMARKS[kind][1]}
    if isinstance(outcome, Record):
        return _of_a_record(root, case, outcome)
    first, scale = outcome.runs[0], drift.usual_pace(root, outcome.pace) / outcome.pace
    seconds = [scale * run.seconds for run in outcome.runs]
    return _values(calls=len(first.calls), iterations=first.iterations, total_time=seconds)
