"""Dolan–Moré performance profiles: how often each solver is within a factor of the fastest."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Canvas

from harness.base.wording import counted
from harness.store.dataset import code_names
from harness.studies.cases import ranks_label
from reports.content import Figure, Part, Section
from reports.figures.style import PlotStyle, panels
from reports.report_data import ReportData
from reports.text.escaping import slug

PLACE = 30


def common_races(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the races that the most solvers all ran, so that a race not run never counts as a failure."""
    solvers = frame.groupby(["setting", "nu", "mesh"]).series.transform(
        lambda names: "\n".join(sorted(names))
    )
    return frame[solvers == solvers.value_counts().idxmax()]


def _draw(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels()
    end = max(2.0, 1.2 * np.nan_to_num(frame.slowdown.max(), nan=1.0))
    for name, own in frame.groupby("series"):
        factors = np.sort(own.slowdown.dropna())
        shares = np.arange(len(factors) + 1) / len(own)
        low, high = (
            np.sort(own[f"slowdown_{side}"].fillna(own.slowdown).dropna()).clip(1, end)
            for side in ("low", "high")
        )
        axes.fill_betweenx(
            shares, [1, *low], [1, *high], step="pre", color=style.colour(name), alpha=0.12, lw=0
        )
        axes.step([1, *factors, end], [*shares, shares[-1]], where="post", markevery=0.15, **style.line(name))
    axes.set_xscale("log")
    axes.set(
        xlabel="time ÷ the fastest solver's time",
        ylabel="share of races within that factor",
        ylim=(-0.03, 1.03),
    )
    style.legend(canvas, frame.series)
    return canvas


def section(report: ReportData) -> Section | None:
    style, figures, names = report.style, [], code_names(report.records)
    for (_, code, ranks), frame in report.slowdowns.groupby(["machine_id", "code_id", "ranks"]):
        common = common_races(frame)
        where = f"{ranks_label(ranks)} on {frame.machine.iloc[0]}"
        caption = (
            f"Performance profile over the {counted(len(common) // common.series.nunique(), 'race')} that "
            f"all these solvers ran: {where}{f', {names[code]}' if len(names) > 1 else ''}. A point (x, y) "
            "means that a solver is within a factor x of the fastest in the share y of the races."
        )
        figures.append(Figure(f"profile-{slug(where)}", caption, partial(_draw, common, style)))
    text = (
        "Higher and further left is better. A curve that ends below 1 belongs to a solver that "
        "failed some races, or was stopped in them. The bands are the ratios' 95% intervals."
    )
    return Section("Performance profiles", [Part(text=[text], figures=figures)]) if figures else None
