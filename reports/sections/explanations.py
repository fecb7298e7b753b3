"""Why each solver won or failed, with the Ritz values, singular values and field of values of AP⁻¹."""

import itertools
from functools import partial

import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from harness.store.records import Spectrum
from reports.content import Figure, Part, Section
from reports.escaping import plain, slug
from reports.report_data import ReportData
from reports.style import legend_below, panels
from reports.why import explanations

_FIELD, _RITZ = "#A9D5F2", "#D55E00"
_MAX_COLUMNS = 3


def outline(found: Spectrum) -> np.ndarray:
    """Return the corners of the polygon whose sides touch the field of values."""
    upper = [
        np.linalg.solve([[np.cos(a), np.sin(a)], [np.cos(b), np.sin(b)]], [first, second])
        for (a, first), (b, second) in itertools.pairwise(found.support)
    ]
    return np.array([*upper, *(corner * [1, -1] for corner in reversed(upper))])


def draw(operators: dict[str, Spectrum]) -> Canvas:
    columns = min(len(operators), _MAX_COLUMNS)
    canvas, all_axes = panels(-(-len(operators) // columns), columns)
    for axes, (name, found) in zip(all_axes, operators.items(), strict=False):
        axes.fill(*outline(found).T, color=_FIELD, alpha=0.7, lw=0)
        for radius in filter(None, (found.sigma_min, found.sigma_max)):
            axes.add_patch(Circle((0, 0), radius, fill=False, color="grey", linestyle="--", linewidth=0.8))
        axes.plot(*np.array(found.ritz).T, ".", color=_RITZ, markersize=3)
        axes.plot(0, 0, "k+")
        axes.set(
            title=plain(name) + (" (Krylov space)" if not found.whole else ""),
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


PLACE = 15
_MAX_EXPLANATIONS, _MAX_OPEN = 100, 4


def section(report: ReportData) -> Section | None:
    parts = list[Part]()
    for explanation in explanations(report.races, _MAX_EXPLANATIONS):
        part = Part(
            explanation.title, [explanation.summary], tables=explanation.tables, details=explanation.details
        )
        part.folded = len(parts) >= _MAX_OPEN
        if explanation.operators:
            caption = (
                f"AP⁻¹ in the complex plane: {explanation.title}. If the shaded field of values does not "
                "contain zero, which is the cross, GMRES converges with any restart length."
            )
            part.figures.append(
                Figure(f"gmres-{slug(explanation.title)}", caption, partial(draw, explanation.operators))
            )
        parts.append(part)
    if len(parts) == _MAX_EXPLANATIONS:
        parts.append(Part(text=["`normalbench explain DIR` prints these for every case."]))
    return Section("Why", parts, in_appendix=False) if parts else None
