"""Each setting's ν × mesh tables, with its heat maps and other figures."""

import itertools
from collections.abc import Sequence
from functools import partial

import pandas as pd

from harness.base.wording import listed
from harness.store.dataset import converged, place_label
from harness.store.ranking import Race
from harness.store.rows import SolveRow
from reports.content import (
    INTERVALS,
    Cell,
    Figure,
    Part,
    Section,
    Table,
    absent,
    count,
    if_known,
    scientific,
    total_time,
)
from reports.figures import costs as cost_figures
from reports.figures import heat_maps
from reports.figures.style import PlotStyle
from reports.findings.riesz_words import t_in_words
from reports.report_data import ReportData
from reports.tables.pivot import Axis, nu_and_mesh, pivot
from reports.text.escaping import slug

PLACE = 20

# Figures take half a second or more each, so a very large report draws them for its first settings only.
_FIGURE_BUDGET = 1000
_COST_OF_A_SETTING = 50

_METRICS = {
    "total_s": ("time", "Set-up plus solve (s)"),
    "iterations": ("iterations", "Iterations"),
    "riesz_solves": ("riesz-solves", "Riesz solves"),
    "inner_iterations": ("inner-iterations", "Inner iterations"),
}


def _grid(name: str, caption: str, frame: pd.DataFrame, metric: str, found: Sequence[Race]) -> Table:
    fastest = {(verdict.nu, verdict.mesh): verdict.fastest for verdict in found}

    def cell(item: SolveRow) -> Cell:
        if item.status != "converged":
            return absent(item.status)
        best = "best" if item.series in fastest.get((item.nu, item.mesh), ()) else ""
        return total_time(item, best) if metric == "total_s" else count(getattr(item, metric))

    cells = {(item.series, item.nu, item.mesh): cell(item) for item in frame.itertuples()}
    nu, mesh = nu_and_mesh(frame)
    return pivot(name, caption, [Axis("solver", sorted(set(frame.series))), nu], [mesh], cells, folded=True)


def _accuracy(setting: str, frame: pd.DataFrame) -> Table:
    rows: list[list[Cell | str]] = [
        [
            place_label(item.mesh, item.nu),
            item.series,
            "yes" if item.status == "converged" else absent(item.status),
            count(item.iterations),
            *(
                if_known(scientific, each)
                for each in (item.relative_residual, item.backward_error, item.error)
            ),
        ]
        for item in frame.sort_values(["mesh", "nu"], kind="stable").itertuples()
        if item.record.solve
    ]
    caption = f"Accuracy reached: {setting}. "
    is_tall = frame.record.iloc[0].weight
    caption += (
        "Here r and b are multiplied by DAᵀT, "
        if is_tall
        else "The backward error is ‖r‖∞/(‖A‖∞‖x‖∞ + ‖b‖∞), "
    )
    caption += "and the error is relative, in the 2-norm, against a reference solution of the same system."
    header = ["system", "solver", "converged", "iterations", "‖r‖₂/‖b‖₂", "backward error", "error"]
    return Table(f"accuracy-{slug(setting)}", caption, header, rows, 2, True, True)


def _part(setting: str, frame: pd.DataFrame, found: Sequence[Race], style: PlotStyle) -> Part:
    name = slug(setting)
    test = frame.record.iloc[0].test_formula()
    start = "the given guess" if getattr(frame.record.iloc[0].case.problem_spec, "guess", None) else "zero"
    part = Part(setting, [f"Every solver starts from {start} and stops at {test}."])
    if frame.record.iloc[0].weight:
        part.text[0] += (
            " A is tall, so x minimises ‖b − Ax‖ in the norm of T. D divides by the lengths of A's columns."
            " For this setting, r and b in ‖r‖₂/‖b‖₂ stand for DAᵀT(b − Ax) and DAᵀTb."
        )
    weighted = frame[frame.riesz_used.notna()]
    for words, own in weighted.groupby(weighted.record.map(lambda record: t_in_words([record]))):
        part.text[0] += f" The weight T of {listed(sorted(set(own.series)))}: {words}."
    if frame.shared_cores.any():
        part.text.append("These ranks shared their cores, so the times say nothing about speed.")
    is_a_grid = bool(frame.mesh.any())
    for metric, (stem, title) in _METRICS.items():
        counted = (
            set(frame.series[frame[metric].fillna(0) > 0])
            if metric in ("riesz_solves", "inner_iterations")
            else set(frame.series)
        )
        if not counted:
            continue
        own = frame[frame.series.isin(counted)]
        caption = (
            f"{title}: {setting}, to {test}."
            + (" The fastest, or those tied, are bold." if metric == "total_s" and found else "")
            + (f" {INTERVALS}" if metric == "total_s" else "")
            + (
                " A star marks a time that other programs disturbed."
                if metric == "total_s" and frame.disturbed.any()
                else ""
            )
        )
        table = _grid(f"{stem}-{name}", caption, own, metric, found)
        part.tables.append(table)
        if metric != "inner_iterations" and is_a_grid:
            caption = (
                f"{title}: {setting}. Each solver has a block of rows. Lighter cells are smaller, so better."
            )
            part.figures.append(Figure(table.name, caption, partial(heat_maps.heat_map, table, title)))
    if frame.iterations.notna().any():
        part.tables.append(_accuracy(setting, frame))
    if len(converged(frame)):
        part.figures += cost_figures.figures(setting, frame, style)
    return part


def section(report: ReportData) -> Section | None:
    parts: list[Part] = []
    settings = report.data.settings
    for setting, frame in settings:
        part = _part(setting, frame, report.verdicts_in(setting), report.style)
        part.folded = bool(parts)
        if not report.all_figures and parts and frame.series.nunique() == 1:
            # One solver's times have nothing to be compared with, and the tables give them.
            part.figures = [
                figure for figure in part.figures if figure.name.startswith(("iterations", "residuals"))
            ]
        parts.append(part)
    spent = itertools.accumulate(len(frame) + _COST_OF_A_SETTING for _, frame in settings)
    drawn = 1 + sum(cost < _FIGURE_BUDGET for cost in spent)
    return Section("Timings", parts, parts_drawn=drawn) if parts else None
