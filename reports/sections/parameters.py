"""Time and iterations against each parameter that was swept."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import converged, race_name
from harness.studies.cases import parameter_order, parameter_text, parameters_label
from reports.content import INTERVALS, Cell, Figure, Part, Section, Table, absent, count, total_time
from reports.figures.curves import curves
from reports.figures.style import PlotStyle, log_ticks, panels
from reports.report_data import ReportData
from reports.tables.pivot import Axis, pivot
from reports.text.escaping import plain, slug

PLACE = 22


def _sweeps(solves: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield a parameter's name, what is held fixed, and the rows with its `value`."""
    found: dict[tuple[str, str], dict[int, float | str]] = {}
    for item in solves[solves.params != ""].itertuples():
        values = item.record.case.problem_spec.parameters
        for name, value in values.items():
            others = parameters_label({key: values[key] for key in values if key != name})
            where = race_name(
                ", ".join([item.setting_key.without_parameters().label(), *others]), item.mesh, item.nu
            )
            found.setdefault((name, where), {})[item.Index] = value
    for (name, where), own in found.items():
        if len(set(own.values())) > 1:
            order = sorted(own, key=lambda row: parameter_order({name: own[row]}))
            yield name, where, solves.loc[order].assign(value=[own[row] for row in order])


def _draw(name: str, frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, both = panels(columns=2)
    if are_words := frame.value.dtype.kind != "f":
        frame = frame.assign(value=frame.value.map(parameter_text).map(plain))
    for axes, metric, title in zip(
        both, ("total_s", "iterations"), ("set-up plus solve (s)", "iterations"), strict=True
    ):
        curves(axes, frame, "value", metric, style, look=lambda _: {"linestyle": "" if are_words else "-"})
        axes.set(yscale="log", xlabel=plain(name), ylabel=title)
        if not are_words and frame.value.min() > 0:
            log_ticks(axes, frame.value)
    style.legend(canvas, converged(frame).series)
    return canvas


def _table(name: str, where: str, frame: pd.DataFrame, metric: str) -> Table:
    def cell(item: pd.Series) -> Cell:
        if item.status != "converged":
            return absent(item.status)
        return total_time(item) if metric == "time" else count(item.iterations)

    cells = {(item.series, item.value): cell(item) for item in frame.itertuples()}
    caption = (
        f"Set-up plus solve (s) against {name}: {where}. {INTERVALS}"
        if metric == "time"
        else f"Iterations against {name}: {where}."
    )
    solvers = Axis("solver", sorted(set(frame.series)))
    values = Axis(name, list(dict.fromkeys(frame.value)), lambda value: parameters_label({name: value})[0])
    return pivot(f"{metric}-by-{slug(name)}-{slug(where)}", caption, [solvers], [values], cells, folded=True)


def section(report: ReportData) -> Section | None:
    parts: list[Part] = []
    for name, where, frame in _sweeps(report.data.solves):
        part = Part(
            f"{name}: {where}",
            tables=[_table(name, where, frame, m) for m in ("time", "iterations")],
            folded=bool(parts),
        )
        if len(converged(frame)):
            caption = f"Against {name}: {where}. Lower is better. A solver that failed has no point."
            part.figures.append(
                Figure(f"by-{slug(name)}-{slug(where)}", caption, partial(_draw, name, frame, report.style))
            )
        parts.append(part)
    return Section("Parameters", parts) if parts else None
