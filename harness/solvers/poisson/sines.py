"""The eigenvectors V of the Laplacian on a uniform line, applied by SciPy's sine and cosine transforms."""

import math
from functools import partial

import numpy as np
import scipy.fft

# By whether the first and the last wall are Neumann: the transform, its type for Vᵀ, and its type for V.
_TRANSFORMS = {
    (False, False): (scipy.fft.dst, 1, 1),
    (False, True): (scipy.fft.dst, 3, 2),
    (True, False): (scipy.fft.dct, 3, 2),
    (True, True): (scipy.fft.dct, 1, 1),
}
# So many entries of V may be stored, and so many more for each of the rank's unknowns.
_FREE_ENTRIES, _ENTRIES_PER_UNKNOWN = 2**16, 4


class Sines:
    """Transforms each row of `lines` in place. `neumann` says which of a line's ends are on such a wall."""

    def __init__(self, lines: np.ndarray, neumann: tuple[bool, bool]) -> None:
        self._lines = lines
        transform, *types = _TRANSFORMS[neumann]
        self._forward, self._backward = (
            partial(transform, type=each, norm="ortho", overwrite_x=True) for each in types
        )
        self._walls = [end for end, is_wall in zip((0, -1), neumann, strict=True) if is_wall]
        self.flops = 5 * lines.size * math.log2(2 * lines.shape[1])

    def _weighted(self, lines: np.ndarray) -> np.ndarray:
        """A node on a wall has half a cell, so SciPy's orthogonal matrix is V with that row divided by √2."""
        for end in self._walls:
            lines[:, end] *= math.sqrt(2)
        return lines

    def to_modes(self) -> None:
        """Multiply by Vᵀ."""
        self._lines[:] = self._forward(self._weighted(self._lines))

    def to_nodes(self) -> None:
        """Multiply by V."""
        self._lines[:] = self._weighted(self._backward(self._lines))


class StoredSines(Sines):
    """The same by BLAS, for two walls of one kind.

    The modes are then even and odd in turn, so half of V's rows are enough. The even modes come first.
    """

    def __init__(self, lines: np.ndarray, neumann: tuple[bool, bool]) -> None:
        super().__init__(lines, neumann)
        size = lines.shape[1]
        half, self._pairs = (size + 1) // 2, size // 2
        V = self._forward(self._weighted(np.eye(half, size)))
        self._even, self._odd = V[:, ::2].copy(), V[: self._pairs, 1::2].copy()
        self._first, self._rest = lines[:, :half], lines[:, half:]
        self._left, self._right = lines[:, : self._pairs], self._rest[:, ::-1]
        self.flops = lines.size * size

    def to_modes(self) -> None:
        even, odd = self._first.copy(), self._left - self._right
        even[:, : self._pairs] += self._right
        np.matmul(even, self._even, out=self._first)
        np.matmul(odd, self._odd, out=self._rest)

    def to_nodes(self) -> None:
        even, odd = self._first @ self._even.T, self._rest @ self._odd.T
        self._first[:] = even
        np.subtract(even[:, : self._pairs], odd, out=self._right)
        self._left += odd


def _largest_prime_factor(number: int) -> int:
    factor = 2
    while factor * factor <= number:
        number, factor = (number, factor + 1) if number % factor else (number // factor, factor)
    return number


def fastest_sines(lines: np.ndarray, neumann: tuple[bool, bool]) -> Sines:
    """An FFT's time grows with the largest prime factor of its length, to about nine times the usual."""
    size = lines.shape[1]
    cells = size + 1 - sum(neumann)
    is_faster = cells < min(7 * (_largest_prime_factor(cells) - 7), 1500)
    fits = size**2 / 2 <= _FREE_ENTRIES + _ENTRIES_PER_UNKNOWN * lines.size
    return (StoredSines if neumann[0] == neumann[1] and is_faster and fits else Sines)(lines, neumann)
