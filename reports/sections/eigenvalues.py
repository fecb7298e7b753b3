"""Each spectrum beyond its two ends: outliers, densities, the complex plane and eigenvectors."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import race_name
from harness.store.records import Spectrum
from harness.store.rows import SpectrumRow
from reports.content import Figure, Part, Section, figure
from reports.figures import spectrum_plots
from reports.figures.pictures import Picture, paint, stored_picture
from reports.figures.style import PAGE, PlotStyle, panels
from reports.findings.spectrum_words import meaning, plane_title
from reports.report_data import ReportData
from reports.text.escaping import slug

PLACE = 45
_MOST_CASES, _MOST_OPEN = 100, 2
_MOST_PICTURES, _A_ROW = 12, 6


def _draw(
    plot: Callable[[Axes, Sequence[spectrum_plots.Styled]], None],
    spectra: dict[str, Spectrum],
    style: PlotStyle,
) -> Canvas:
    canvas, (axes,) = panels()
    plot(axes, [(spectrum, style.line(name)) for name, spectrum in spectra.items()])
    style.legend(canvas, spectra)
    return canvas


def _worst(spectrum: Spectrum) -> list[str]:
    """Return the vectors to show: those beside zero, the outliers with the next one, and the highest."""
    outliers = spectrum.outliers()
    count = max(3, outliers[0] + 1) if outliers else 3
    names = [f"lowest_{number + 1}" for number in range(min(count, _MOST_PICTURES - 1))]
    return [
        name
        for name in ("spurious", "below_zero", "above_zero", *names, "highest_1")
        if name in spectrum.vectors
    ]


def _draw_vectors(picture: Picture, spectrum: Spectrum) -> Canvas:
    fields = [
        (name, field)
        for name in _worst(spectrum)
        for field in picture
        if field.partition("_field_")[0] == name
    ][:_MOST_PICTURES]
    columns, rows = min(len(fields), _A_ROW), -(-len(fields) // _A_ROW)
    canvas, all_axes = panels(rows, columns, size=(min(PAGE, 0.7 + 1.4 * columns), 1.65 * rows))
    for axes, (name, field) in zip(all_axes, fields, strict=False):
        # One field of a mixed vector may be far smaller than another.
        scaled = {**picture, field: picture[field] / (np.nanmax(abs(picture[field])) or 1)}
        painted = paint(axes, scaled, field, (-1, 1), "RdBu_r")
        real, imaginary = spectrum.vectors[name]
        value = figure(real, 3) + (f" ± {figure(abs(imaginary))}i" if imaginary else "")
        axes.set(
            xticks=[], yticks=[], title=f"{field.replace('_field', ', field').replace('_', ' ')}\nλ = {value}"
        )
    for axes in all_axes[len(fields) :]:
        axes.set_axis_off()
    canvas.colorbar(painted, ax=all_axes, ticks=[-1, 0, 1], shrink=0.8)
    return canvas


def _part(title: str, items: Sequence[SpectrumRow], report: ReportData) -> Part:
    part = Part(title, [meaning(item.series, item.record) for item in items])
    spectra = {item.series: item.record.spectrum for item in items if item.record.spectrum}

    def add(kind: str, caption: str, draw: Callable[[], Canvas]) -> None:
        part.figures.append(Figure(f"{kind}-{slug(title)}", caption, draw))

    if own := {name: each for name, each in spectra.items() if each.eigenvalues}:
        caption = f"The eigenvalues in rising order: {title}. Each mark is one. A flat stretch is a cluster."
        add("spectrum", caption, partial(_draw, spectrum_plots.by_index, own, report.style))
    if own := {name: each for name, each in spectra.items() if each.density_points}:
        error = max(each.density_error or 0 for each in own.values())
        accuracy = f" The estimated mean error is at most {error:.1g}." if error else ""
        caption = f"The distribution of the whole spectrum: {title}. A steep rise is a cluster.{accuracy}"
        add("density", caption, partial(_draw, spectrum_plots.densities, own, report.style))
    if own := {name: each for name, each in spectra.items() if each.ritz}:
        caption = f"{plane_title(own.values())}: {title}. {spectrum_plots.PLANE}"
        add("plane", caption, partial(spectrum_plots.complex_planes, own))
    for item in items:
        if spectra[item.series].vectors and (picture := stored_picture(item.key, report.folders)):
            worst = "the errors that the preconditioner reduces least"
            if item.operator == "inf_sup":
                worst = "the trial functions that the test space sees least"
            caption = (
                f"Eigenvectors for {item.series}: {title}. Those whose eigenvalues are nearest to zero are "
                f"{worst}. A vector field is shown by its length."
            )
            add(
                f"eigenvectors-{slug(item.series)}",
                caption,
                partial(_draw_vectors, picture, spectra[item.series]),
            )
    return part


def _has_more_than_ends(item: SpectrumRow) -> bool:
    found = item.record.spectrum
    if not (found and (found.kappa or found.ritz)):
        return False
    return item.operator != "normal" or bool(found.eigenvalues or found.density_points or found.vectors)


def section(report: ReportData) -> Section | None:
    cases: dict[tuple[Any, ...], list[SpectrumRow]] = {}
    for item in filter(_has_more_than_ends, report.data.spectra.itertuples()):
        cases.setdefault((item.mesh, item.setting, item.nu), []).append(item)
    order = sorted(cases, key=lambda case: (-case[0], *case[1:]))[:_MOST_CASES]
    parts = [
        _part(race_name(setting, mesh, nu), cases[mesh, setting, nu], report) for mesh, setting, nu in order
    ]
    for part in parts[_MOST_OPEN:]:
        part.folded = True
    return Section("Eigenvalues", parts, in_appendix=False) if parts else None
