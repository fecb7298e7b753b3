"""One run of a solver that is stopped at a time limit, even in the middle of its set-up.

A Krylov method can be told to stop between two iterations, but a factorisation or a multigrid's set-up
cannot. So on one rank the run is made in a forked copy of the process, which a timer ends.
"""

import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import IO

from harness.base.details import SetupDetails
from harness.interface import Solver
from harness.launching.plan import Cutoff
from harness.launching.processes import how_it_ended
from harness.problems.systems.reference import Reference
from harness.store.records import Record
from harness.timing.loop.timed_solver import TimedSolver

# The timer allows this much more than the limit, so that most runs stop by themselves and show their rate.
_GRACE = 1.25
# A copy that computed for less than this share of its time may have hung, as threads can after a fork.
_LEAST_SHARE = 0.1


def _user_s() -> float:
    """Return the CPU time without that of the kernel, which a first run spends on fetching memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_utime


@contextmanager
def _timer(seconds: float, pipe: IO[bytes]) -> Iterator[None]:
    pickle.dump(_user_s(), pipe)
    pipe.flush()
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)


def _in_a_copy(
    run: Callable[[AbstractContextManager[None]], Record], seconds: float
) -> Record | float | None:
    """Return the run's record, or the CPU time after which it was ended, or None if the copy failed."""
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # It is about MPI's threads.
        child = os.fork()
    if not child:
        try:
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            for number in (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS):  # PETSc's handler would abort MPI.
                signal.signal(number, signal.SIG_DFL)
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(run(_timer(seconds, pipe)), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    sent = []
    try:
        with os.fdopen(reading, "rb") as pipe, suppress(EOFError):
            sent.append(pickle.load(pipe))
            sent.append(pickle.load(pipe))
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        _, status, usage = os.wait4(child, 0)
    if len(sent) == 2:
        return sent[1]
    computed_s = usage.ru_utime - sent[0] if sent else 0
    if (code := os.waitstatus_to_exitcode(status)) == -signal.SIGKILL:  # A second try could end this process.
        raise ChildProcessError(how_it_ended(code))
    timed_out = code == -signal.SIGALRM
    return min(computed_s, seconds) if timed_out and computed_s > _LEAST_SHARE * seconds else None


def attempt(
    record: Record, solver: TimedSolver, cutoff: Cutoff, reference: Reference | None, interrupt: bool
) -> Record:
    """Return a copy of the record with one sample, and with `least_s` if it converged or was stopped.

    One that was stopped may have no solve. With `interrupt`, a set-up is stopped too, where that can be
    done.
    """
    comm = solver.system.comm

    def run(timer: AbstractContextManager[None]) -> Record:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_stime
        details = SetupDetails()

        def describe_a_failure(built: Solver) -> None:
            nonlocal details
            if cutoff.interrupt and not (solver.was_cut or solver.has_converged()):
                details = built._setup_details()

        found = solver.run(cutoff=cutoff, around=timer, before_destroying=describe_a_failure)
        kernel_s = max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_stime - before))
        result = solver.outcome(found, reference)
        result.solve.describe(details)
        result.solve.setup_s = [found.times.setup_s]
        result.solve.solve_s = [found.times.solve_s]
        result.solve.waited_s = [found.times.waited_s]
        ended = record.model_copy()
        ended.conclude(result)
        if solver.was_cut or result.status == "converged":
            waited_s = 0 if record.provenance.oversubscribed else comm.size * found.times.waited_s
            ended.least_s = max(found.times.total_s - waited_s - (kernel_s if comm.size == 1 else 0), 0)
        return ended

    if interrupt and comm.size == 1:
        match _in_a_copy(run, _GRACE * cutoff.limit_s):
            case Record() as found:
                return found
            case float(seconds):
                return record.model_copy(update={"status": "stopped", "least_s": seconds, "solve": None})
    return run(nullcontext())
