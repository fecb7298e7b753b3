"""What a solve costs that does not depend on the clock, from the counters behind PETSc's log.

They always run. Starting the log itself would slow every later solve, and petsc4py cannot stop it.
"""

import ctypes
import re

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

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
    petsc = ctypes.CDLL(PETSc.__file__)
    try:
        return [[ctypes.c_double.in_dll(petsc, f"petsc_{name}") for name in names] for names in _COUNTERS]
    except ValueError:  # This PETSc was configured without logging.
        return []


_counters = _find_counters()


def so_far() -> np.ndarray:
    """Return this rank's reductions, messages sent, their bytes, and flops."""
    return np.array([sum(counter.value for counter in group) for group in _counters])


def _counts_reductions(comm: MPI.Comm) -> bool:
    """PETSc's log misses them where it uses MPI 4's calls for large counts, as with MPICH."""
    vector = PETSc.Vec().createMPI((1, None), comm=comm)
    before = so_far()[0]
    vector.dot(vector)
    counted = so_far()[0] > before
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
        imbalance=flops.max() / flops.mean() if flops.any() else None,
        uncounted=sorted(set(_OWN_MESSAGES.findall(view))) if comm.size > 1 else [],
    )
