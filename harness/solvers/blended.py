"""Additive Schwarz with weights that fall smoothly across the overlap, and ILU on each subdomain.

Each solve is weighted by the weights' square root on both sides. A restricted solve would jump at the border,
and where the wind dominates, no coarser level removes such a jump.
"""

import ctypes
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.libpetsc import Integer
from harness.parallel.vectors import index_set
from harness.solvers.compiled import address, kernels, succeeded
from harness.solvers.local_rows import Block, Numbering, fetched, for_c, own_blocks

_ENTRY = np.dtype([("column", PETSc.IntType), ("value", np.float32)], align=True)
# A triangle may have so many times the entries of the matrix. If it needs more, more is dropped.
_ROOM = 3


class Dropping(NamedTuple):
    """The diagonal is raised by the fraction `shift`. ILU keeps the entries up to the level `fill` that are
    larger than `drop` times their row's diagonal.
    """

    shift: float
    fill: int
    drop: float


class Subdomain:
    """A rank's rows, and up to so many layers around them. `layers` has the layer of each borrowed row.

    The layers stop before a rank borrows more unknowns than it owns, or `free` if that is more.
    """

    def __init__(self, A: PETSc.Mat, overlap: int, free: int) -> None:
        inner, outer = own_blocks(A)
        self.numbering, parts, counts = Numbering.of_the_columns(A), [outer], []
        for _ in range(overlap if A.comm.size > 1 else 0):
            rows = self.numbering.lacking(parts[-1].columns)
            if len(self.numbering.borrowed) + len(rows) > max(self.numbering.own, free):
                rows = rows[:0]
            if not A.comm.tompi4py().allreduce(len(rows), MPI.MAX):
                break
            self.numbering = self.numbering.with_more(rows)
            parts.append(fetched(A, rows))
            counts += [len(rows)] * bool(len(rows))
        self.blocks = inner, self.numbering.localised(Block.joined(parts))
        self.layers = np.repeat(np.arange(1, len(counts) + 1), counts)

    def in_straight_fronts(self) -> np.ndarray:
        size = self.numbering.size
        order, work = np.empty(size, PETSc.IntType), np.empty(5 * size, PETSc.IntType)
        if size:
            rows = for_c(*self.blocks)
            succeeded(kernels().straight_fronts(rows, Integer(size), address(order), address(work)))
        return order


class _CFactors(ctypes.Structure):
    _fields_ = (("size", Integer), ("own", Integer), ("arrays", ctypes.c_void_p * 8))


class _Factors:
    """The arrays of kernels/ilu.c."""

    def __init__(self, subdomain: Subdomain, order: np.ndarray, dropping: Dropping) -> None:
        size = len(order)
        self._order, self._left, self._right = order, np.empty(size), np.ones(size)
        starts, work = np.empty((2, size + 1), np.int64), np.empty(size)

        entries, flops = sum(len(block.columns) for block in subdomain.blocks), ctypes.c_double()
        room = _ROOM * entries + size
        while True:
            lower, upper = np.empty(room, _ENTRY), np.empty(room, _ENTRY)
            self._arrays = order, starts[0], lower, starts[1], upper, self._left, self._right, work
            factors = _CFactors(size, subdomain.numbering.own, tuple(map(address, self._arrays)))
            self.for_c = ctypes.byref(factors)
            rule = ctypes.c_double(dropping.shift), dropping.fill, ctypes.c_double(dropping.drop)
            results = ctypes.c_int64(room), self.for_c, ctypes.byref(flops)
            if succeeded(kernels().factorise(for_c(*subdomain.blocks), *rule, *results)):
                break
            if 0 < dropping.drop < 1:
                dropping = dropping._replace(drop=3 * dropping.drop)
            else:
                room *= 4
        PETSc.Log.logFlops(flops.value)
        self.flops = 2.0 * (starts[:, -1].sum() + size)

    def weigh(self, weights: np.ndarray) -> None:
        weights.take(self._order, out=self._right)
        self._left *= self._right


class BlendedSchwarz:
    def __init__(self, A: PETSc.Mat, subdomain: Subdomain, dropping: Dropping) -> None:
        numbering = subdomain.numbering
        self.unknowns = numbering.size
        # The ranks' numberings meet in the subdomain, and ILU needs one that sweeps across it.
        is_joined = len(numbering.borrowed) > 0
        order = subdomain.in_straight_fronts() if is_joined else np.arange(numbering.own, dtype=PETSc.IntType)
        self._factors = _Factors(subdomain, order, dropping)
        self._borrowed = PETSc.Vec().createSeq(len(numbering.borrowed), comm=PETSc.COMM_SELF)
        self._gather = None
        if A.comm.size > 1:
            total = A.createVecRight()
            self._gather = PETSc.Scatter().create(total, index_set(numbering.borrowed), self._borrowed, None)
            self._factors.weigh(self._weights(subdomain.layers, total))

    def _weights(self, layers: np.ndarray, total: PETSc.Vec) -> np.ndarray:
        """Return the square roots of weights that add up to one over the ranks."""
        assert self._gather
        nearness = 1 - layers / (layers.max(initial=0) + 1)
        self._borrowed.array[:] = weights = nearness**2 * (3 - 2 * nearness)  # It is flat at both ends.
        total.set(1)
        self._gather.scatter(self._borrowed, total, addv=True, mode="reverse")
        self._gather.scatter(total, self._borrowed)
        PETSc.Log.logFlops(3 * total.getLocalSize() + 9 * len(layers))
        return np.sqrt(np.concatenate([1 / total.array_r, weights / self._borrowed.array_r]))

    def _solve(self, solve: Callable[..., None], b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._gather:
            self._gather.scatter(b, self._borrowed)
        with b.getBuffer(readonly=True) as given, x as result, self._borrowed as borrowed:
            solve(self._factors.for_c, address(given), address(result), address(borrowed))
        PETSc.Log.logFlops(self._factors.flops)
        if self._gather:
            self._gather.scatter(self._borrowed, x, addv=True, mode="reverse")

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(kernels().solve, b, x)

    def apply_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(kernels().solve_transpose, b, x)
