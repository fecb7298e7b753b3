"""Matrix files, without MPI. A format is a subclass of `MatrixFile` in a module here, and is found so."""

import importlib
import pkgutil
from collections.abc import Mapping
from pathlib import Path

from harness.base.errors import InputError
from harness.formats.base import Header, MatrixFile, open_source
from harness.formats.source import Source

VECTORS = ("rhs", "nullspace", "near_nullspace", "guess")


def resolved(path: Path) -> Path:
    """Return the file that a name means. hypre's is the stem of its numbered parts."""
    return next(filter(Path.exists, (path, Path(f"{path}.00000"), Path(f"{path}.00000.bin"))), path)


def open_matrix(path: Path, role: str = "matrix") -> MatrixFile:
    return open_source(Source(resolved(path)), role in VECTORS)


def holds_vectors(header: Header, size: int) -> bool:
    """Say whether a file has vectors of this size, as its columns or its rows. A square matrix has none."""
    return max(header[:2]) == size and 0 < min(header[:2]) < max(size, 2)


def check_headers(files: Mapping[str, MatrixFile]) -> Header:
    """Check that A is square and that the other files fit it. Return A's header."""
    headers = {role: file.header() for role, file in files.items()}
    size = headers["matrix"].rows
    for role in sorted(headers, key=lambda role: role != "matrix"):
        path, (rows, columns, _, has_rhs, *_) = files[role].source, headers[role]
        if role in VECTORS:
            if not (holds_vectors(headers[role], size) or (role == "rhs" and has_rhs and rows == size)):
                raise InputError(f"{path}: the size is {rows} × {columns}, but A needs a vector of {size}")
        elif rows != columns:
            raise InputError(f"{path}: the matrix is not square ({rows} × {columns})")
        elif rows != size:
            raise InputError(f"{path}: the size is {rows} × {columns}, but A is {size} × {size}")
        elif rows < 1:
            raise InputError(f"{path}: the matrix is empty")
    return headers["matrix"]


for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
