"""PETSc's log: the counters behind it, and the event log (`-log_view`) of one case.

The counters always run. Starting the log itself would slow every later solve, and petsc4py cannot stop it.
"""

import ctypes
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.libpetsc import LIBRARY
from harness.parallel.viewers import petsc_file
from harness.store.records import Traffic

_COUNTERS = (
    ("allreduce_ct", "gather_ct", "scatter_ct"),
    ("send_ct", "isend_ct"),
    ("send_len", "isend_len"),
    ("TotalFlops",),
)
_OWN_MESSAGES = re.compile(
    r"^\s*(?:type|package used to perform factorization): (hypre|mumps|superlu_dist)$", re.M
)


def _find_counters() -> list[list[ctypes.c_double]]:
    try:
        return [[ctypes.c_double.in_dll(LIBRARY, f"petsc_{name}") for name in names] for names in _COUNTERS]
    except ValueError:  # This PETSc was configured without logging.
        return []


_counters = _find_counters()


def counters() -> np.ndarray:
    """Return this rank's reductions, messages sent, their bytes, and flops."""
    return np.array([sum(counter.value for counter in group) for group in _counters])


def _counts_reductions(comm: MPI.Comm) -> bool:
    """PETSc's log misses them where it uses MPI 4's calls for large counts, as with MPICH."""
    vector = PETSc.Vec().createMPI((1, None), comm=comm)
    before = counters()[0]
    vector.dot(vector)
    counted = counters()[0] > before
    vector.destroy()
    return counted or comm.size == 1


def traffic(comm: MPI.Comm, counts: np.ndarray, view: str) -> Traffic | None:
    """Sum up the ranks' `counts`. PETSc's `view` of the solver tells which packages it cannot see into."""
    if not counts.size:
        return None
    reductions, messages, sizes, flops = np.array(comm.allgather(counts)).T
    return Traffic(
        reductions=reductions.max() if _counts_reductions(comm) else None,
        messages=messages.sum(),
        message_bytes=sizes.sum(),
        flops=flops.sum(),
        imbalance=flops.max() / flops.mean() if flops.any() else None,
        uncounted=sorted(set(_OWN_MESSAGES.findall(view))) if comm.size > 1 else [],
    )


_numbers = itertools.count(1)


@contextmanager
def event_log(comm: MPI.Comm, path: Path) -> Iterator[None]:
    """Log the block as a stage of its own. PETSc cannot clear its log, so other stages are hidden."""
    PETSc.Log.begin()
    PETSc.Log.Stage("Main Stage").setVisible(False)
    stage = PETSc.Log.Stage(f"case {next(_numbers)}")
    try:
        with stage:
            yield
        with petsc_file(comm, path) as name:
            viewer = PETSc.Viewer().createASCII(name, "w", comm=comm)
            PETSc.Log.view(viewer)
            viewer.destroy()
    finally:
        stage.setVisible(False)
