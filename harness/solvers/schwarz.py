"""A rank's subdomain, with or without overlap, and the ways to put the subdomains' solves together."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.vectors import Product, index_set

# Takes a matrix on one rank, and the name of an ordering.
Factorise = Callable[[PETSc.Mat, str], PETSc.Mat]


def coupled_rows(A: PETSc.Mat) -> np.ndarray:
    """Return this rank's rows that reach another rank's unknowns: two products find them soonest."""
    x, whole = A.createVecs()
    x.array[:] = np.random.default_rng(0).uniform(1, 2, x.getLocalSize())
    A.mult(x, whole)
    own = A.getDiagonalBlock() * PETSc.Vec().createWithArray(x.array, comm=PETSc.COMM_SELF)
    return np.flatnonzero(whole.array_r != own.array_r) + A.getOwnershipRange()[0]


def widened(A: PETSc.Mat, rows: np.ndarray, layers: int, free: int) -> np.ndarray:
    """Return `rows` and up to `layers` layers of their neighbours, sorted. Every rank must call it.

    A rank borrows at most as many unknowns as it owns, or `free` if that is more.
    """
    first, end = A.getOwnershipRange()
    done = 0
    while done < layers:
        step = min(max(done, 1), layers - done)  # Doubling takes few calls, and cannot overshoot far.
        done += step
        indices = index_set(rows)
        A.increaseOverlap(indices, step)
        wider = indices.getIndices()
        borrowed = np.count_nonzero((wider < first) | (wider >= end))
        growing = len(wider) > len(rows) and borrowed <= max(end - first, free)
        rows = wider if growing else rows
        if not A.comm.tompi4py().allreduce(growing, MPI.LOR):
            break
    return np.sort(rows)


class Schwarz(Protocol):
    """All the ranks' subdomain solves, as one linear map."""

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None: ...

    def apply_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None: ...


class OwnBlock:
    """Block Jacobi: each rank factorises its own block as it lies."""

    def __init__(self, A: PETSc.Mat, factorise: Factorise) -> None:
        self._ilu = factorise(A.getDiagonalBlock(), "natural")
        self._b, self._x = A.getDiagonalBlock().createVecs()

    def _solve(self, solve: Product, b: PETSc.Vec, x: PETSc.Vec) -> None:
        b.getLocalVector(self._b, readonly=True)
        x.getLocalVector(self._x)
        solve(self._b, self._x)
        x.restoreLocalVector(self._x)
        b.restoreLocalVector(self._b, readonly=True)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(self._ilu.solve, b, x)

    def apply_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(self._ilu.solveTranspose, b, x)


class RestrictedPatch:
    """Restricted Schwarz: solves on the sorted unknowns `around`, and keeps this rank's `rows` of them."""

    def __init__(self, A: PETSc.Mat, rows: np.ndarray, around: np.ndarray, factorise: Factorise) -> None:
        indices = index_set(around)
        (block,) = A.createSubMatrices(indices)
        # The ranks' numberings meet in the subdomain, and ILU needs one that sweeps across it.
        self._ilu = factorise(block, "rcm")
        self._b, self._x = block.createVecs()
        self._gather = PETSc.Scatter().create(A.createVecRight(), indices, self._b, None)
        self.rows, self._places = rows - A.getOwnershipRange()[0], np.searchsorted(around, rows)
        self._values = np.empty(len(rows))

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Overwrite only the patch's own rows of x."""
        self._gather.scatter(b, self._b)
        self._ilu.solve(self._b, self._x)
        x.array[self.rows] = self._x.array_r.take(self._places, out=self._values, mode="clip")

    def add_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._b.zeroEntries()
        self._b.array[self._places] = b.array_r.take(self.rows, out=self._values, mode="clip")
        self._ilu.solveTranspose(self._b, self._x)
        self._gather.scatter(self._x, x, addv=True, mode="reverse")

    def apply_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        self.add_transpose(b, x)


class PatchedBorder:
    """Block Jacobi, with the rows of a strip along the border taken from a restricted solve instead."""

    def __init__(self, A: PETSc.Mat, own: OwnBlock, strip: RestrictedPatch) -> None:
        self._own = own
        self._strip = strip
        self._work = A.createVecRight()

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._own.apply(b, x)
        self._strip.apply(b, x)

    def apply_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        b.copy(self._work)
        self._work.array[self._strip.rows] = 0
        self._own.apply_transpose(self._work, x)
        self._strip.add_transpose(b, x)
