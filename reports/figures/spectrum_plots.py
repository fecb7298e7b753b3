"""Spectra on a pair of axes: by index, as a density, and in the complex plane."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from harness.store.bounds import outline
from harness.store.records import Spectrum
from reports.figures.style import legend_below, panels
from reports.text.escaping import plain

# A spectrum, and the keywords of its line.
Styled = tuple[Spectrum, Mapping[str, Any]]

_FIELD, _RITZ, _PSEUDO = "#A9D5F2", "#D55E00", "#555555"
_MAX_COLUMNS = 3
_GRID = 36
# A smaller share of the spectrum cannot be seen in a density, so it does not decide the axis.
_INVISIBLE = 0.01
_LEVELS = (1e-3, 1e-2, 1e-1)


def halves(spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    values = np.array(spectrum.values())
    values = abs(values) if np.iscomplexobj(values) else values
    middle = spectrum.extremes or (len(values) + 1) // 2
    return values[:middle], values[middle:]


def by_index(axes: Axes, spectra: Sequence[Styled]) -> None:
    """Count from each end towards the middle, so that the outliers at both stand apart and can be counted."""
    ends = [halves(spectrum) for spectrum, _ in spectra]
    most = max(len(low) for low, _ in ends)
    is_long = most > 20

    def place(numbers: Any) -> np.ndarray:
        return np.log10(numbers) if is_long else np.asarray(numbers) - 1.0

    width = 2 * place(most) + (0.2 if is_long else 2)
    for (low, high), (_, line) in zip(ends, spectra, strict=True):
        places = np.r_[place(np.arange(len(low)) + 1), width - place(np.arange(len(high), 0, -1))]
        axes.plot(places, np.r_[low, high], **{**line, "linestyle": "", "markersize": 3, "fillstyle": "none"})
    steps = (1, 10, 100, 1000) if is_long else range(1, most + 1, math.ceil(most / 4))
    ticks = [number for number in steps if number <= (most / 2 if is_long else most)]
    axes.set_xticks([*place(ticks), *(width - place(ticks))], [*map(str, ticks)] * 2)
    axes.axvline(width / 2, color="grey", linewidth=0.6, linestyle=":")
    everything = np.concatenate([part for pair in ends for part in pair])
    if everything.min() > 0:
        axes.set_yscale("log")
    is_complex = any(spectrum.ritz for spectrum, _ in spectra)
    axes.set(xlabel="place from the low end, and from the high end")
    axes.set(ylabel="modulus of the eigenvalue" if is_complex else "eigenvalue")


def densities(axes: Axes, spectra: Sequence[Styled]) -> None:
    for spectrum, line in spectra:
        axes.plot(spectrum.density_points or (), spectrum.density_cumulative or (), markevery=0.2, **line)
    points = np.concatenate([spectrum.density_points or () for spectrum, _ in spectra])
    shares = np.concatenate([spectrum.density_cumulative or () for spectrum, _ in spectra])
    if points.min() > 0 and 30 * (first := points[shares > _INVISIBLE].min()) < points.max():
        axes.set(xscale="log", xlim=(max(points.min(), first / 10) / 1.2, 1.2 * points.max()))
    kinds = dict.fromkeys("singular value" if spectrum.ritz else "eigenvalue" for spectrum, _ in spectra)
    axes.set(xlabel=" or ".join(kinds), ylabel="share up to this value", ylim=(-0.03, 1.03))


def pseudospectra(spectrum: Spectrum, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid round the corners, and on it the least singular value of zI − H, for Arnoldi's H.

    H has one more row than columns. Its pseudospectra lie inside the operator's (Wright and Trefethen, 2001).
    """
    rows = spectrum.hessenberg or []
    H = np.array([[0.0] * (len(rows[0]) - len(row)) + row for row in rows])
    margin = 1.2 * max(_LEVELS) * (spectrum.sigma_max or 0)
    x = np.linspace(corners.real.min() - margin, corners.real.max() + margin, _GRID)
    upper = x + 1j * np.linspace(0, corners.imag.max() + margin, _GRID // 2)[:, None]
    least = np.array([[scipy.linalg.svdvals(z * np.eye(*H.shape) - H)[-1] for z in row] for row in upper])
    return np.vstack([upper[:0:-1].conj(), upper]), np.vstack([least[:0:-1], least])


def _in_the_plane(axes: Axes, found: Spectrum) -> None:
    corners = outline(found) if found.support else np.array([complex(*value) for value in found.ritz])
    if found.support:
        axes.fill(corners.real, corners.imag, color=_FIELD, alpha=0.7, lw=0)
    if found.hessenberg and found.sigma_max:
        z, least = pseudospectra(found, corners)
        logarithms = np.log10(np.maximum(least / found.sigma_max, 1e-16))
        axes.contour(
            z.real, z.imag, logarithms, np.log10(_LEVELS), colors=_PSEUDO, linewidths=0.5, linestyles="-"
        )
    for radius in filter(None, (found.sigma_min, found.sigma_max)):
        axes.add_patch(Circle((0, 0), radius, fill=False, color="grey", linestyle="--", linewidth=0.8))
    axes.plot(*np.array(found.ritz).T, ".", color=_RITZ, markersize=3)
    if values := found.values():
        axes.plot(np.real(values), np.imag(values), "kx", markersize=3, markeredgewidth=0.6)
    axes.plot(0, 0, "k+")
    axes.set(xlabel="Re", aspect="equal", adjustable="datalim")


PLANE = (
    "If the shaded field of values does not contain zero, which is the plus sign, GMRES converges with any "
    "restart length. The pseudospectra enclose the eigenvalues that a perturbation of 0.1%, 1% or 10% of "
    "its norm can give. They come from Arnoldi's matrix, so the true ones are larger."
)


def complex_planes(operators: Mapping[str, Spectrum]) -> Canvas:
    columns = min(len(operators), _MAX_COLUMNS)
    canvas, all_axes = panels(-(-len(operators) // columns), columns)
    for axes, (name, found) in zip(all_axes, operators.items(), strict=False):
        _in_the_plane(axes, found)
        axes.set(title=plain(name) + ("" if found.whole else " (inner estimates)"))
    all_axes[0].set(ylabel="Im")
    for axes in all_axes[len(operators) :]:
        axes.set_axis_off()
    marks = [
        Patch(color=_FIELD, label="field of values"),
        Line2D([], [], color=_RITZ, marker=".", linestyle="", label="Ritz values"),
        Line2D([], [], color="grey", linestyle="--", label="extreme singular values"),
    ]
    if any(found.hessenberg for found in operators.values()):
        marks.append(Line2D([], [], color=_PSEUDO, linewidth=0.5, label="pseudospectra"))
    if any(found.eigenvalues for found in operators.values()):
        marks.append(Line2D([], [], color="black", marker="x", linestyle="", label="eigenvalues"))
    legend_below(canvas, marks)
    return canvas
