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
    """Check that the other files fit A, and return its header."""
    headers = {role: file.header() for role, file in files.items()}
    m, n = headers["matrix"][:2]
    if min(m, n) < 1 or min(m, n) == 1 < max(m, n):
        what = f"it holds a vector ({m} × {n}), and no matrix" if min(m, n) else "the matrix is empty"
        raise InputError(f"{files['matrix'].source}: {what}")
    shapes = {"matrix": [(m, n)], "nearby": [(m, n)], "riesz": [(m, m)], "surrogate": [(n, n)]}
    for role, header in headers.items():
        found, size = (
            f"{files[role].source}: the size is {header.rows} × {header.columns}",
            m if role == "rhs" else n,
        )
        if role in VECTORS:
            if not (
                holds_vectors(header, size) or (role == "rhs" and header.has_rhs and header.rows == size)
            ):
                raise InputError(f"{found}, but A needs a vector of {size}")
        elif header[:2] not in shapes.get(role, [(m, m), (n, n)]):
            raise InputError(f"{found}, but A is {m} × {n}")
    return headers["matrix"]


for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
