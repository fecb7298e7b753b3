"""The most iterations that a spectrum allows for a reduction, in exact arithmetic.

docs/spectra.md has the theory. Each function returns None where no bound follows.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from harness.store.records import Spectrum

_MOST_OUTLIERS = 300
# The sharper bound for two intervals is worked out up to so many iterations.
_MOST_DEGREE = 2000


def _steps(logarithm: np.ndarray | float, kappa: np.ndarray | float) -> np.ndarray:
    """Return the degree at which Chebyshev's polynomial for this κ has fallen by exp(`logarithm`)."""
    with np.errstate(divide="ignore"):
        rate = np.log1p(2 / (np.sqrt(np.maximum(kappa, 1)) - 1))
    return np.maximum(1, np.ceil(logarithm / rate))


def cg_bound(spectrum: Spectrum, reduction: float) -> int | None:
    """Return the least of Axelsson's bounds, which spend one step on each of p low and q high outliers."""
    if not (spectrum.sigma_min and spectrum.sigma_max):
        return None
    low, high = spectrum.ends()
    lows = np.array(low[:_MOST_OUTLIERS] or [spectrum.sigma_min])[:, None]
    highs = np.array(high[::-1][:_MOST_OUTLIERS] or [spectrum.sigma_max])[None, :]
    p, q = np.ogrid[: lows.size, : highs.size]
    earlier = np.r_[0, np.cumsum(np.log(lows))[:-1]][:, None]
    logarithm = math.log(2 / reduction) + p * np.log(highs) - earlier
    return int((p + q + _steps(logarithm, highs / lows))[highs >= lows * (1 - 1e-3)].min())


def _by_least_squares(intervals: np.ndarray, reduction: float, most: int) -> int:
    """Return the first degree at which the least-squares residual polynomial is small on the intervals.

    Its largest value at n Chebyshev points is at least cos(kπ/2n) times that on their interval.
    """
    count = 2 * most
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    x = np.r_[0, (intervals.mean(axis=1)[:, None] + np.ptp(intervals, axis=1)[:, None] / 2 * nodes).ravel()]
    previous, p = np.zeros_like(x), np.full_like(x, (2 * count) ** -0.5)
    kernel, beta = p[0] * p, 0.0
    for degree in range(1, most):
        following = x * p - beta * previous
        following -= (following[1:] @ p[1:]) * p
        if not (beta := float(np.linalg.norm(following[1:]))):
            break
        previous, p = p, following / beta
        kernel += p[0] * p
        if abs(kernel[1:]).max() <= reduction * kernel[0] * math.cos(degree * math.pi / (2 * count)):
            return degree
    return most


def minres_bound(spectrum: Spectrum, reduction: float) -> int | None:
    if not spectrum.intervals:
        return None
    a, b, c, d = spectrum.intervals
    if a is None or b is None or c is None or d is None:
        return int(_steps(math.log(2 / reduction), spectrum.kappa or 1))
    # The textbook bound first widens the shorter interval to the length of the other.
    length = max(b - a, d - c)
    most = 2 * int(_steps(math.log(2 / reduction), (length / -b + 1) * (length / c + 1)))
    degree = _by_least_squares(np.array([[a, b], [c, d]]) / max(-a, d), reduction, min(most, _MOST_DEGREE))
    return degree if degree < _MOST_DEGREE else most


def outline(spectrum: Spectrum) -> np.ndarray:
    """Return the corners of the polygon whose sides touch the field of values, as complex numbers."""
    upper = [
        complex(*np.linalg.solve([[np.cos(a), np.sin(a)], [np.cos(b), np.sin(b)]], [first, second]))
        for (a, first), (b, second) in itertools.pairwise(spectrum.support)
    ]
    return np.array([*upper, *(corner.conjugate() for corner in reversed(upper))])


def _least(factor: Callable[[np.ndarray], float], start: list[float]) -> float:
    from scipy.optimize import minimize  # It is slow to import.

    return float(minimize(factor, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-8}).fun)


def _rates(corners: np.ndarray, cosine: float) -> list[tuple[float, float]]:
    """Return pairs C, γ such that k steps reduce the residual by Cγᵏ.

    The corners lie in the right half-plane.
    """

    def disc(place: np.ndarray) -> float:
        return float(abs(corners / np.exp(place[0]) - 1).max())

    def ellipse(place: np.ndarray) -> float:
        centre = np.exp(place[0])
        offsets = 1 - np.r_[0, corners] / centre
        root = np.sqrt(offsets**2 - place[1])  # The second is the squared focal distance, of either sign.
        radii = np.maximum(abs(offsets + root), abs(offsets - root))
        return float(radii[1:].max() / radii[0])

    left, right = corners.real.min(), corners.real.max()
    middle, angle = math.log((left + right) / 2), math.acos(min(cosine, 1))
    convex = [
        _least(ellipse, [middle + 1e-3, ((right - left) / (right + left)) ** 2 * 0.9 + 1e-3]),
        2 * math.sin(angle / (4 - 2 * angle / math.pi)),
    ]
    return [(1, math.sin(angle)), (2, _least(disc, [middle + 1e-3])), *((2 + rate, rate) for rate in convex)]


def gmres_bound(spectrum: Spectrum, reduction: float) -> int | None:
    """Return the least bound from a half-plane, a disc, an ellipse and a segment round the field."""
    if not (spectrum.whole and spectrum.sigma_max and spectrum.support):
        return None
    corners = outline(spectrum) / spectrum.sigma_max
    corners = -corners if corners.real.max() < 0 else corners
    if (cosine := corners.real.min()) <= 0:
        return None
    restart, bounds = spectrum.restart, []
    for constant, rate in _rates(corners, cosine):
        if rate >= 1:
            continue
        gain = -math.log(max(rate, 1e-300))
        loss, wanted, cycles = math.log(constant), -math.log(reduction), 0
        if restart and wanted + loss > restart * gain:  # Each cycle pays the constant again.
            if (net := restart * gain - loss) <= 0:
                continue
            cycles = math.ceil(wanted / net) - 1
            wanted -= cycles * net
        bounds.append(cycles * (restart or 0) + max(1, math.ceil((wanted + loss) / gain)))
    return min(bounds, default=None)
