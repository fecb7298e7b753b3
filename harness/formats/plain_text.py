"""A table of numbers with no header, as from `numpy.savetxt`, or MATLAB's `save -ascii`."""

import re

from scipy.sparse import csr_array

from harness.base.errors import InputError
from harness.formats import numbers
from harness.formats.base import Contents, MatrixFile, refuse_complex
from harness.formats.source import ascii_text

_COMMENT = re.compile(rb"[#%][^\n]*")
_NUMBERS = re.compile(rb"\s*\(?[-+]?(\.?\d|nan|inf)([-+.,;()\s\ddeqij]|nan|inf)*+(n|na|f)?\Z", re.IGNORECASE)
# The first two lines of a vector in hypre's own text, which is a table of numbers too, or of its matrix.
_BY_HYPRE = re.compile(
    rb"-?\d+ -?\d+\n(\Z|\d+( -?\d\.\d{14}e[-+]\d+)+\n)"
    rb"|([ \t]*+-?\d++){4}[ \t]*\n(\Z|([ \t]*+\S++){3}[ \t]*\n)"
)


class PlainText(MatrixFile):
    """Only vectors are read so, since such a table may as well be a matrix's list of entries."""

    NAME = "plain text"
    ONLY_VECTORS = True

    @staticmethod
    def recognises(start: bytes) -> bool:
        text = ascii_text(start)
        has_header = _BY_HYPRE.match(text) or b"%matrixmarket" in text.lower()
        return not has_header and bool(_NUMBERS.match(_COMMENT.sub(b"", text)))

    def _load(self, rows: slice) -> Contents:
        text = _COMMENT.sub(b"", ascii_text(self.source.whole()))
        if re.search(rb"\d[ij]\b", text):
            raise refuse_complex()
        first = text.lstrip().partition(b"\n")[0]
        # With no point anywhere, 1,5 may be one number or two.
        if b"." in text or (first.count(b",") > 1 and not re.search(rb"\d[\s;]+[-+\d]", first)):
            if re.search(rb"(^|,)[ \t]*,", text, re.MULTILINE):
                raise InputError("a number is missing between two commas")
            text = text.replace(b",", b" ")
        text = text.replace(b";", b" ")
        return Contents(csr_array(numbers.table(text, len(text.lstrip().partition(b"\n")[0].split()), 1)))
