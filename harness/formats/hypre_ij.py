"""What HYPRE_IJMatrixPrint and HYPRE_IJVectorPrint write: a text file a rank, NAME.00000 and so on."""

import glob
import itertools
import re
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from harness.base.errors import InputError
from harness.formats import numbers
from harness.formats.base import Contents, MatrixFile, check_shape, naming
from harness.formats.source import Source, ascii_text

# A part's first and last rows, and for a matrix its first and last columns.
_RANGES = re.compile(rb"[ \t]*((?:-?\d{1,18}+[ \t]*){2}|(?:-?\d{1,18}+[ \t]*){4})\n")


def numbered_parts(path: Path) -> list[Path]:
    """Return the files of all the ranks, if this is one of them."""
    if not (found := re.fullmatch(r"(.*)\.\d{5}(\.bin|)", path.name)):
        return [path]
    return sorted(path.parent.glob(f"{glob.escape(found[1])}.{'[0-9]' * 5}{found[2]}"))


def _part(source: Source) -> tuple[list[int], np.ndarray]:
    with naming(source, HypreIJ.NAME):
        text = ascii_text(source.whole())
        if not (found := _RANGES.match(text)):
            raise InputError("its first line must give the part's ranges")
        ranges = list(map(int, found[1].split()))
        if not text.endswith(b"\n"):
            raise InputError("the file is cut short")
        return ranges, numbers.table(text[found.end() :], len(ranges) // 2 + 1, first_line=2)


class HypreIJ(MatrixFile):
    NAME = "hypre IJ"

    @staticmethod
    def recognises(start: bytes) -> bool:
        """Ranges are followed by nothing, or by an entry of the first rows, in hypre's %.14e."""
        text = ascii_text(start)
        if not (found := _RANGES.match(text)):
            return False
        indices = len(found[1].split()) // 2
        return bool(
            re.compile(rb"\Z|(?:[ \t]*-?\d+[ \t]){%d}[ \t]*\S+[ \t]*\n" % indices).match(text, found.end())
        )

    def files(self) -> list[Path]:
        return numbered_parts(self.source.path)

    def _load(self, rows: slice) -> Contents:
        paths = self.files()
        ranges, tables = zip(*(_part(Source(path)) for path in paths), strict=True)
        first = ranges[0][0]
        gaps = any(
            after[0] != before[1] + 1 or len(after) != len(before)
            for before, after in itertools.pairwise(ranges)
        )
        if gaps or (first > 1 and paths[0].suffix != ".00000"):
            raise InputError(
                "its parts do not cover the rows without a gap, so one is missing or from another run"
            )
        size, entries = ranges[-1][1] + 1 - first, np.concatenate(tables)
        width = ranges[-1][3] + 1 - ranges[0][2] if len(ranges[0]) == 4 else 1
        check_shape(size, width, len(entries))
        columns = np.zeros(len(entries), dtype=np.int32)
        if len(ranges[0]) == 4:
            if entries[:, 1].max(initial=0) > ranges[-1][3]:
                raise InputError("its entries reach past the last part's columns, so a later part is missing")
            columns = numbers.places(entries[:, 1], ranges[0][2], width, "column")
        places = numbers.places(entries[:, 0], first, size, "row"), columns
        return Contents(csr_array((entries[:, -1], places), shape=(size, width)))
