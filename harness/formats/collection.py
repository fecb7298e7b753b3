"""A folder of matrices as a collection of problems, and how collections name a matrix's companions."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from harness.errors import InputError
from harness.formats.base import NotAMatrixError, open_source
from harness.formats.source import Source


def stem(name: str) -> str:
    """Return a path without its suffixes of format and compression."""
    return re.sub(r"(\.[A-Za-z]\w*)?(\.(gz|bz2|xz))?$", "", name, count=1)


def is_companion(name: str, matrix: str) -> bool:
    return stem(name).startswith(f"{stem(matrix)}_")


def rhs_among(matrix: str, names: Iterable[str]) -> str | None:
    """Return SuiteSparse's NAME_b, or the Matrix Market site's NAME_rhs1."""
    wanted = [f"{stem(matrix)}_{end}" for end in ("b", "rhs", "rhs1")]
    return min((name for name in names if stem(name) in wanted), default=None)


MAX_FILES = 10_000


class Collection(NamedTuple):
    """Each square matrix with its right-hand side's file, if any, and why other matrices were left out."""

    systems: dict[Path, Path | None]
    left_out: list[str]


def _files(folder: Path) -> list[Path]:
    paths = []
    for path in folder.rglob("*"):
        if path.is_file() and not any(part.startswith(".") for part in path.relative_to(folder).parts):
            paths.append(path)
        if len(paths) > MAX_FILES:
            raise InputError(f"{folder}: a collection may hold at most {MAX_FILES:,} files")
    return sorted(paths)


def collection(folder: Path) -> Collection:
    """Look in the sub-folders too. Where a matrix has its folder's name, NAME_… are its companions."""
    paths = _files(folder)
    found = Collection({}, [])
    used = set[Path]()
    mains = [path for path in paths if stem(path.name) == path.parent.name]
    for path in paths:
        if path in used or any(is_companion(str(path), str(main)) for main in mains):
            continue
        try:
            file = open_source(Source(path))
            used.update(file.files())
            rows, columns, *_ = file.header()
        except NotAMatrixError:
            continue
        except InputError as error:
            found.left_out.append(str(error))
            continue
        if rows == columns > 0:
            rhs = rhs_among(str(path), map(str, paths))
            found.systems[path] = Path(rhs) if rhs else None
            used.update([Path(rhs)] if rhs else [])
        elif min(rows, columns) != 1:
            found.left_out.append(f"{path}: the matrix is not square ({rows} × {columns})")
    return found
