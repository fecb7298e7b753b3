"""Harwell–Boeing and Rutherford–Boeing text (Duff, Grimes and Lewis).

SciPy's reader takes only unsymmetric files with no right-hand side or scale factor, and spaced numbers.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from harness.base.errors import InputError
from harness.formats import numbers
from harness.formats.base import Contents, Header, MatrixFile, refuse_complex
from harness.formats.source import ascii_text

_HEAD = re.compile(
    rb"[^\n]*\n(?P<cards>(?:[ \t]*\d{1,14}+){4,5})[ \t]*\n"
    rb"[ \t]*(?P<kind>[rcpiq][suhzr][ae])(?P<sizes>(?:[ \t]+\d{1,14}+){3,4})[ \t]*\n"
    rb"(?P<formats>[ \t]*\([^\n]*)\n",
    re.IGNORECASE,
)
_FORMAT = re.compile(
    rb"\((?:([-+]?\d{1,2})P,?)?(\d{0,3})\(?(?:I|E[SN]?|[DFG])(\d{1,3})(?:\.(\d{1,2}))?(?:E\d)?\)",
    re.IGNORECASE,
)


class _Format(NamedTuple):
    """A Fortran edit descriptor, such as (1P,4D20.12)."""

    scale: int
    per_line: int
    width: int
    decimals: int

    def fixed_value(self, field: bytes) -> float:
        """Read one field as Fortran does: blanks are ignored, and the point and exponent may be implied."""
        text = re.sub(rb"(?<=[\d.])(?:[dDqQ]|(?=[-+]))", b"e", field.replace(b" ", b"")).lower() or b"0"
        shift = self.decimals * (b"." not in text) + self.scale * (b"e" not in text)
        return float(text) / 10.0**shift

    def read(self, lines: Iterator[bytes], count: int) -> np.ndarray:
        cards = list(islice(lines, -(-count // self.per_line)))
        text = numbers.without_fortran(b" ".join(cards))
        # Many writers do not keep to the widths that they declare, and leave spaces instead.
        if len(words := text.split()) == count and not (self.scale and text.lower().count(b"e") < count):
            return np.array(words, dtype=float)
        ends = range(self.width, self.width * self.per_line + 1, self.width)
        fields = [
            card[end - self.width : end] for card in cards for end in ends if end - self.width < len(card)
        ]
        if len(fields) < count:
            raise InputError("the file is cut short")
        return np.array([self.fixed_value(field) for field in fields[:count]])


class _Head(NamedTuple):
    kind: str
    rows: int
    columns: int
    entries: int
    formats: list[_Format]
    rhs_kind: str
    rhs_count: int
    rhs_entries: int
    end: int


def _head(text: bytes) -> _Head:
    found = _HEAD.match(text)
    if not found:
        raise InputError("its four header lines cannot be read")
    kind = found["kind"].decode().upper()
    cards = found["cards"].split()
    end = found.end()
    if kind[0] == "C":
        raise refuse_complex()
    if kind[0] in "PQ":
        raise InputError("the file holds a sparsity pattern and no values, so there is no system to solve")
    if kind[2] == "E":
        raise InputError("the file holds element matrices. Assemble them first.")
    descriptors = _FORMAT.findall(found["formats"].replace(b" ", b""))
    formats = [_Format(int(p or 0), int(n or 1), int(w), int(d or 0)) for p, n, w, d in descriptors]
    has_rhs = len(cards) == 5 and int(cards[4]) > 0
    if len(formats) < 3 + has_rhs or not all(each.per_line and each.width for each in formats):
        raise InputError(f"its Fortran formats cannot be read: {found['formats'].decode().strip():.80}")
    rhs_kind = ""
    rhs_count = 0
    rhs_entries = 0
    if has_rhs:
        fifth = re.compile(rb"[ \t]*([FM])[ GXN]*(\d{1,14}+)[ \t]*(\d{0,14}+)[ \t]*\n", re.IGNORECASE).match(
            text, end
        )
        if not fifth:
            raise InputError("line 5, about the right-hand sides, cannot be read")
        rhs_kind = fifth[1].decode().upper()
        rhs_count = int(fifth[2])
        rhs_entries = int(fifth[3] or 0)
        end = fifth.end()
    rows, columns, entries = map(int, found["sizes"].split()[:3])
    return _Head(kind, rows, columns, entries, formats, rhs_kind, rhs_count, rhs_entries, end)


def _columns(
    lines: Iterator[bytes], formats: list[_Format], rows: int, columns: int, entries: int
) -> csc_array:
    starts, indices, values = (
        form.read(lines, count) for form, count in zip(formats, (columns + 1, entries, entries), strict=False)
    )
    starts = numbers.places(starts, 1, entries + 1, "column start")
    if starts[0] or starts[-1] != entries or (np.diff(starts) < 0).any():
        raise InputError("its column starts do not rise from the first entry to the last")
    return csc_array((values, numbers.places(indices, 1, rows, "row"), starts), shape=(rows, columns))


class HarwellBoeing(MatrixFile):
    NAME = "Harwell–Boeing"

    @staticmethod
    def recognises(start: bytes) -> bool:
        return bool(_HEAD.match(ascii_text(start)))

    def _header(self) -> Header:
        self.source.check_size()
        head = _head(ascii_text(self.source.start(1 << 14)))
        return Header(head.rows, head.columns, head.entries, head.rhs_count > 0)

    def _load(self, rows: slice) -> Contents:
        text = ascii_text(self.source.whole())
        head = _head(text)
        lines = iter(text[head.end :].splitlines())
        entries = _columns(lines, head.formats, head.rows, head.columns, head.entries).tocoo()
        sign = {"S": 1, "H": 1, "Z": -1}.get(head.kind[1])
        matrix = numbers.mirrored(entries, sign) if sign else csr_array(entries)
        if not head.rhs_count:
            return Contents(matrix)
        if head.rhs_kind == "F":
            values = head.formats[3].read(lines, head.rows * head.rhs_count)
            return Contents(matrix, csr_array(values.reshape(head.rhs_count, head.rows).T))
        formats = [*head.formats[:2], head.formats[3]]
        return Contents(
            matrix, csr_array(_columns(lines, formats, head.rows, head.rhs_count, head.rhs_entries))
        )
