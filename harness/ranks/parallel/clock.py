"""Timing a phase across ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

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
