"""Strong and weak scaling, from runs whose ranks had cores to themselves."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import Dataset, converged, place_label
from harness.store.noise import unpaired_ratio
from reports.content import INTERVALS, Cell, Part, Section, Table, count, digits, total_time
from reports.figures.curves import curves
from reports.figures.rank_curves import CURVE, hardest_race, rank_curves, ranks_axis
from reports.figures.style import PlotStyle, panels
from reports.report_data import ReportData
from reports.text.escaping import slug

PLACE = 60
_CAPTIONS = {
    "strong": "Efficiency is the speed-up over the fewest ranks, divided by the growth in ranks.",
    "weak": (
        "The mesh grows with the ranks. Efficiency is the unknowns per second and rank, divided by that of "
        "the fewest ranks."
    ),
}


def efficiencies(data: Dataset, kind: str) -> pd.DataFrame:
    frame = rank_curves(converged(data.all_solves[data.all_solves.fair]), kind)
    frame = frame.assign(rate=frame.dofs.astype(float) / frame.total_s)
    first = frame.groupby(CURVE)[["rate", "ranks", "record"]].transform("first")
    speedup = frame.rate / first.rate
    # Rank counts run one after the other, so these intervals cover the scatter but not the machine's drift.
    ratios = [
        unpaired_ratio(a.solve.total_s(), b.solve.total_s())
        for a, b in zip(first.record, frame.record, strict=True)
    ]
    margin = np.array([ratio.interval[1] / ratio.value if ratio.interval else np.nan for ratio in ratios])
    margin = np.where(frame.ranks == first.ranks, np.nan, margin)
    return frame.assign(speedup=speedup, efficiency=speedup * first.ranks / frame.ranks, margin=margin)


def _within(value: float, margin: float) -> Cell:
    return digits(value, interval=(value / margin, value * margin))


def _draw(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, (time, efficiency) = panels(columns=2)
    percent = 100 * frame.efficiency
    frame = frame.assign(percent=percent, low=percent / frame.margin, high=percent * frame.margin)
    curves(time, frame, "ranks", "total_s", style, ("total_low_s", "total_high_s"))
    curves(efficiency, frame, "ranks", "percent", style, ("low", "high"))
    efficiency.axhline(100, color="grey", linestyle="--", linewidth=0.8)
    time.set(yscale="log", ylabel="set-up plus solve (s)")
    efficiency.set(ylabel="efficiency (%)", ylim=(0, None))
    for axes in (time, efficiency):
        ranks_axis(axes, frame)
    style.legend(canvas, frame.series)
    return canvas


def _part(kind: str, family: str, frame: pd.DataFrame, style: PlotStyle) -> Part:
    name, title = f"{kind}-scaling-{slug(family)}", f"{kind.capitalize()} scaling: {family}"
    rows: list[list[Cell | str]] = [
        [
            *(
                place_label(item.base, item.nu),
                item.series,
                count(item.ranks),
                count(item.dofs),
                count(item.iterations),
            ),
            *(total_time(item), _within(item.speedup, item.margin), _within(item.efficiency, item.margin)),
            count(item.nodes),
        ]
        for item in frame.itertuples()
    ]
    header = [
        "system",
        "solver",
        "ranks",
        "unknowns",
        "iterations",
        "time (s)",
        "speed-up",
        "efficiency",
        "nodes",
    ]
    table = Table(name, f"{title}. {_CAPTIONS[kind]} {INTERVALS}", header, rows, 2, True, len(rows) > 24)
    meaning = "The left panel has the time. On the right, 100% is perfect scaling."
    figure = hardest_race(name, title, meaning, frame, partial(_draw, style=style))
    return Part(title, figures=[figure], tables=[table])


def section(report: ReportData) -> Section | None:
    data, style = report.data, report.style
    if data.solves.empty:
        return None
    parts = [
        _part(kind, family, frame, style)
        for kind in _CAPTIONS
        for family, frame in efficiencies(data, kind).groupby("family")
    ]
    return Section("Scaling", parts) if parts else None
