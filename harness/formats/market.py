"""Matrix Market text: plain, gzipped, or in a SuiteSparse archive."""

import gzip
import io
import re
import tarfile
from pathlib import Path

import scipy.io
from scipy.sparse import csr_array

from harness.errors import InputError
from harness.files import encoding_of, read_bytes
from harness.formats.base import Header, MatrixFile

_HEADER_BYTES = 1 << 20


def market_bytes(path: Path, limit: int = -1) -> bytes:
    """Return Matrix Market text as plain ASCII, from a file that may be gzipped or archived."""
    if path.name.lower().endswith((".tar.gz", ".tgz")):
        with tarfile.open(path) as archive:
            # SuiteSparse names the matrix NAME.mtx, and its companions NAME_b.mtx and so on.
            names = sorted((m.name for m in archive if m.isfile() and m.name.endswith(".mtx")), key=len)
            member = archive.extractfile(names[0]) if names else None
            if member is None:
                raise InputError(f"{path}: the archive holds no .mtx file")
            data = member.read(limit)
    elif read_bytes(path, 2) == b"\x1f\x8b":
        with gzip.open(path) as file:
            data = file.read(limit)
    else:
        data = read_bytes(path, limit)
    # Only comments can hold other characters, so a code page need not be known.
    if not data.isascii() or b"\0" in data[:2]:
        text = data.decode(encoding_of(data), "replace").replace("−", "-").replace("\xa0", " ")
        data = text.lstrip("\ufeff").encode("ascii", "replace")
    banner, _, body = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").strip(b" \t\n\x1a").partition(b"\n")
    return banner.lower().replace(b"matrixmarket", b"MatrixMarket") + b"\n" + body + b"\n"


class MatrixMarket(MatrixFile):
    NAME = "Matrix Market"
    SUFFIXES = (".mtx", ".mtx.gz", ".mm", ".tar.gz")

    def recognised(self) -> bool:
        with self.naming():
            return b"MatrixMarket" in market_bytes(self.path, 400)

    def header(self) -> Header:
        with self.naming():
            start = io.BytesIO(market_bytes(self.path, _HEADER_BYTES))
            rows, columns, entries, _, field, _ = scipy.io.mminfo(start)
        if field == "pattern":
            raise InputError(f"{self.path}: the file holds a sparsity pattern and no values")
        return Header(rows, columns, entries, field == "complex")

    def read(self, rows: slice = slice(None)) -> csr_array:
        with self.naming():
            # SciPy would read 1,5 as 1, and Fortran's 1.5D-3 as 1.5, without a word.
            data = re.sub(rb"(?<=[\d.])[dD](?=[-+]?\d)", b"e", market_bytes(self.path))
            if found := re.search(rb"^(?![ \t]*%)[^\n,]*,.*", data, re.MULTILINE):
                line = data.count(b"\n", 0, found.start()) + 1
                raise InputError(
                    f"{self.path}: line {line} has a comma. "
                    "Write decimals with a point, and separate with spaces."
                )
            return csr_array(scipy.io.mmread(io.BytesIO(data)), dtype=float)[rows]
