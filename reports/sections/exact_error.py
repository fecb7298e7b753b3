"""The error against the PDE's exact solution, and the iterations beyond which it no longer falls."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from harness.store.dataset import converged, place_label, race_name
from harness.store.rows import SolveRow
from reports.content import Cell, Figure, Part, Section, Table, count, scientific
from reports.figures.style import PlotStyle, panels
from reports.report_data import ReportData
from reports.text.escaping import slug

PLACE = 27
_RING: dict[str, Any] = {
    "marker": "o",
    "markersize": 9,
    "fillstyle": "none",
    "color": "black",
    "linestyle": "",
}


def _draw(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels()
    for item in frame.itertuples():
        stages = item.record.solved.stages
        points = [
            *((stage.iterations, stage.exact_error) for stage in stages),
            (item.iterations, item.exact_error),
        ]
        axes.loglog(*zip(*points, strict=True), **style.line(item.series))
        axes.plot(*points[-2], **_RING)
    axes.set(xlabel="iterations", ylabel="relative L² error")
    style.legend(canvas, frame.series, [Line2D([], [], label="enough", **_RING)])
    return canvas


def _row(item: SolveRow) -> list[Cell | str]:
    stages = item.record.solved.stages
    enough = [count(stages[-1].iterations), scientific(stages[-1].relative_residual)] if stages else ["", ""]
    return [
        place_label(item.mesh, item.nu),
        item.series,
        scientific(item.exact_error),
        count(item.iterations),
        *enough,
    ]


def section(report: ReportData) -> Section | None:
    text = (
        "The mesh limits how close any solver can come to the PDE's solution. “Enough” "
        "is the first power of ten "
        "of the residual at which the error is within 10% of its final value: further "
        "iterations do not improve it."
    )
    parts = [Part(text=[text])]
    for setting, frame in report.data.settings if report.data.solves.exact_error.notna().any() else ():
        if (
            known := converged(frame).dropna(subset="exact_error").sort_values(["mesh", "nu"], kind="stable")
        ).empty:
            continue
        header = ["system", "solver", "L² error", "iterations", "enough", "at ‖r‖₂/‖b‖₂"]
        caption = f"The relative error against the exact solution: {setting}."
        table = Table(
            f"exact-error-{slug(setting)}", caption, header, list(map(_row, known.itertuples())), 2, True
        )
        part = Part(setting, tables=[table], folded=len(parts) > 1)
        staged = known.dropna(subset="enough_iterations")
        if len(staged):
            (mesh, nu), last = list(staged.groupby(["mesh", "nu"]))[-1]
            caption = (
                "The error against the exact solution as each solver iterates: "
                f"{race_name(setting, mesh, nu)}. Beyond a ring, more iterations no longer reduce it."
            )
            part.figures.append(Figure(table.name, caption, partial(_draw, last, report.style)))
        parts.append(part)
    return Section("Against the exact solution", parts, parts_drawn=6) if len(parts) > 1 else None
