"""This process's memory: measuring a case's peak, and giving memory back between cases."""

import ctypes
import gc
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc


def collect(comm: MPI.Comm, young_only: bool = False) -> None:
    """Free what is no longer used. In parallel, PETSc only queues objects until asked collectively."""
    gc.collect(1 if young_only else 2)
    PETSc.garbage_cleanup(comm)


def release(comm: MPI.Comm, young_only: bool = False) -> None:
    """Free what the last case left, and hand it back to the system."""
    collect(comm, young_only)
    with suppress(AttributeError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)


def reset_peak() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_mb(comm: MPI.Comm) -> float:
    """Return the ranks' summed peaks since `reset_peak`, or since the start where that has no effect."""
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with suppress(OSError, IndexError):
        kilobytes = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return comm.allreduce(kilobytes) * 1024 / 1e6
