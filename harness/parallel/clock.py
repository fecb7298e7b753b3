"""Timing a phase across ranks, and how long other programs or a host kept the ranks from their cores."""

import os
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from mpi4py import MPI
from petsc4py import PETSc


@contextmanager
def timed(comm: MPI.Comm, phase: str, samples: list[float]) -> Iterator[None]:
    """Append the slowest rank's time for the block to `samples`. The ranks start and leave together."""
    with PETSc.Log.Event(f"NB_{phase}"):
        comm.Barrier()
        start = perf_counter()
        yield
        seconds = perf_counter() - start
    samples.append(comm.allreduce(seconds, op=MPI.MAX))


def _queued() -> float:
    """Return the seconds that this thread has been ready to run and has not run."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/thread-self/schedstat").read_bytes().split()[1]) / 1e9
    return 0.0


def _stolen_ticks() -> dict[int, int]:
    with suppress(OSError, IndexError):
        lines = (
            line.split() for line in Path("/proc/stat").read_text().splitlines()[1:] if line[:3] == "cpu"
        )
        return {int(words[0][3:]): int(words[8]) for words in lines}
    return {}


def _core() -> int:
    with suppress(OSError, IndexError):
        return int(Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()[36])
    return -1


class _Clocks(NamedTuple):
    queued: float
    sleeps: int
    off_core: float

    @classmethod
    def now(cls) -> "_Clocks":
        sleeps = resource.getrusage(getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)).ru_nvcsw
        return cls(_queued(), sleeps, time.perf_counter() - time.thread_time())


@contextmanager
def waiting(comm: MPI.Comm, seconds: list[float]) -> Iterator[None]:
    """Append to `seconds` the longest that any rank waited in the phases that the block times there."""
    ticks = _stolen_ticks()
    comm.Barrier()
    began, earlier, start = perf_counter(), len(seconds), _Clocks.now()
    yield
    end, core = _Clocks.now(), _core()
    # A wait between the timed phases is in no time, so it must not be taken off them.
    untimed = max(perf_counter() - began - sum(seconds[earlier:]), 0.0)
    # The first tick may have built up before the block.
    stolen = max(0, _stolen_ticks().get(core, 0) - ticks.get(core, 0) - 1) / os.sysconf("SC_CLK_TCK")
    # All the time off the core is waiting, unless the solver chose to sleep, as one with threads does.
    off_core = end.off_core - start.off_core if end.sleeps == start.sleeps else 0.0
    waited = max(end.queued - start.queued + stolen, off_core) - untimed
    seconds.append(comm.allreduce(max(waited, 0.0), op=MPI.MAX))
