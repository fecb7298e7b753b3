"""A rank's subdomain, with or without overlap, and the ways to put the subdomains' solves together."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from harness.parallel.vectors import Product, index_set


class Factors(Protocol):
    """What is used of a factored `PETSc.Mat`."""

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> None: ...

    def solveTranspose(self, b: PETSc.Vec, x: PETSc.Vec) -> None: ...


# Takes a matrix on one rank, and the name of an ordering.
Factorise = Callable[[PETSc.Mat, str], Factors]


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


class _SameOnBothSides(ABC):
    """One whose transpose differs only in the solve with its factors."""

    _ilu: Factors

    @abstractmethod
    def _solve(self, solve: Product, b: PETSc.Vec, x: PETSc.Vec) -> None: ...

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(self._ilu.solve, b, x)

    def apply_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(self._ilu.solveTranspose, b, x)


class OwnBlock(_SameOnBothSides):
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


class _Subdomain:
    """The factorised matrix on the unknowns `around`, which are sorted."""

    def _factorise(self, A: PETSc.Mat, around: np.ndarray, factorise: Factorise) -> PETSc.Mat:
        """Return the subdomain's matrix. Only its factors are kept."""
        indices = index_set(around)
        (block,) = A.createSubMatrices(indices)
        # The ranks' numberings meet in the subdomain, and ILU needs one that sweeps across it.
        self._ilu = factorise(block, "rcm")
        self._b, self._x = block.createVecs()
        self._gather = PETSc.Scatter().create(A.createVecRight(), indices, self._b, None)
        return block


class RestrictedPatch(_Subdomain):
    """Restricted Schwarz: solves on the unknowns `around`, and keeps this rank's `rows` of them."""

    def __init__(self, A: PETSc.Mat, rows: np.ndarray, around: np.ndarray, factorise: Factorise) -> None:
        self._factorise(A, around, factorise)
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


def _distances(block: PETSc.Mat, places: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the number of layers from the nearest of `sources` to each of `places`."""
    starts, columns, _ = block.createSubMatrix(*[index_set(places)] * 2).getValuesCSR()
    graph = csr_array((np.ones(len(columns)), columns, starts), shape=(len(places),) * 2)
    found = dijkstra(graph, indices=sources, min_only=True)
    # A row whose entries towards another rank are all zero is no source, but has added to the overlap.
    return np.nan_to_num(found, posinf=found[found < np.inf].max())


class BlendedPatch(_Subdomain, _SameOnBothSides):
    """Additive Schwarz with weights that fall smoothly across the overlap, and add up to one.

    Each solve is weighted by their square root on both sides. A restricted solve would jump at the border,
    and where the wind dominates, no coarser level removes such a jump.
    """

    def __init__(self, A: PETSc.Mat, around: np.ndarray, border: np.ndarray, factorise: Factorise) -> None:
        """`border` has this rank's rows that reach another rank's unknowns."""
        block = self._factorise(A, around, factorise)
        first, end = A.getOwnershipRange()
        self._weights, total = self._b.duplicate(), A.createVecRight()
        self._weights.set(1)
        if len(border):
            outer = (around < first) | (around >= end)
            outer[np.searchsorted(around, border)] = True
            distances = _distances(block, np.flatnonzero(outer), np.searchsorted(around[outer], border))
            nearness = 1 - distances / (distances.max() + 1)
            self._weights.array[outer] = nearness**2 * (3 - 2 * nearness)  # It is flat at both ends.
        self._gather.scatter(self._weights, total, addv=True, mode="reverse")
        self._gather.scatter(total, self._b)
        self._weights.array[:] = np.sqrt(self._weights.array_r / self._b.array_r)

    def _solve(self, solve: Product, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._gather.scatter(b, self._b)
        self._b.pointwiseMult(self._b, self._weights)
        solve(self._b, self._x)
        self._x.pointwiseMult(self._x, self._weights)
        x.zeroEntries()
        self._gather.scatter(self._x, x, addv=True, mode="reverse")
