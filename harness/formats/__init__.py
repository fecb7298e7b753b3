"""Matrix files, without MPI. Each module here but `base` is a format, and is found by being here."""

import functools
import importlib
import pkgutil
from collections.abc import Mapping
from pathlib import Path

from harness.errors import InputError
from harness.formats.base import Header, MatrixFile


@functools.cache
def _formats() -> list[type[MatrixFile]]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return MatrixFile.__subclasses__()


def is_matrix_name(name: str) -> bool:
    return any(name.lower().endswith(kind.SUFFIXES) for kind in _formats())


def open_matrix(path: Path) -> MatrixFile:
    """Return the file in the format that its content shows."""
    for kind in _formats():
        if (file := kind(path)).recognised():
            return file
    raise InputError(f"{path}: not a readable {' or '.join(kind.NAME for kind in _formats())} file")


def check_headers(paths: Mapping[str, Path]) -> Header:
    """Check that A is real and square and that the other files fit it. Return A's header."""
    headers = {role: open_matrix(path).header() for role, path in paths.items()}
    size = headers["matrix"].rows
    for role in sorted(headers, key=lambda role: role != "matrix"):
        path, (rows, columns, _, is_complex) = paths[role], headers[role]
        if is_complex:
            raise InputError(f"{path}: the entries are complex, and only real systems are supported")
        if role == "rhs":
            if sorted((rows, columns)) != [1, size]:
                raise InputError(f"{path}: the size is {rows} × {columns}, but A needs a vector of {size}")
        elif rows != columns:
            raise InputError(f"{path}: the matrix is not square ({rows} × {columns})")
        elif rows != size:
            raise InputError(f"{path}: the size is {rows} × {columns}, but A is {size} × {size}")
        elif rows < 1:
            raise InputError(f"{path}: the matrix is empty")
    return headers["matrix"]
