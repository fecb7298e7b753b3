"""A recorded program's iterations, times and κ_T against the step."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import MaxNLocator

from harness.store.dataset import converged
from harness.store.records import StepCost
from harness.store.rows import SolveRow
from reports.content import Cell, Figure, Part, Section, Table, absent, count, if_known, scientific
from reports.figures.curves import curves
from reports.figures.style import PlotStyle, panels
from reports.findings.spectrum_words import kappa_symbol
from reports.report_data import ReportData
from reports.text.escaping import slug

PLACE = 21
_MAX_LINES = 6


def _steps(item: SolveRow) -> list[StepCost]:
    return item.record.solve.steps if item.record.solve else []


def _draw_costs(items: Sequence[SolveRow], style: PlotStyle) -> Canvas:
    canvas, both = panels(columns=2)
    steps = pd.DataFrame(
        {"series": item.series, "status": item.status, **step.model_dump()}
        for item in items
        for step in _steps(item)
    )
    for axes, metric, title in zip(both, ("iterations", "seconds"), ("iterations", "time (s)"), strict=True):
        curves(axes, steps, "number", metric, style)
        axes.set(xlabel="step", ylabel=title, yscale="log" if metric == "seconds" else "linear")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(canvas, [item.series for item in items])
    return canvas


def _costs(setting: str, frame: pd.DataFrame, style: PlotStyle) -> Part | None:
    solved = converged(frame).sort_values("total_s").itertuples()
    if not (items := [item for item in solved if len(_steps(item)) > 1]):
        return None
    shown = [item for place, item in enumerate(items) if place < _MAX_LINES or item.solver == "current"]
    caption = (
        f"The fastest solvers on each saved system of {setting}. A step is one call of the program's solver. "
        "Its time is from one sample, and includes any set-up, so a peak shows where one was made."
    )
    rows: list[list[Cell | str]] = [
        [item.series, *(count(step.iterations) for step in _steps(item))] for item in items
    ]
    header = ["solver", *(f"step {step.number}" for step in _steps(items[0]))]
    name = f"steps-{slug(setting)}"
    return Part(
        setting,
        figures=[Figure(name, caption, partial(_draw_costs, shown, style))],
        tables=[Table(name, f"Iterations at each step: {setting}.", header, rows, folded=True)],
    )


def _draw_kappa(table: pd.DataFrame, symbol: str, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels()
    curves(axes, table.stack().reset_index(name="kappa").assign(status="converged"), "step", "kappa", style)
    axes.set(xlabel="step", ylabel=f"${symbol}$", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(canvas, table.index)
    return canvas


def _kappas(problem: str, frame: pd.DataFrame, style: PlotStyle) -> Part | None:
    steps = [record.case.problem_spec.parameters.get("step") for record in frame.record]
    table = frame.assign(step=steps).dropna(subset="step").pivot_table("kappa", "series", "step")
    if len(table.columns) < 2:
        return None
    rows: list[list[Cell | str]] = [
        [series, *(if_known(scientific, value) or absent() for value in own)]
        for series, own in table.iterrows()
    ]
    kappa = kappa_symbol(frame.operator)
    name, caption = f"kappa-steps-{slug(problem)}", f"{kappa} at each step of {problem}, for each solver."
    return Part(
        f"{kappa} of {problem}",
        figures=[
            Figure(name, f"{caption} A rise means harder systems.", partial(_draw_kappa, table, kappa, style))
        ],
        tables=[Table(name, caption, ["solver", *(f"step {step:g}" for step in table)], rows, folded=True)],
    )


def section(report: ReportData) -> Section | None:
    data, spectra = report.data, report.data.spectra
    parts = [
        _costs(setting, frame, report.style)
        for setting, frame in data.settings
        if frame.record.iloc[0].case.recorded
    ]
    of_steps = spectra[spectra.params.astype(str).str.startswith("step=")]
    parts += [_kappas(problem, frame, report.style) for problem, frame in of_steps.groupby("problem")]
    return Section("Steps", list(filter(None, parts))) if any(parts) else None
