"""A rank's rows of a matrix, and rows that it borrows, in the form that kernels/rows.h describes."""

import ctypes
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.parallel.libpetsc import Integer, call
from harness.parallel.vectors import index_set


class CBlock(ctypes.Structure):
    _fields_ = (("count", Integer), *((name, ctypes.c_void_p) for name in ("starts", "columns", "values")))


class Block(NamedTuple):
    """Rows in compressed sparse row format."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def blank(cls, rows: int, room: int = 0) -> "Block":
        return cls(np.zeros(rows + 1, PETSc.IntType), np.empty(room, PETSc.IntType), np.empty(room))

    @classmethod
    def joined(cls, blocks: list["Block"]) -> "Block":
        """Return the blocks' rows, one below the other."""
        offsets = np.cumsum([0] + [len(block.columns) for block in blocks]).tolist()
        starts = [block.starts[1:] + offset for block, offset in zip(blocks, offsets, strict=False)]
        _, columns, values = zip(*blocks, strict=True)
        return cls(*map(np.concatenate, ([np.zeros(1, PETSc.IntType), *starts], columns, values)))

    def for_c(self) -> CBlock:
        return CBlock(len(self.starts) - 1, *(array.ctypes.data for array in self))

    def rows(self) -> np.ndarray:
        """Return each entry's row."""
        return np.searchsorted(self.starts, np.arange(len(self.columns), dtype=PETSc.IntType), "right") - 1

    def renumbered(self, columns: np.ndarray) -> "Block":
        """Return it with these new columns, and without the entries whose new column is negative."""
        if (dropped := np.flatnonzero(columns < 0)).size:
            starts = self.starts - np.searchsorted(dropped, self.starts).astype(PETSc.IntType)
            return Block(starts, np.delete(columns, dropped), np.delete(self.values, dropped))
        return self._replace(columns=columns)

    def trimmed(self) -> "Block":
        """Return it without its spare room."""
        return Block(self.starts, self.columns[: self.starts[-1]], self.values[: self.starts[-1]])


def for_c(inner: Block, outer: Block) -> ctypes.Array:
    """The blocks must outlive what is returned."""
    return (CBlock * 2)(inner.for_c(), outer.for_c())


def _array(pointer: ctypes._Pointer, size: int) -> np.ndarray:
    return np.ctypeslib.as_array(pointer, (size,)) if size else np.empty(0, pointer._type_)


def _in_place(matrix: PETSc.Mat | ctypes.c_void_p, rows: int) -> Block:
    starts, columns, values = (ctypes.POINTER(kind)() for kind in (Integer, Integer, ctypes.c_double))
    call("MatSeqAIJGetCSRAndMemType", matrix, *map(ctypes.byref, (starts, columns, values)), None)
    return Block(_array(starts, rows + 1), _array(columns, starts[rows]), _array(values, starts[rows]))


def is_plain_aij(A: PETSc.Mat) -> bool:
    return A.getType() in ("seqaij", "mpiaij")


def own_blocks(A: PETSc.Mat) -> tuple[Block, Block]:
    """Return this rank's entries in its own columns, which count from 0, and the others, with global columns.

    They are views, which A must outlive.
    """
    rows = A.getLocalSize()[0]
    if A.getType() == "seqaij":
        return _in_place(A, rows), Block.blank(rows)
    inner, outer, columns = ctypes.c_void_p(), ctypes.c_void_p(), ctypes.POINTER(Integer)()
    call("MatMPIAIJGetSeqAIJ", A, *map(ctypes.byref, (inner, outer, columns)))
    others = _in_place(outer, rows)
    numbers = _array(columns, int(others.columns.max(initial=-1)) + 1)
    return _in_place(inner, rows), others._replace(columns=numbers[others.columns])


def fetched(A: PETSc.Mat, rows: np.ndarray) -> Block:
    """Return these rows of other ranks, with global columns. Every rank must call it."""
    if A.comm.size == 1:
        return Block.blank(0)
    everything = PETSc.IS().createStride(A.getSize()[1], 0, 1, PETSc.COMM_SELF)
    (part,) = A.createSubMatrices(index_set(rows), everything)
    return Block(*(array.copy() for array in _in_place(part, len(rows))))


class Numbering(NamedTuple):
    """A rank's own unknowns, from `first` to `end`, followed by those that it has `borrowed`."""

    first: int
    end: int
    borrowed: np.ndarray

    @property
    def own(self) -> int:
        return self.end - self.first

    @property
    def size(self) -> int:
        return self.own + len(self.borrowed)

    def is_own(self, numbers: np.ndarray) -> np.ndarray:
        return (self.first <= numbers) & (numbers < self.end)

    def lacking(self, numbers: np.ndarray) -> np.ndarray:
        """Return those of the global `numbers` that it does not have, sorted and each once."""
        # NumPy's `setdiff1d` would take five times as long, in each of the many layers of an overlap.
        others, known = np.sort(numbers[~self.is_own(numbers)]), np.sort(np.append(self.borrowed, -1))
        is_new = known.take(np.searchsorted(known, others), mode="clip") != others
        return others[is_new & (np.diff(others, prepend=-1) > 0)]

    def with_more(self, borrowed: np.ndarray) -> "Numbering":
        return self._replace(borrowed=np.concatenate([self.borrowed, borrowed]))

    def local(self, numbers: np.ndarray) -> np.ndarray:
        """Return the places of these global numbers, or −1."""
        places = np.where(self.is_own(numbers), numbers - self.first, -1).astype(PETSc.IntType)
        if len(self.borrowed):
            others = np.flatnonzero(places < 0)
            table = PETSc.LGMap().create(self.borrowed, comm=PETSc.COMM_SELF)
            table.setType("hash")  # The other type is an array as long as the range of the numbers.
            found = table.applyInverse(numbers[others])
            places[others] = np.where(found < 0, -1, self.own + found)
        return places

    def localised(self, block: Block) -> Block:
        return block.renumbered(self.local(block.columns))

    @classmethod
    def of_the_columns(cls, A: PETSc.Mat, block: Block | None = None) -> "Numbering":
        """Return the one that borrows what the block's global columns need."""
        first, end = A.getOwnershipRangeColumn()
        own = cls(first, end, np.empty(0, PETSc.IntType))
        return own.with_more(own.lacking(block.columns)) if block else own
