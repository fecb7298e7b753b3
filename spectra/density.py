"""The share of a pencil's eigenvalues up to each point t, which is the trace of a step function f over N.

For random signs z, zᵀf(M)z has that trace as its mean (Hutchinson), and Lanczos gives f(M)z ≈ ‖z‖ V f(T) e₁.
The product with z must be the Euclidean one. The usual Lanczos quadrature takes the pencil's own inner
product, in which z is not white noise, and so is biased.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from harness.parallel.vectors import filled, uniform
from spectra.lanczos import Recurrence
from spectra.pencil import TOLERANCE, Pencil

_STEPS = 80
_LEAST_PROBES, _MOST_PROBES = 8, 64
_AIM = 0.004
_POINTS = 100


class Density(NamedTuple):
    """`error` estimates the mean error of `cumulative` over the points."""

    points: np.ndarray
    cumulative: np.ndarray
    error: float


def _points(low: float, high: float) -> np.ndarray:
    """Return evenly spaced points, and for a wide positive spectrum as many more on a logarithmic scale."""
    if high - low < TOLERANCE * abs(high):
        return np.array([low - TOLERANCE * abs(low), high + TOLERANCE * abs(high)])
    if not 0 < 10 * low < high:
        return np.linspace(low, high, 2 * _POINTS)
    return np.union1d(np.linspace(low, high, _POINTS), np.geomspace(low, high, _POINTS))


def exact_density(values: np.ndarray) -> Density:
    """`values` are all the eigenvalues, in rising order."""
    points = _points(values[0], values[-1])
    return Density(points, np.searchsorted(values, points, side="right") / len(values), 0.0)


def _probe(pencil: Pencil, points: np.ndarray, seed: int) -> np.ndarray:
    """Return one vector's estimate, and the one that half of its steps give."""
    signs = np.sign(uniform(pencil.like, seed).array_r - 0.5)
    # This similarity keeps the trace, and takes the unknowns' units out of the variance.
    start = pencil.null.remove(filled(pencil.like, signs * pencil.weights))
    z, recurrence = filled(pencil.like, signs / pencil.weights), Recurrence(pencil, start)
    along: list[float] = []
    while len(along) < _STEPS and not recurrence.is_exhausted:
        along.append(z.dot(recurrence.v))
        recurrence.step()
    estimates = []
    for steps in (len(along), len(along) if recurrence.is_exhausted else len(along) // 2):
        nodes, vectors = eigh_tridiagonal(recurrence.alpha[:steps], recurrence.beta[: steps - 1])
        shares = np.cumsum((along[:steps] @ vectors) * vectors[0]) / along[0]
        estimates.append(np.r_[0, shares][np.searchsorted(pencil.unit * nodes, points, side="right")])
    return np.array(estimates)


def _noise(samples: list[np.ndarray]) -> float:
    return float(np.array(samples)[:, 0].std(axis=0, ddof=1).mean() / len(samples) ** 0.5)


def estimate_density(pencil: Pencil, low: float, high: float, root: bool = False) -> Density:
    """The points run from `low` to `high`. With `root`, they are square roots of the eigenvalues."""
    points = _points(low, high)
    at = points**2 if root else points
    # Scaling lowers the variance where the unknowns have different units, and can raise it a hundredfold
    # where a coefficient jumps. So a few vectors try both.
    is_uneven = (
        filled(pencil.like, pencil.weights).max()[1] > 4 * filled(pencil.like, pencil.weights).min()[1]
    )
    scalings = [pencil, replace(pencil, weights=1.0)] if is_uneven else [pencil]
    trials = [[_probe(each, at, seed) for seed in range(_LEAST_PROBES)] for each in scalings]
    pencil, samples = min(zip(scalings, trials, strict=True), key=lambda trial: _noise(trial[1]))
    while (noise := _noise(samples)) > _AIM and len(samples) < _MOST_PROBES:
        samples.append(_probe(pencil, at, len(samples)))
    fine, coarse = np.array(samples).transpose(1, 0, 2)
    mean = np.clip(fine.mean(axis=0), 0, 1)
    error = np.hypot(noise, abs(mean - coarse.mean(axis=0)).mean() / 2)
    mean[-1] = 1
    rising = (np.maximum.accumulate(mean) + np.minimum.accumulate(mean[::-1])[::-1]) / 2
    return Density(points, rising, float(error))
