"""The ranks' side of `tune`: the systems are built once, and then solvers are tried as they are ordered."""

import math
import sys
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from harness.errors import InputError
from harness.files import fingerprint
from harness.ranks import start
from harness.ranks.krylov.build import options_of
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.measuring.bench import describe
from harness.ranks.measuring.reference import find_reference
from harness.ranks.measuring.trial import Trial
from harness.ranks.measuring.workspace import Workspace
from harness.ranks.parallel import placing
from harness.ranks.parallel.collective import all_failed
from harness.ranks.versions import ambient_options, library_versions
from harness.store.cautions import allowed_error
from harness.store.provenance import describe_here
from harness.studies.cases import Case, need_firedrake, ranks_label
from harness.tuning.messages import MARK, Brief, Order, Ready, Result

# So many iterations show a rate of convergence, which tells the search how far a slow solver is from winning.
_LEAST_ITERATIONS = 4


class _Course:
    """One case's system, and a solver's run on it."""

    def __init__(self, case: Case, solves: int, comm: MPI.Comm) -> None:
        self._case, self._solves, self.system = case, solves, Workspace(comm).system(case)
        self.system.check(case)
        if not self.system.b.norm():
            raise InputError(f"{case.label()}: the right-hand side is zero, so there is nothing to solve")
        self._reference = find_reference(self.system)

    def run(self, order: Order, limit_s: float) -> Result:
        trial = Trial(self._case.model_copy(update={"solver_spec": order.spec}), self.system)
        if order.spec.nearby and trial.operators.for_p().equal(trial.operators.matrix):
            return Result(outcome="refused", message="the nearby matrix is A itself")

        def hopeless(setup_s: float, stop: StoppingTest) -> bool:
            late = (
                stop.iterations >= _LEAST_ITERATIONS and setup_s + self._solves * stop.seconds[-1] > limit_s
            )
            return self.system.comm.allreduce(late, MPI.LOR)

        with options_of(order.spec) as options:
            _, stop = trial.run(self._case.max_it, hopeless=hopeless)
            unused = options.unused()
        norm, (setup_s, solve_s, _) = trial.residual().norm(), trial.times
        if trial.passes(norm):
            error = self._reference.error(trial.x) if self._reference else 0
            if self._reference and error > allowed_error(
                trial.threshold / trial.rhs_norm, self._reference.uncertainty
            ):
                return Result(outcome="failed", message=f"its solution is off by {error:.2g}")
            return Result(outcome="finished", seconds=setup_s + self._solves * solve_s, unused=unused)
        if stop.reason_name() != "DIVERGED_MAX_IT" or not norm < 0.999 * trial.rhs_norm:
            return Result(
                outcome="failed",
                message=f"{stop.reason_name()}, at a relative residual of {norm / trial.rhs_norm:.2g}",
            )
        share = math.log(norm / trial.rhs_norm) / math.log(trial.threshold / trial.rhs_norm)
        return Result(outcome="cut", seconds=setup_s + self._solves * solve_s / share)


def _lap(courses: list[_Course], order: Order) -> Result:
    seconds, unused = 0.0, list[set[str]]()
    for place, course in enumerate(courses):
        result = course.run(order, order.limit_s - seconds)
        seconds += result.seconds or 0
        if result.outcome != "finished":
            whole = sum(each.system.size for each in courses) / sum(
                each.system.size for each in courses[: place + 1]
            )
            return result.model_copy(update={"seconds": result.seconds and seconds * whole})
        unused.append(set(result.unused))
    return Result(outcome="finished", seconds=seconds, unused=sorted(set.intersection(*unused)))


def _try(courses: list[_Course], order: Order, failures: MPI.Comm) -> Result:
    try:
        first = _lap(courses, order)
        if not (first.seconds and first.seconds < order.again_s):
            return first
        # A first run may have paid for compiling, or been unlucky.
        return min(
            first,
            _lap(courses, order),
            key=lambda result: (result.outcome != "finished", result.seconds or math.inf),
        )
    except Exception as error:
        if not all_failed(failures, 2):
            MPI.COMM_WORLD.Abort(1)
        return Result(
            outcome="refused" if isinstance(error, InputError) else "failed", message=describe(error)
        )


def serve_trials(comm: MPI.Comm = MPI.COMM_WORLD) -> None:
    def hear() -> str:
        return comm.bcast(sys.stdin.buffer.readline().decode() if comm.rank == 0 else None)

    def say(message: Ready | Result) -> None:
        if comm.rank == 0:
            sys.stdout.buffer.write(f"{MARK}{message.model_dump_json()}\n".encode())
            sys.stdout.flush()

    with suppress(OSError):  # If a trial takes all the memory, the kernel is to end it and not the search.
        Path("/proc/self/oom_score_adj").write_text("1000")
    brief, failures = Brief.model_validate_json(hear()), comm.Dup()
    start(need_firedrake(brief.cases))
    if brief.bind:
        placing.bind(comm)
    try:
        if comm.size != (ranks := brief.cases[0].ranks):
            raise InputError(f"the launcher was asked for {ranks_label(ranks)}, but MPI has {comm.size}")
        courses = [_Course(case, brief.solves, comm) for case in brief.cases]
    except Exception as error:
        say(
            Ready(
                refusal=str(error)
                if isinstance(error, InputError)
                else f"the problem crashed: {describe(error)}"
            )
        )
        return
    here = describe_here(library_versions(), ambient_options()).of(brief.cases[0])
    say(
        Ready(
            conditions=fingerprint(
                [here.machine_id(), here.code_id(), [course.system.inputs for course in courses]]
            )
        )
    )
    while line := hear():
        say(_try(courses, Order.model_validate_json(line), failures))
