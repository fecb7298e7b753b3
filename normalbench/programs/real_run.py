"""How a program's finalists will fare in its real run, which may be larger and on several ranks."""

import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from harness.base.output import Output
from harness.formats.recording import Call, ProgramSolver
from harness.launching.outcomes import Ranks, run_job
from harness.launching.plan import Cutoff, Trials
from harness.store.records import Record
from harness.studies.cases import Case
from harness.studies.problem_specs import MatrixProblem
from harness.studies.recorded_problems import sequence_problem
from harness.timing.rules.sampling import projected_s
from normalbench.programs.excerpt import write_excerpt
from normalbench.programs.parallel_forms import parallel_form

# A replay may take so many times as long as the slowest finalist did, and these seconds besides.
_PATIENCE, _GRACE_S = 4, 0.5
# A run below this time is repeated, since the first one also pays for its memory.
_SHORT_S = 0.3
# Two recorded sizes show a growth if they differ by this factor.
_APART = 2
_STEEPEST, _FEW_ITERATIONS = 2.0, 10
# The time on two ranks over that on one, for a solver that cannot be replayed.
_USUAL_ON_TWO = 0.6


class RealRun(NamedTuple):
    """What the user has said of it: the unknowns of its largest system, and its ranks."""

    unknowns: int | None = None
    ranks: int | None = None


class Outlook(NamedTuple):
    """A solver's time grows like the unknowns to the `power`, and `basis` says how that is known.

    `on_two` is its time on two ranks over that on one, or None if it failed there. Unless it `is_replayed`,
    that is only what is usual.
    """

    power: float = 1.0
    basis: str = "assumed, because it cannot be run outside the program"
    on_two: float | None = _USUAL_ON_TWO
    is_replayed: bool = False

    def scale(self, growth: float, goes_parallel: bool) -> float:
        """Return the time on so many times the unknowns, perhaps on two ranks, over that which was seen."""
        return growth**self.power * ((self.on_two or math.inf) if goes_parallel else 1)


class _Smaller(NamedTuple):
    problem: MatrixProblem
    ratio: float
    basis: str


def _smaller(solver: ProgramSolver, last: Call, recording: Path, scratch: Path) -> _Smaller | None:
    rows = last.rows or solver.settings.rows
    if earlier := [call for call in solver.saved if _APART * (call.rows or rows) <= rows]:
        call = max(reversed(earlier), key=lambda call: call.rows or 0)
        basis = "measured on two sizes that the program solved, so fairly sure"
        return _Smaller(sequence_problem(recording, solver, [call]), rows / (call.rows or 1), basis)
    if not (part := write_excerpt(last, recording, scratch)):
        return None
    basis = "measured against a part of the saved matrix, so rough, and likely to be low"
    return _Smaller(sequence_problem(scratch, solver, [part]), rows / (part.rows or 1), basis)


def _iterations(record: Record | None) -> int:
    """One or two more than a few are chance."""
    return max(record.solve.iterations if record and record.solve else 0, _FEW_ITERATIONS)


def _in_parallel(case: Case, solver: ProgramSolver) -> Case:
    options = parallel_form(case.solver_spec.options, solver.settings.packages.split())
    changes = {"ranks": max(case.ranks, 2), "repeat": 1, "precision": None}
    return case.model_copy(
        update=changes | {"solver_spec": case.solver_spec.model_copy(update={"options": options})}
    )


def outlooks(
    finalists: Mapping[str, Record],
    solver: ProgramSolver,
    last: Call,
    solves: int,
    recording: Path,
    out: Path,
    ranks: Ranks,
) -> dict[str, Outlook]:
    """Replay the finalists on several ranks: on their systems, the `last` of those, and a smaller one."""
    before = {name: projected_s(record, solves) or 0 for name, record in finalists.items()}
    limit_s = _PATIENCE * max(before.values()) + _GRACE_S
    with tempfile.TemporaryDirectory(prefix=".replays-", dir=Output(out).folder("running")) as folder:
        scratch, whole = (
            Path(folder).absolute(),
            [_in_parallel(each.case, solver) for each in finalists.values()],
        )
        smaller = _smaller(solver, last, recording, scratch)
        is_single = len(whole[0].recorded.steps) == 1 if whole[0].recorded else True
        problems = (
            [smaller.problem, *([] if is_single else [sequence_problem(recording, solver, [last])])]
            if smaller
            else []
        )
        cases = whole + [
            case.model_copy(update={"problem_spec": each}) for each in problems for case in whole
        ]
        cutoff = Cutoff(solves=solves, limit_s=limit_s, promising_s=_SHORT_S * solves)
        job = Trials(out=scratch, cases=cases, cutoff=cutoff, timeout=30 + 2 * limit_s, reference_s=0)
        records = [each if isinstance(each, Record) else None for each in run_job(ranks, job)]
    found = {}
    for place, name in enumerate(finalists):
        own = records[place :: len(whole)]
        times = [projected_s(each, solves) if each and each.status == "converged" else None for each in own]
        on_two = times[0] and times[0] / before[name]
        if on_two and own[0] and own[0].provenance.oversubscribed:  # Then only its convergence counts.
            on_two = _USUAL_ON_TWO
        outlook = Outlook(1.0, "assumed, because it could not be run on a smaller system", on_two, True)
        if smaller and (small_s := times[1]) and (large_s := times[0 if is_single else 2]):
            # Fixed costs flatten the growth of a short time, but not that of the iterations.
            few, many = (_iterations(own[index]) for index in (1, 0 if is_single else 2))
            growth = max(large_s / small_s, smaller.ratio * many / few)
            power = min(max(math.log(growth, smaller.ratio), 1), _STEEPEST)
            outlook = outlook._replace(power=power, basis=smaller.basis)
        found[name] = outlook
    return found
