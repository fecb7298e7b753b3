"""A folder of matrices as a collection of problems, and how collections name a matrix's companions."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from harness.base.errors import InputError
from harness.formats import holds_vectors, open_matrix
from harness.formats.base import Header, NotAMatrixError, open_source
from harness.formats.source import Source


def stem(name: str) -> str:
    """Return a path without its suffixes of format and compression, or without hypre's first number."""
    return re.sub(r"(\.00000(\.bin)?|\.[A-Za-z]\w+)?(\.(gz|bz2|xz))?$", "", name, count=1)


def is_companion(name: str, matrix: str) -> bool:
    return stem(name).startswith(f"{stem(matrix)}_")


def rhs_among(matrix: str, names: Iterable[str]) -> str | None:
    """Return SuiteSparse's NAME_b, the Matrix Market site's NAME_rhs1, or NAME with b or rhs for its A."""
    folder, slash, name = stem(matrix).rpartition("/")
    wanted = [f"{name}_{end}" for end in ("b", "rhs", "rhs1")]
    wanted += [re.sub(r"(?<![A-Za-z])(A|matrix)(?![A-Za-z])", word, name) for word in ("b", "rhs")]
    stems = [folder + slash + each for each in wanted if each != name]
    found = [each for each in names if stem(each) in stems and not each.endswith(".info")]
    return min(found, key=lambda each: (stems.index(stem(each)), each), default=None)


def rhs_beside(matrix: Path) -> Path | None:
    """Return the file of b. One that has such a name, but no vector of the matrix's size, is passed over."""
    rows, names = open_matrix(matrix).header().rows, set(map(str, matrix.parent.glob("*")))
    while name := rhs_among(str(matrix), names):
        with suppress(InputError):
            if holds_vectors(open_matrix(Path(name), "rhs").header(), rows):
                return Path(name)
        names.remove(name)
    return None


MAX_FILES = 10_000


class Collection(NamedTuple):
    """Each square or tall matrix with the file of its b, if any, and why other files were left out."""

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
    vectors: dict[Path, Header] = {}
    sizes: dict[Path, int] = {}
    shapes: dict[Path, tuple[int, int]] = {}
    mains = [path for path in paths if stem(path.name) == path.parent.name]
    for path in paths:
        if path in used or any(is_companion(str(path), str(main)) for main in mains):
            continue
        is_text = False
        try:
            file = open_source(Source(path), vectors=True)
            is_text = file.ONLY_VECTORS
            used.update(file.files())
            header = file.header()
        except InputError as error:
            found.left_out.extend([] if is_text or isinstance(error, NotAMatrixError) else [str(error)])
            continue
        if (header.rows == header.columns > 0 or header.rows > header.columns > 1) and not is_text:
            shapes[path] = header.rows, header.columns
            rhs = rhs_among(str(path), map(str, paths))
            found.systems[path] = Path(rhs) if rhs else None
            sizes |= {} if rhs or header.has_rhs else {path: header.rows}
        elif is_text or min(header[:2]) == 1:
            vectors[path] = header
        elif path not in found.systems.values():
            found.left_out.append(f"{path}: the matrix is wide ({header.rows} × {header.columns})")
    squares = {(path.parent, rows) for path, (rows, columns) in shapes.items() if rows == columns}
    right_sides = set(found.systems.values())
    for path, (rows, columns) in shapes.items():
        if rows > columns and (path in right_sides or (path.parent, rows) in squares):
            del found.systems[path]
            sizes.pop(path, None)
            said = f"{path}: it seems to hold vectors ({rows} × {columns}) of a square matrix beside it"
            found.left_out.extend([] if path in right_sides else [said])
    for path, header in vectors.items():
        fits = any(matrix.parent == path.parent and size in header[:2] for matrix, size in sizes.items())
        if fits and path not in found.systems.values():
            found.left_out.append(f"{path}: its name does not say that it is b. If it is, give it as --rhs.")
    return found
