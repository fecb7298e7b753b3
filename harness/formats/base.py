"""What every matrix format can do."""

import struct
import tarfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar, NamedTuple

from scipy.sparse import csr_array

from harness.errors import InputError

_COMPLAINTS = (ValueError, OSError, EOFError, OverflowError, zlib.error, tarfile.TarError, struct.error)


class Header(NamedTuple):
    rows: int
    columns: int
    entries: int
    complex: bool


class MatrixFile(ABC):
    """A file that may hold a matrix or a vector. If it is `SEEKABLE`, each rank reads its own rows."""

    NAME: ClassVar[str]
    SUFFIXES: ClassVar[tuple[str, ...]]
    SEEKABLE: ClassVar[bool] = False

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def recognised(self) -> bool:
        """Say whether the content is in this format."""

    @abstractmethod
    def header(self) -> Header:
        """Return what the file says about itself, without reading it all."""

    @abstractmethod
    def read(self, rows: slice = slice(None)) -> csr_array:
        """Return these rows. A vector is one column."""

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Turn a library's complaint into one line that names the file."""
        try:
            yield
        except InputError:
            raise
        except _COMPLAINTS as error:
            raise InputError(f"{self.path}: not a readable {self.NAME} file: {error}") from None
