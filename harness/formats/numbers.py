"""Numbers in text, read strictly: SciPy's readers stop at the first odd character, and say nothing."""

import io
import re
import warnings
from contextlib import suppress

import numpy as np
from scipy.sparse import coo_array, csr_array

from harness.base.errors import InputError


def without_fortran(text: bytes) -> bytes:
    """Respell 1.5D-3, and the 0.15-100 that Fortran writes when the exponent has three digits."""
    return re.sub(rb"(?<=[\d.])(?:[dDqQ](?=[-+]?\d)|(?=[-+]\d{3}(?![\d.])))", b"e", text)


def _parsed(text: bytes, comments: str) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About empty input.
        return np.loadtxt(io.BytesIO(text), comments=comments, ndmin=2)


def _fault(line: bytes, columns: int) -> str | None:
    words = line.split()
    if b"," in line:
        return "has a comma. Write decimals with a point, and separate with spaces."
    for word in words:
        try:
            float(word.replace(b"_", b"?"))
        except ValueError:
            return f"has {word.decode()!r:.40}, which is not a number"
    return (
        f"has the wrong count of numbers: {len(words)}, not {columns}"
        if words and len(words) != columns
        else None
    )


def table(text: bytes, columns: int, first_line: int, comments: str = "%") -> np.ndarray:
    """Return lines of `columns` numbers each. `first_line` is the number of the first in its file."""
    for respell in (bytes, without_fortran):
        with suppress(ValueError):
            found = _parsed(text := respell(text), comments)
            if not found.size or found.shape[1] == columns:
                return found.reshape(-1, columns)
    for number, line in enumerate(io.BytesIO(text), first_line):
        if fault := _fault(line.partition(comments.encode())[0], columns):
            raise InputError(f"line {number} {fault}")
    raise InputError("some of its numbers cannot be read")


def places(numbers: np.ndarray, first: int, count: int, what: str) -> np.ndarray:
    """Return indices that count from `first` as ones that count from 0."""
    wrong = ~((numbers >= first) & (numbers < first + count) & (numbers == np.floor(numbers)))
    if wrong.any():
        raise InputError(
            f"it has {what} {numbers[wrong][0]:g}, where they run from {first} to {first + count - 1}"
        )
    return numbers.astype(np.int32) - first


def mirrored(half: coo_array, sign: int) -> csr_array:
    """Return the symmetric matrix, or with `sign` −1 the skew one, of which `half` is one triangle."""
    if half.shape[0] != half.shape[1]:
        raise InputError("it is marked symmetric, but is not square")
    rows = half.row
    columns = half.col
    off = half.row != half.col
    if sign < 0 and half.data[~off].any():
        raise InputError("it is marked skew-symmetric, but has entries on the diagonal")
    pattern = csr_array((np.ones(off.sum()), (rows[off], columns[off])), shape=half.shape)
    if pattern.multiply(pattern.T).nnz:
        raise InputError(
            "it is marked symmetric, but lists both triangles. Mark it general, or list only one."
        )
    both = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return csr_array((np.r_[half.data, sign * half.data[off]], both), shape=half.shape)
