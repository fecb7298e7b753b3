"""Matrix Market text (Boisvert, Pozo and Remington, NISTIR 5935)."""

import io
import re
from typing import NamedTuple

import numpy as np
import scipy.io
from scipy.sparse import coo_array, csr_array

from harness.base.errors import InputError
from harness.formats import numbers
from harness.formats.base import Contents, Header, MatrixFile, refuse_complex
from harness.formats.source import ascii_text

_HEADER_BYTES = 1 << 20
_HEAD = re.compile(
    rb"\s*+%++[ \t]*+(matrixmarket[^\n]*+)\n(?:\s*+%[^\n]*+\n)*+\s*+([^\n%]*+)[^\n]*+\n?", re.IGNORECASE
)


class _Head(NamedTuple):
    """`end` is where the entries begin."""

    rows: int
    columns: int
    entries: int
    layout: str
    symmetry: str
    end: int


def _head(text: bytes) -> _Head:
    found = _HEAD.match(text)
    if not found or not re.fullmatch(rb"(\+?\d{1,18}[ \t]*){2,3}", found[2]):
        raise InputError(
            "the line with the matrix's sizes, as whole numbers, is missing after the banner and comments"
        )
    banner = b"%%MatrixMarket " + b" ".join(found[1].lower().split()[1:])
    sizes = b" ".join(found[2].replace(b"+", b"").split())
    rows, columns, entries, layout, field, symmetry = scipy.io.mminfo(
        io.BytesIO(banner + b"\n" + sizes + b"\n")
    )
    if field == "pattern":
        raise InputError("the file holds a sparsity pattern and no values, so there is no system to solve")
    if field == "complex":
        raise refuse_complex()
    return _Head(
        rows, columns, rows * columns if layout == "array" else entries, layout, symmetry, found.end()
    )


def _counted(values: np.ndarray, expected: int) -> np.ndarray:
    if len(values) != expected:
        cause = "is cut short" if len(values) < expected else "has too many entries"
        raise InputError(f"the file {cause}: {len(values):,} where its header says {expected:,}")
    return values


def _array(head: _Head, body: bytes, line: int) -> coo_array:
    """The values run down the columns. Those of a symmetric matrix begin at the diagonal."""
    if re.search(rb"^[ \t]*[^%\s]+[ \t]+[^%\s]", body, re.MULTILINE) and b"," not in body:
        body = b"\n".join(re.sub(rb"%.*", b"", body).split())  # Fortran's list output fills its lines.
    values = numbers.table(body, 1, line)[:, 0]
    if head.symmetry == "general":
        return coo_array(_counted(values, head.entries).reshape(head.columns, head.rows).T)
    skip = int(head.symmetry == "skew-symmetric")
    _counted(values, (head.rows - skip) * (head.rows - skip + 1) // 2)
    return coo_array((values, np.triu_indices(head.rows, skip)[::-1]), shape=(head.rows, head.columns))


def _coordinates(head: _Head, body: bytes, line: int) -> coo_array:
    rows, columns, values = _counted(numbers.table(body, 3, line), head.entries).T
    places = numbers.places(rows, 1, head.rows, "row"), numbers.places(columns, 1, head.columns, "column")
    return coo_array((values, places), shape=(head.rows, head.columns))


class MatrixMarket(MatrixFile):
    NAME = "Matrix Market"

    @staticmethod
    def recognises(start: bytes) -> bool:
        return bool(re.match(rb"\s*%+[ \t]*matrixmarket", ascii_text(start), re.IGNORECASE))

    def _header(self) -> Header:
        self.source.check_size()
        return Header(*_head(ascii_text(self.source.start(_HEADER_BYTES)))[:3])

    def _load(self, rows: slice) -> Contents:
        text = ascii_text(self.source.whole())
        head = _head(text)
        line, text = text.count(b"\n", 0, head.end) + 1, text[head.end :]
        entries = (_array if head.layout == "array" else _coordinates)(head, text, line)
        if head.symmetry == "general":
            return Contents(csr_array(entries))
        return Contents(numbers.mirrored(entries, -1 if head.symmetry == "skew-symmetric" else 1))
