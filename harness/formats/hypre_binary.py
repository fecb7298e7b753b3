"""What HYPRE_IJMatrixPrintBinary and HYPRE_IJVectorPrintBinary write: NAME.00000.bin and so on."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from harness.base.errors import InputError
from harness.formats import numbers
from harness.formats.base import Contents, MatrixFile, check_shape, naming
from harness.formats.hypre_ij import numbered_parts
from harness.formats.source import Source

# The 64-bit integers that begin a part.
_MATRIX_HEAD, _VECTOR_HEAD = 11, 8


class _Part(NamedTuple):
    """One rank's rows, from `first` on, of `size` in all. A matrix's columns are not yet counted from 0."""

    first: int
    rows: int
    size: int
    width: int
    entries: tuple[np.ndarray, np.ndarray, np.ndarray] | np.ndarray


def _matrix_part(data: bytes) -> _Part | None:
    """The rows, the columns and the values of the entries follow one another."""
    if len(data) < 8 * _MATRIX_HEAD:
        return None
    _, index, real, size, width, _, count, first, last, *_ = np.frombuffer(data, "<i8", _MATRIX_HEAD).tolist()
    if real not in (4, 8) or len(data) != 8 * _MATRIX_HEAD + count * (2 * index + real):
        return None
    rows, columns = np.frombuffer(data, f"<i{index}", 2 * count, 8 * _MATRIX_HEAD).reshape(2, count)
    values = np.frombuffer(data, f"<f{real}", count, 8 * _MATRIX_HEAD + 2 * count * index)
    return _Part(first, last + 1 - first, size, width, (rows, columns, values.astype(float)))


def _vector_part(data: bytes) -> _Part | None:
    _, real, first, end, size, rows, width, interleaved = np.frombuffer(data, "<i8", _VECTOR_HEAD).tolist()
    if end - first != rows or len(data) != 8 * _VECTOR_HEAD + rows * width * real:
        return None
    values = np.frombuffer(data, f"<f{real}", offset=8 * _VECTOR_HEAD).astype(float)
    return _Part(first, rows, size, width, values.reshape((rows, width), order="C" if interleaved else "F"))


def _part(source: Source) -> _Part:
    with naming(source, HypreBinary.NAME):
        data = source.whole()
        if not (found := _matrix_part(data) or _vector_part(data)):
            raise InputError("the file is cut short, or its size does not agree with its header")
        return found


def _rows(part: _Part, base: int) -> csr_array:
    if isinstance(part.entries, np.ndarray):
        return csr_array(part.entries)
    rows, columns, values = part.entries
    places = (
        numbers.places(rows, part.first, part.rows, "row"),
        numbers.places(columns, base, part.width, "column"),
    )
    return csr_array((values, places), shape=(part.rows, part.width))


class HypreBinary(MatrixFile):
    NAME = "hypre binary IJ"

    @staticmethod
    def recognises(start: bytes) -> bool:
        """It begins with its version, which is 1, and the bytes of an index or a real."""
        return len(start) >= 8 * _VECTOR_HEAD and np.frombuffer(start, "<i8", 2).tolist() in ([1, 4], [1, 8])

    def files(self) -> list[Path]:
        return numbered_parts(self.source.path)

    def _load(self, rows: slice) -> Contents:
        parts = [_part(Source(path)) for path in self.files()]
        check_shape(parts[0].size, parts[0].width, 0)
        gaps = any(after.first != before.first + before.rows for before, after in itertools.pairwise(parts))
        if gaps or {part.size for part in parts} != {sum(part.rows for part in parts)}:
            raise InputError("its parts do not cover all the rows, so one is missing or from another run")
        return Contents(csr_array(vstack([_rows(part, parts[0].first) for part in parts])))
