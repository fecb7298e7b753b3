"""The figure that a user asks for, with its data as a file that pgfplots reads."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from harness.base.errors import InputError
from harness.base.wording import counted
from harness.store.records import Record
from harness.studies.exhibits import INCH, PLOT_KINDS, PlotSpec, points
from reports.content import Figure
from reports.figures import spectrum_plots, style
from reports.figures.lettering import lettering
from reports.requested.cell_notes import Notes, notes_of
from reports.requested.cell_templates import with_value
from reports.requested.joined_rows import Joined
from reports.requested.selection import Columns, Key, NothingSelectedError, Selection, failure
from reports.text import typesetting
from reports.text.escaping import slug

_REMEDY = "Add that to `hue`, or choose one value with `where`."
_WIDTH = "84mm"
# An axis is logarithmic if its values are positive, and the greatest is so many times the least.
_WIDE_X, _WIDE_Y = 3.9, 20
_TITLES = {"spectrum": "Eigenvalues", "density": "Distribution of the spectrum", "residuals": "Residuals"}


class Curve(NamedTuple):
    """`data` has its columns by name, with x first and y second. `row` is one of those that it shows."""

    name: str
    label: str
    data: dict[str, list[Any]]
    row: Joined


def _history(row: Joined) -> dict[str, list[Any]]:
    solve = row.solve and row.solve.solve
    if not (solve and solve.history):
        return {}
    scale = solve.rhs_norm or 1
    residuals = [math.nan if norm is None else norm / scale for norm in solve.history]
    return {"iteration": list(range(len(residuals))), "residual": residuals}


def _eigenvalues(row: Joined) -> dict[str, list[Any]]:
    found = row.spectrum and row.spectrum.spectrum
    if not found or not (values := found.values()):
        return {}
    if any(isinstance(value, complex) for value in values):
        return {"re": [value.real for value in values], "im": [value.imag for value in values]}
    low, high = spectrum_plots.halves(found)
    return {"place": [*range(1, len(low) + 1), *range(-len(high), 0)], "eigenvalue": values}


def _density(row: Joined) -> dict[str, list[Any]]:
    own = {"point": row.values["density_points"], "share": row.values["density_cumulative"]}
    return own if own["point"] else {}


_DATA = {"residuals": _history, "spectrum": _eigenvalues, "density": _density}
_LACKING = {
    "residuals": "no residual history, which a solver in Python does not give",
    "spectrum": "no eigenvalues. Compute the spectra with `extremes` or `full`",
    "density": "no density. Compute the spectra with `density`",
}


def data_file(curves: Sequence[Curve], shared: bool) -> str:
    """Return columns that spaces separate. With several curves, each name ends with that of its curve."""
    columns: dict[str, list[Any]] = {}
    for number, curve in enumerate(curves):
        for place, (name, values) in enumerate(curve.data.items()):
            if shared and not place:
                columns[name] = max(columns.get(name, []), values, key=len) if number else values
            else:
                columns[f"{name}-{curve.name}" if len(curves) > 1 else name] = values
    rows = [list(columns), *itertools.zip_longest(*columns.values(), fillvalue=math.nan)]
    texts = [[slug(each) if isinstance(each, str) else f"{each:.12g}" for each in row] for row in rows[1:]]
    return "".join(" ".join(row) + "\n" for row in [rows[0], *texts])


def _is_wide(values: Sequence[Any], ratio: float) -> bool:
    known = [value for value in values if not math.isnan(value)]
    return bool(known) and 0 < ratio * min(known) <= max(known)


class RequestedPlot:
    """Making one checks all that needs no records."""

    def __init__(self, spec: PlotSpec, column: Columns) -> None:
        self._spec, self._column = spec, column
        self._x, self._y = (column(name) if name else "" for name in (spec.x, spec.y))
        self._hue = list(map(column, spec.hue or ["solver"] * (self._x != "solver")))
        list(map(column, spec.where))
        for old, name in spec.names.items():  # Matplotlib sets only a part of LaTeX.
            lettering(with_value(name, old, "1", 1) or typesetting.authored(name))

    def _lines(self, chosen: Selection) -> dict[Key, tuple[dict[str, list[Any]], Joined]]:
        rows = chosen.by([*self._hue, self._x], "point", _REMEDY)
        xs = [value for value in chosen.values(self._x) if value is not None]
        xs = xs if any(isinstance(value, str) for value in xs) else sorted(xs)
        names = {self._y: self._y} | (
            {"low": "total_low_s", "high": "total_high_s"} if self._y == "total_s" else {}
        )

        def number(row: Joined | None, name: str) -> float:
            value = (
                row.values.get(name) if row and not (failure(row, name) or failure(row, self._x)) else None
            )
            if value is not None and not isinstance(value, int | float):
                raise InputError(
                    f"the column {name} does not hold numbers, so it cannot be the y of a figure"
                )
            return math.nan if value is None else float(value)

        found = {}
        for key, row in rows.items():
            own = {
                title: [number(rows.get((*key[:-1], x)), name) for x in xs] for title, name in names.items()
            }
            found[key[:-1]] = {self._x: xs} | own, row
        lost = sum(key[-1] is None or math.isnan(number(row, self._y)) for key, row in rows.items())
        if lost == len(rows):
            raise NothingSelectedError(
                f"no record has converged with a value of both {self._x} and {self._y}"
            )
        if lost:
            chosen.notices.append(
                f"the figure leaves out {counted(lost, 'point')} that failed or lack a value."
            )
        return found

    def _curves(self, chosen: Selection) -> list[Curve]:
        kind = self._spec.kind
        if kind == "line":
            found = self._lines(chosen)
        else:
            every, chosen.rows = chosen.rows, [row for row in chosen.rows if _DATA[kind](row)]
            if not chosen.rows:
                raise NothingSelectedError(f"these records have {_LACKING[kind]}.")
            if lost := len(every) - len(chosen.rows):
                chosen.notices.append(
                    f"the figure leaves out {counted(lost, 'record')} with {_LACKING[kind]}."
                )
            found = {
                key: (_DATA[kind](row), row) for key, row in chosen.by(self._hue, "curve", _REMEDY).items()
            }
        orders = [chosen.values(name) for name in self._hue]
        curves, taken = [], Counter[str]()
        for key in sorted(found, key=lambda key: list(map(list.index, orders, key))):
            words = [
                word
                for pair in zip(self._hue, key, strict=True)
                for word in (", ", chosen.label(*pair, True))
            ]
            name = slug(" ".join(f"{each:.12g}" if isinstance(each, float) else str(each) for each in key))
            taken[name] += 1
            curves.append(
                Curve(
                    name + f"-{taken[name]}" * (taken[name] > 1), typesetting.joined(*words[1:]), *found[key]
                )
            )
        return curves

    def _draw_lines(
        self, axes: Axes, chosen: Selection, curves: Sequence[Curve], lines: Sequence[dict[str, Any]]
    ) -> None:
        xs = curves[0].data[self._x]
        are_words = any(isinstance(value, str) for value in xs)
        places = np.arange(len(xs)) if are_words else np.array(xs, dtype=float)
        for curve, line in zip(curves, lines, strict=True):
            ys = np.array(curve.data[self._y])
            # A line joins the points that were measured, but does not pass over a failure.
            failed = {
                row.values.get(self._x)
                for row in chosen.rows
                if failure(row, self._y)
                and all(row.values.get(name) == curve.row.values.get(name) for name in self._hue)
            }
            kept = ~np.isnan(ys) | np.array([x in failed for x in xs])
            axes.plot(places[kept], ys[kept], **line)
            if "low" in curve.data:
                axes.vlines(places, curve.data["low"], curve.data["high"], line["color"], linewidth=0.8)
        axes.set_xscale(self._spec.xscale or ("log" if not are_words and _is_wide(xs, _WIDE_X) else "linear"))
        ys = np.concatenate([curve.data[self._y] for curve in curves])
        axes.set_yscale(self._spec.yscale or ("log" if _is_wide(list(ys), _WIDE_Y) else "linear"))
        if are_words or (len(xs) <= 8 and self._x in ("mesh", "nu", "ranks", *self._column.parameters)):
            axes.set_xticks(places, [lettering(chosen.label(self._x, value)) for value in xs])
            axes.xaxis.set_minor_locator(NullLocator())
        if axes.get_yscale() == "linear" and np.nanmin(ys) >= 0:
            axes.set_ylim(0, 1.08 * axes.dataLim.y1 or 1)
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=bool((np.nan_to_num(ys) % 1 == 0).all())))
        axes.set(xlabel=lettering(chosen.heading(self._x)), ylabel=lettering(chosen.heading(self._y)))

    def _draw_records(self, axes: Axes, curves: Sequence[Curve], lines: Sequence[dict[str, Any]]) -> None:
        kind, pairs = self._spec.kind, list(zip(curves, lines, strict=True))
        spectra = [
            (own, line)
            for curve, line in pairs
            if (own := curve.row.spectrum and curve.row.spectrum.spectrum)
        ]
        if kind == "residuals":
            for curve, line in pairs:
                axes.semilogy(curve.data["residual"], markevery=0.15, **line)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            is_tall = any(curve.row.record.weight for curve in curves)
            axes.set(
                xlabel="iteration", ylabel="relative residual" if is_tall else r"$\|b-Ax\|_2\,/\,\|b\|_2$"
            )
        elif kind == "density":
            spectrum_plots.densities(axes, spectra)
        elif any("re" in curve.data for curve in curves):
            for own, line in spectra:
                axes.plot(np.real(own.values()), np.imag(own.values()), **line)
            axes.set(xlabel="real part", ylabel="imaginary part")
        else:
            spectrum_plots.by_index(axes, spectra)
        for name, scale in (("xscale", self._spec.xscale), ("yscale", self._spec.yscale)):
            axes.set(**{name: scale} if scale else {})

    def _draw(self, chosen: Selection, curves: Sequence[Curve]) -> Canvas:
        width = points(self._spec.width or _WIDTH) / INCH
        height = points(self._spec.height) / INCH if self._spec.height else max(1.7, min(0.62 * width, 3))
        canvas, (axes,) = style.panels(size=(width, height))
        lines = list(map(style.printed_line, range(len(curves))))
        are_words = any(isinstance(value, str) for value in curves[0].data.get(self._x, ()))
        for line in lines if are_words or self._spec.kind == "spectrum" else ():
            line.update(linestyle="", fillstyle="none")
        if self._spec.kind == "line":
            self._draw_lines(axes, chosen, curves, lines)
        else:
            self._draw_records(axes, curves, lines)
        if len(curves) > 1:
            handles = [
                Line2D([], [], label=lettering(curve.label), **line)
                for curve, line in zip(curves, lines, strict=True)
            ]
            style.legend_below(canvas, handles, widest=max(len(curve.label) for curve in curves))
            canvas.set_figheight(height if self._spec.height else canvas.get_figheight())
        return canvas

    def _marked(self, curve: Curve, chosen: Selection, notes: Notes) -> Curve:
        """A curve gets the marks of all its points."""
        signs = "".join(
            notes.marks[place]
            for place, row in enumerate(chosen.rows)
            if all(row.values.get(name) == curve.row.values.get(name) for name in self._hue)
        )
        return curve._replace(label=typesetting.joined(curve.label, *dict.fromkeys(signs)))

    def of(self, records: Sequence[Record]) -> tuple[Figure, list[str]]:
        """Return the figure, and what its author should know."""
        spec, needs = self._spec, PLOT_KINDS[self._spec.kind]
        shows = [needs] if needs else [self._x, self._y]
        chosen = Selection(records, spec, self._column, shows, axes := [self._x, *self._hue])
        curves = self._curves(chosen)
        notes = notes_of(dict(enumerate(chosen.rows)), shows, axes)
        curves = [self._marked(curve, chosen, notes) for curve in curves]
        what = (
            [_TITLES[spec.kind]]
            if needs
            else [chosen.heading(self._y), " against ", chosen.heading(self._x) or self._x]
        )
        fixed = chosen.fixed([self._x, *(self._hue if len(curves) > 1 else ())])
        caption = (
            typesetting.authored(spec.caption)
            if spec.caption
            else typesetting.joined(*what, ": " * bool(fixed), fixed, ".")
        )
        caption = typesetting.joined(caption, *(f" {sign} {said}" for sign, said in notes.meanings.items()))
        data = data_file(curves, shared=spec.kind in ("line", "residuals"))
        figure = Figure(spec.name or spec.kind, caption, partial(self._draw, chosen, curves), data)
        return figure, chosen.notices
