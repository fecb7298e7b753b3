"""PETSc's binary format, as MatView and VecView write it, from a build with any size of index or real.

PETSc itself loads only the files of a build like its own, and takes unsorted rows on trust.
"""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from harness.base.errors import InputError
from harness.formats.base import Contents, Header, MatrixFile, check_shape

# The first integer of each object.
MATRIX_ID = 1211216
VECTOR_ID = 1211214
_INDEX_SET = 1211218
_DENSE = -1
_ROWS_AT_ONCE = 1 << 20


class _Object(NamedTuple):
    """Its integers begin at `start`, after the header, and its reals at `values`."""

    kind: int
    rows: int
    columns: int
    entries: int
    start: int
    values: int


def _read(file: IO[bytes], offset: int, kind: str, first: int, end: int) -> np.ndarray:
    size = np.dtype(kind).itemsize
    file.seek(offset + size * first)
    return np.frombuffer(file.read(size * (end - first)), kind, end - first)


def _index_bytes(start: bytes) -> int | None:
    return next((size for size in (4, 8) if int.from_bytes(start[:size]) in (MATRIX_ID, VECTOR_ID)), None)


def _objects(file: IO[bytes], index: int, real: int) -> Iterator[_Object]:
    """Yield the file's objects if its numbers have these sizes, and raise ValueError if they cannot."""
    place, length = 0, file.seek(0, io.SEEK_END)
    while place < length:
        kind, rows = map(int, _read(file, place, f">i{index}", 0, 2))
        if kind == MATRIX_ID:
            columns, entries = map(int, _read(file, place, f">i{index}", 2, 4))
            start, integers = place + 4 * index, 0 if entries == _DENSE else rows + entries
            entries = rows * columns if entries == _DENSE else entries
        else:
            columns, start = 1, place + 2 * index
            integers, entries = (rows, 0) if kind == _INDEX_SET else (0, rows)
        if place == 0:
            check_shape(rows, columns, entries)
        values = start + index * integers
        place = values + real * entries
        if (
            kind not in (MATRIX_ID, VECTOR_ID, _INDEX_SET)
            or min(rows, columns, entries) < 0
            or place > length
        ):
            raise ValueError
        yield _Object(kind, rows, columns, entries, start, values)


class _Layout(NamedTuple):
    integer: str
    real: str
    objects: list[_Object]


class PetscBinary(MatrixFile):
    NAME = "PETSc binary"
    SEEKABLE = True

    @staticmethod
    def recognises(start: bytes) -> bool:
        return _index_bytes(start) is not None

    @property
    def _info(self) -> Path:
        return Path(f"{self.source.path}.info")

    def files(self) -> list[Path]:
        return [self.source.path, *filter(Path.is_file, [self._info])]

    @cached_property
    def _layout(self) -> _Layout:
        """The format does not say what a real is. Only one size makes the objects fill the file exactly."""
        index = _index_bytes(self.source.start(8)) or 4
        with self.source.open() as file:
            for real in (8, 4, 16):
                try:
                    objects = list(_objects(file, index, real))
                except InputError:
                    raise
                except ValueError:
                    continue
                if real == 16:
                    raise InputError(
                        "the entries are complex or of quadruple precision, which are not supported"
                    )
                return _Layout(f">i{index}", f">f{real}", objects)
        raise InputError("the file is cut short, or holds something other than matrices and vectors")

    def _system(self) -> tuple[list[_Object], _Object | None, str]:
        """Return the first matrix with its right-hand side, or else all the vectors of one size."""
        matrices, vectors = (
            [o for o in self._layout.objects if o.kind == kind] for kind in (MATRIX_ID, VECTOR_ID)
        )
        fitting = [vector for vector in vectors if vector.rows == (matrices or vectors)[0].rows]
        if not matrices:
            return fitting, None, ""
        note = f"the file holds several objects (matrices: {len(matrices)}, vectors: {len(vectors)})."
        crowded = len(matrices) > 1 or len(vectors) > 1
        return (
            matrices[:1],
            next(iter(fitting), None),
            f"{note} The first of each is used." if crowded else "",
        )

    def _block_size(self, rows: int) -> int:
        """Nothing else is taken from the `.info` file, whose options PETSc would obey."""
        with suppress(OSError):
            if found := re.search(rb"matload_block_size[ \t]+(\d{1,9})", self._info.read_bytes()):
                if not int(found[1]) or rows % int(found[1]):
                    raise InputError(f"its .info file gives a block size of {int(found[1])}, for {rows} rows")
                return int(found[1])
        return 1

    def _header(self) -> Header:
        (first, *others), rhs, note = self._system()
        blocks = self._block_size(first.rows) if first.kind == MATRIX_ID else 1
        return Header(first.rows, first.columns + len(others), first.entries, rhs is not None, blocks, note)

    def _count(self, file: IO[bytes], item: _Object, first: int, end: int) -> int:
        starts = range(first, end if item.start < item.values else 0, _ROWS_AT_ONCE)
        parts = (
            _read(file, item.start, self._layout.integer, at, min(at + _ROWS_AT_ONCE, end)) for at in starts
        )
        return int(sum(part.sum(dtype=float) for part in parts))

    def entries_in(self, rows: slice) -> int:
        item = self._system()[0][0]
        with self.source.open() as file:
            return self._count(file, item, *rows.indices(item.rows)[:2])

    def _rows(self, file: IO[bytes], item: _Object, rows: slice, before: int = 0) -> csr_array:
        (first, end, _), (index, real, _) = rows.indices(item.rows), self._layout
        if item.start == item.values:
            values = _read(file, item.values, real, first * item.columns, end * item.columns)
            return csr_array(values.astype(float).reshape(end - first, item.columns))
        lengths = _read(file, item.start, index, first, end)
        before = before or self._count(file, item, 0, first)
        total = before + lengths.sum(dtype=float)
        if (
            min(before, lengths.min(initial=0)) < 0
            or total > item.entries
            or (end == item.rows and total < item.entries)
        ):
            raise InputError("its rows' lengths do not add up to its number of entries")
        starts = before + np.append(0, lengths.cumsum())
        columns = _read(file, item.start, index, item.rows + starts[0], item.rows + starts[-1])
        if columns.min(initial=0) < 0 or columns.max(initial=-1) >= item.columns:
            raise InputError("some of its column indices lie outside the matrix")
        values = _read(file, item.values, real, starts[0], starts[-1]).astype(float)
        return csr_array(
            (values, columns.astype(np.int32), starts - starts[0]), shape=(end - first, item.columns)
        )

    def _load(self, rows: slice) -> Contents:
        return self._load_after(0, rows)

    def _load_after(self, entries_before: int, rows: slice) -> Contents:
        items, rhs, _ = self._system()
        with self.source.open() as file:
            first, *others = (self._rows(file, item, rows, entries_before) for item in items)
            matrix = csr_array(hstack([first, *others])) if others else first
            return Contents(matrix, self._rows(file, rhs, rows) if rhs else None)
