"""Finding the unknowns along a rank's border, without a graph search through its whole subdomain."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

# A rank borrows at most as many unknowns as it owns, or this many. In three dimensions, and on the
# dense coarse levels, a fixed number of layers would give every rank most of the matrix.
_FREE_OVERLAP = 4000


def coupled_rows(A: PETSc.Mat) -> np.ndarray:
    """Return this rank's rows that reach another rank's unknowns: two products find them soonest."""
    x, whole = A.createVecs()
    x.array[:] = np.random.default_rng(0).uniform(1, 2, x.getLocalSize())
    A.mult(x, whole)
    own = A.getDiagonalBlock() * PETSc.Vec().createWithArray(x.array, comm=PETSc.COMM_SELF)
    return np.flatnonzero(whole.array_r != own.array_r) + A.getOwnershipRange()[0]


def widened(A: PETSc.Mat, rows: np.ndarray, layers: int) -> np.ndarray:
    """Return `rows` and up to `layers` layers of their neighbours, sorted. Every rank must call it."""
    first, end = A.getOwnershipRange()
    done = 0
    while done < layers:
        step = min(max(done, 1), layers - done)  # Doubling takes few calls, and cannot overshoot far.
        done += step
        indices = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        A.increaseOverlap(indices, step)
        wider = indices.getIndices()
        borrowed = np.count_nonzero((wider < first) | (wider >= end))
        growing = len(wider) > len(rows) and borrowed <= max(end - first, _FREE_OVERLAP)
        rows = wider if growing else rows
        if not A.comm.tompi4py().allreduce(growing, MPI.LOR):
            break
    return np.sort(rows)
