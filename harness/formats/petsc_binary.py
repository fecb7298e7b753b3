"""PETSc's binary format, as MatView and VecView write it."""

import struct

import numpy as np
from scipy.sparse import csr_array

from harness.errors import InputError
from harness.files import read_bytes
from harness.formats.base import Header, MatrixFile

# The first four bytes, as big-endian integers.
_MATRIX, _VECTOR = 1211216, 1211214


class PetscBinary(MatrixFile):
    NAME = "PETSc binary"
    SUFFIXES = (".petsc", ".bin", ".dat")
    SEEKABLE = True

    def _kind(self) -> int:
        return int.from_bytes(read_bytes(self.path, 4), "big")

    def recognised(self) -> bool:
        return self._kind() in (_MATRIX, _VECTOR)

    def header(self) -> Header:
        start, size = read_bytes(self.path, 16), self.path.stat().st_size
        with self.naming():
            if self._kind() == _VECTOR:
                (rows,) = struct.unpack(">i", start[4:8])
                columns, entries, indices = 1, rows, 8
            else:
                rows, columns, entries = struct.unpack(">iii", start[4:])
                indices = 16 + 4 * rows + 4 * entries
        if entries < 0:
            raise InputError(f"{self.path}: the matrix is stored dense. Save it as AIJ.")
        if size < indices + 8 * entries:
            raise InputError(f"{self.path}: the file is cut short")
        # The format does not mark complex numbers. They show as twice the bytes, with no next object.
        with self.path.open("rb") as file:
            file.seek(indices + 8 * entries)
            more = int.from_bytes(file.read(4), "big") in (_MATRIX, _VECTOR)
        return Header(rows, columns, entries, entries > 0 and size >= indices + 16 * entries and not more)

    def read(self, rows: slice = slice(None)) -> csr_array:
        size, columns, entries, _ = self.header()
        with self.naming():
            if self._kind() == _VECTOR:
                return csr_array(np.memmap(self.path, ">f8", "r", 8, (size, 1))[rows].astype(float))
            first, end, _ = rows.indices(size)
            starts = np.append(0, np.memmap(self.path, ">i4", "r", 16, size).cumsum())[first : end + 1]
            own = slice(starts[0], starts[-1])
            indices = np.memmap(self.path, ">i4", "r", 16 + 4 * size, entries)[own].astype(int)
            values = np.memmap(self.path, ">f8", "r", 16 + 4 * (size + entries), entries)[own].astype(float)
            block = csr_array((values, indices, starts - starts[0]), shape=(end - first, columns))
            block.check_format()
            return block
