"""The bytes of a file, or of a member of a tar archive, whatever compressed them."""

import bz2
import gzip
import json
import lzma
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from harness.base.errors import InputError

# What is read whole, on one rank, may be this large once unpacked.
MAX_BYTES = 16 << 30
_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_CHUNK = 1 << 24


@dataclass(frozen=True)
class Source:
    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            try:
                file: Any = stack.enter_context(self.path.open("rb"))
            except OSError as error:
                raise InputError(f"cannot read {self.path}: {error.strerror}") from None
            if self.member:
                file = stack.enter_context(tarfile.open(fileobj=file)).extractfile(self.member)
            start = file.read(6)
            file.seek(0)
            unpack = next((opener for magic, opener in _PACKERS.items() if start.startswith(magic)), None)
            yield stack.enter_context(unpack(file)) if unpack else file

    def start(self, count: int) -> bytes:
        with self.open() as file:
            return file.read(count)

    def check_size(self, size: int = 0) -> None:
        """Refuse a file that is too large to read whole, or that unpacks to `size` and that is."""
        if max(size, self.path.stat().st_size) > MAX_BYTES:
            raise InputError(
                f"{self}: this format is read whole, so its limit is {MAX_BYTES >> 30} GiB. "
                "Save the matrix in PETSc's binary format instead."
            )

    def whole(self) -> bytes:
        self.check_size()
        with self.open() as file:
            chunks: list[bytes] = []
            while chunk := file.read(_CHUNK):
                self.check_size(len(chunks) * _CHUNK)
                chunks.append(chunk)
            return b"".join(chunks)


def ascii_text(data: bytes) -> bytes:
    """Return text as ASCII with Unix line ends. Only comments can hold other characters, in any code page."""
    if not data.isascii() or b"\0" in data[:2]:
        text = data.decode(json.detect_encoding(data), "replace").replace("−", "-").replace("\xa0", " ")
        data = text.lstrip("\ufeff").encode("ascii", "replace")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")
