"""SciPy's `save_npz`, and NumPy's `savez` and `save`. Nothing in them is unpickled.

MATLAB's files hold named arrays too, so they share the choice of A and b among those.
"""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, issparse

from harness.base.errors import InputError
from harness.formats.base import Contents, MatrixFile, check_shape, refuse_complex


def _numeric(value: Any) -> bool:
    return (
        (issparse(value) or isinstance(value, np.ndarray))
        and value.dtype.kind in "biufc"
        and value.ndim in (1, 2)
    )


def _as_matrix(value: Any) -> csr_array:
    if value.dtype.kind == "c":
        raise refuse_complex()
    value = value.reshape(-1, 1) if value.ndim == 1 else value
    check_shape(value.shape[0], value.shape[1], 0)
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)  # Or a bad index would be followed into memory.
    return csr_array(value, dtype=float)


def block_size_of(matrix: Any) -> int:
    """Return the size of a BSR matrix's square blocks, and 1 for any other."""
    rows, columns = getattr(matrix, "blocksize", (1, 1))
    return int(rows) if rows == columns else 1


def choose_system(variables: Mapping[str, Any]) -> Contents:
    """A is `A`, or else the only sparse matrix, matrix or vector, with square ones first."""
    arrays = {name: value for name, value in variables.items() if _numeric(value)}
    square = [
        name for name, value in arrays.items() if value.ndim == 2 and value.shape[0] == value.shape[1] > 1
    ]
    sparse = [name for name in square if issparse(arrays[name])]
    right_sides = [name for name in ("b", "rhs") if name in arrays]
    others = [name for name, value in arrays.items() if value.ndim == 2 and min(value.shape) > 1]
    others = [name for name in others if name not in right_sides]
    names = ["A"] if "A" in arrays else sparse or square or others or right_sides[:1] or list(arrays)
    if len(names) != 1:
        held = f"It holds {', '.join(names):.200}" if names else "It holds no numeric array"
        raise InputError(f"the matrix must be called A, or be the only one. {held}.")
    matrix = _as_matrix(arrays[names[0]])
    found = Contents(matrix, block_size=block_size_of(arrays[names[0]]))
    if not right_sides or names == right_sides[:1]:
        return found
    rhs = _as_matrix(arrays[right_sides[0]])
    rhs = csr_array(rhs.T) if rhs.shape[0] == 1 else rhs
    if rhs.shape[0] != matrix.shape[0] or not rhs.shape[1]:
        return found._replace(note=f"the file's {right_sides[0]} does not fit its matrix, and is not used.")
    return found._replace(rhs=rhs)


_ARRAY = b"\x93NUMPY"


class NumpyFile(MatrixFile):
    NAME = "SciPy or NumPy"

    @staticmethod
    def recognises(start: bytes) -> bool:
        # A zip file's first member has its name from byte 30 on.
        name = start[30 : 30 + int.from_bytes(start[26:28], "little")]
        return start.startswith(_ARRAY) or (start.startswith(b"PK\x03\x04") and name.endswith(b".npy"))

    def _load(self, rows: slice) -> Contents:
        data = self.source.whole()
        if data.startswith(_ARRAY):
            return choose_system({"A": np.load(io.BytesIO(data))})
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.source.check_size(sum(member.file_size for member in archive.infolist()))
        with np.load(io.BytesIO(data)) as arrays:
            sparse = {"format", "data", "shape"} <= set(arrays)
            return choose_system({"A": scipy.sparse.load_npz(io.BytesIO(data))} if sparse else dict(arrays))
