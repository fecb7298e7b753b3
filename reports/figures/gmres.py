"""The Ritz values, singular values and field of values of AP⁻¹."""

import itertools

import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from harness.store.evidence import Preconditioned
from reports.escaping import plain
from reports.style import legend_below, panels

_FIELD, _RITZ = "#A9D5F2", "#D55E00"
_MAX_COLUMNS = 3


def outline(found: Preconditioned) -> np.ndarray:
    """Return the corners of the polygon whose sides touch the field of values."""
    upper = [
        np.linalg.solve([[np.cos(a), np.sin(a)], [np.cos(b), np.sin(b)]], [first, second])
        for (a, first), (b, second) in itertools.pairwise(found.support)
    ]
    return np.array([*upper, *(corner * [1, -1] for corner in reversed(upper))])


def draw(operators: dict[str, Preconditioned]) -> Canvas:
    columns = min(len(operators), _MAX_COLUMNS)
    canvas, all_axes = panels(-(-len(operators) // columns), columns)
    for axes, (name, found) in zip(all_axes, operators.items(), strict=False):
        axes.fill(*outline(found).T, color=_FIELD, alpha=0.7, lw=0)
        for radius in filter(None, (found.singular_min, found.singular_max)):
            axes.add_patch(Circle((0, 0), radius, fill=False, color="grey", linestyle="--", linewidth=0.8))
        axes.plot(*np.array(found.ritz).T, ".", color=_RITZ, markersize=3)
        axes.plot(0, 0, "k+")
        axes.set(
            title=plain(name) + " (Krylov space)" * (not found.whole),
            xlabel="Re",
            aspect="equal",
            adjustable="datalim",
        )
    all_axes[0].set(ylabel="Im")
    for axes in all_axes[len(operators) :]:
        axes.set_axis_off()
    marks = [
        Patch(color=_FIELD, label="field of values"),
        Line2D([], [], color=_RITZ, marker=".", linestyle="", label="Ritz values"),
        Line2D([], [], color="grey", linestyle="--", label="extreme singular values"),
    ]
    legend_below(canvas, marks)
    return canvas
