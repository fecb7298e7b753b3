"""How a solve grows with the ranks, in counts that hold even where the ranks shared cores."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from harness.store.dataset import converged, place_label
from reports.content import Cell, Part, Section, Table, count, digits, if_known
from reports.figures.curves import curves
from reports.figures.rank_curves import hardest_race, rank_curves, ranks_axis
from reports.figures.style import PlotStyle, panels
from reports.report_data import ReportData
from reports.text.escaping import slug

PLACE = 62
_MEANING = (
    "PETSc's counts for the solve, without set-up. Messages and their size are the mean over the ranks. "
    "Imbalance is the busiest rank's flops divided by the mean."
)
_UNSEEN = (
    "PETSc cannot see into hypre or MUMPS. Where a solver communicates through one of them, its counts are "
    "only lower bounds, and its imbalance is that of the rest."
)
_PANELS = {
    "iterations": "iterations",
    "reductions_per_it": "reductions per iteration",
    "messages": "messages per rank and iteration",
    "imbalance": "load imbalance",
}


def _dashed_if_partial(column: str, own: pd.DataFrame) -> dict[str, str]:
    return {"linestyle": "--" if column != "iterations" and own.uncounted.any() else "-"}


def _draw(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, grid = panels(2, 2)
    for axes, (column, label) in zip(grid, _PANELS.items(), strict=True):
        curves(axes, frame, "ranks", column, style, look=partial(_dashed_if_partial, column))
        ranks_axis(axes, frame)
        axes.set(ylabel=label, ylim=(None if column == "imbalance" else 0, None))
    grid[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    dashed = Line2D([], [], color="grey", linestyle="--", label="without hypre's or MUMPS's own")
    style.legend(canvas, frame.series, ([dashed] if frame.uncounted.any() else []))
    return canvas


def _row(item: pd.Series) -> list[Cell | str]:
    counts = (item.reductions_per_it, item.messages, item.bytes_per_it / item.ranks / 1e3)
    return [
        *(place_label(item.base, item.nu), item.series),
        *map(count, (item.ranks, item.nodes, item.iterations)),
        *(if_known(digits, value) for value in (*counts, item.imbalance)),
        item.uncounted,
    ]


def _part(kind: str, family: str, frame: pd.DataFrame, style: PlotStyle) -> Part:
    name, title = f"{kind}-communication-{slug(family)}", f"Communication in {kind} scaling: {family}"
    header = ["system", "solver", "ranks", "nodes", "iterations", "reductions", "messages", "kB", "imbalance"]
    rows = list(map(_row, frame.itertuples()))
    caption = f"{title}. Reductions, messages and kB are for one iteration. {_MEANING}"
    table = Table(name, caption, [*header, "not counted"], rows, 2, True, len(rows) > 24)
    meaning = "A flat curve scales well. These are counts, so they hold even if the ranks shared cores."
    figure = hardest_race(name, title, meaning, frame, partial(_draw, style=style))
    return Part(title, figures=[figure], tables=[table])


def section(report: ReportData) -> Section | None:
    frame = converged(report.data.all_solves).dropna(subset="messages_per_it")
    if frame.empty:
        return None
    frame = frame.assign(messages=frame.messages_per_it / frame.ranks)
    parts = [
        _part(kind, family, own, report.style)
        for kind in ("strong", "weak")
        for family, own in rank_curves(frame, kind).groupby("family")
    ]
    text = [_MEANING, *([_UNSEEN] if frame.uncounted.any() else [])]
    return Section("Communication", [Part(text=text), *parts]) if parts else None
