"""What every matrix format can do."""

import inspect
import lzma
import struct
import tarfile
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from scipy.sparse import csr_array

from harness.base.errors import InputError
from harness.formats.source import Source

# PETSc is built with 32-bit indices, and the diagonal is added to the entries.
MAX_SIZE = 1_000_000_000
_START_BYTES = 1 << 14
_COMPLAINTS = (
    *(ValueError, OSError, EOFError, OverflowError, LookupError, TypeError, NotImplementedError, MemoryError),
    *(zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, struct.error),
)


class NotAMatrixError(InputError):
    """The file is in none of the formats."""


class Header(NamedTuple):
    """What a file says about its first matrix or vector. `note` tells what else it holds, and is left out."""

    rows: int
    columns: int
    entries: int
    has_rhs: bool = False
    block_size: int = 1
    note: str = ""


class Contents(NamedTuple):
    """Vectors are the columns of a matrix."""

    matrix: csr_array
    rhs: csr_array | None = None
    note: str = ""
    block_size: int = 1


@contextmanager
def naming(source: Source, kind: str = "matrix") -> Iterator[None]:
    """Turn a complaint about a file into one line that names the file."""
    try:
        yield
    except InputError as error:
        raise type(error)(str(error) if str(source.path) in str(error) else f"{source}: {error}") from None
    except _COMPLAINTS as error:
        raise InputError(f"{source}: not a readable {kind} file: {error or type(error).__name__}") from None


def check_shape(rows: int, columns: int, entries: int) -> None:
    if min(rows, columns, entries) < 0:
        raise InputError("its sizes are negative")
    if (largest := max(rows, columns, entries)) > MAX_SIZE:
        raise InputError(f"the limit is {MAX_SIZE:,} rows and entries, and it has {largest:,}")


def refuse_complex() -> InputError:
    return InputError("the entries are complex, and only real systems are supported")


class MatrixFile(ABC):
    """A file with a matrix or a vector. A format gives `recognises` and `_load`, and may give the others.

    If it is `SEEKABLE`, each rank reads its own rows. One for `ONLY_VECTORS` is never taken for a matrix.
    """

    NAME: ClassVar[str]
    SEEKABLE: ClassVar[bool] = False
    ONLY_VECTORS: ClassVar[bool] = False

    def __init__(self, source: Source) -> None:
        self.source = source

    @staticmethod
    @abstractmethod
    def recognises(start: bytes) -> bool:
        """Say whether a file that begins so is in this format."""

    @abstractmethod
    def _load(self, rows: slice) -> Contents:
        """Return these rows, which are all of them unless the format is `SEEKABLE`."""

    def _header(self) -> Header:
        matrix, rhs, note, block_size = self._whole
        return Header(matrix.shape[0], matrix.shape[1], matrix.nnz, rhs is not None, block_size, note)

    def files(self) -> list[Path]:
        """Return all the files that the content comes from."""
        return [self.source.path]

    @cached_property
    def _whole(self) -> Contents:
        return self._load(slice(None))

    def header(self) -> Header:
        with naming(self.source, self.NAME):
            header = self._header()
            check_shape(*header[:3])
            return header

    def entries_in(self, rows: slice) -> int:
        """Return the stored entries of these rows, in a `SEEKABLE` format that must count them to seek."""
        return 0

    def _load_after(self, entries_before: int, rows: slice) -> Contents:
        return self._load(rows)

    def read(self, rows: slice | None = None, entries_before: int = 0) -> Contents:
        """`entries_before` is `entries_in` the earlier rows, if that is known. It saves counting them."""
        self.header()
        with naming(self.source, self.NAME):
            return self._load_after(entries_before, rows) if rows else self._whole


def formats(kind: Any = MatrixFile) -> Iterator[type[MatrixFile]]:
    for subclass in kind.__subclasses__():
        yield from ([subclass] if not inspect.isabstract(subclass) else [])
        yield from formats(subclass)


def open_source(source: Source, vectors: bool = False) -> MatrixFile:
    """Return the file in the format that its content shows. With `vectors`, it is known to hold those."""
    with naming(source):
        start = source.start(_START_BYTES)
    if not start:
        raise NotAMatrixError(f"{source}: the file is empty")
    kinds = [kind for kind in formats() if vectors or not kind.ONLY_VECTORS]
    for kind in sorted(kinds, key=lambda kind: not kind.ONLY_VECTORS):
        if kind.recognises(start):
            return kind(source)
    what, names = "vector" if vectors else "matrix", ", ".join(sorted(kind.NAME for kind in kinds))
    raise NotAMatrixError(f"{source}: not a readable {what} file. The formats are {names}.")
