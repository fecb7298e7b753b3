"""A folder of matrices, as a collection of problems."""

from pathlib import Path
from typing import NamedTuple

from harness.errors import InputError
from harness.formats.base import NotAMatrixError, open_source
from harness.formats.names import is_companion, rhs_among, stem
from harness.formats.source import Source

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
    paths, found, used = _files(folder), Collection({}, []), set[Path]()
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
