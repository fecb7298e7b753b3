"""The merge of timings and spectra: the iterations that κ_T allows, beside those observed."""

import math
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from harness.base.wording import counted
from harness.store.dataset import Dataset, converged, nu_label
from harness.store.records import Solve
from reports.content import Figure, Part, Section, Table, count, digits, scientific
from reports.report_data import ReportData
from reports.style import PlotStyle, panels

PLACE = 50


def iteration_bound(kappa: float, reduction: float) -> int:
    """Return the least k with 2((s − 1)/(s + 1))ᵏ ≤ reduction, for s = √κ_T."""
    s = math.sqrt(kappa)
    return 1 if s <= 1 else max(1, math.ceil(math.log(reduction / 2) / math.log((s - 1) / (s + 1))))


def _reduction(solve: Solve) -> float:
    norms = solve.history_t
    return (
        norms[-1] / norms[0]
        if len(norms) > 1 and norms[0] and norms[-1] and not solve.refinements
        else math.nan
    )


def with_bounds(data: Dataset) -> pd.DataFrame:
    """Return the solves that have a κ_T of their own problem, T and G, with the iterations that it allows."""
    both = converged(data.solves).dropna(subset=["operator_id", "kappa"])
    both = both.assign(reduction=[_reduction(record.solve) for record in both.record])
    both = both[both.reduction < 1]
    return both.assign(bound=list(map(iteration_bound, both.kappa, both.reduction)))


def _draw(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels()
    for name, own in frame.groupby("series"):
        axes.loglog(own.bound, own.iterations.astype(float), linestyle="", alpha=0.8, **style.line(name))
    ends = [0.8 * frame.iterations.min(), 1.25 * frame.bound.max()]
    edge: dict[str, Any] = {"color": "grey", "linestyle": "--", "linewidth": 0.8}
    axes.plot(ends, ends, **edge)
    axes.set(xlabel=r"iterations that $\kappa_T$ allows", ylabel="iterations observed")
    style.legend(canvas, frame.series, [Line2D([], [], label="the bound", **edge)])
    return canvas


def section(report: ReportData) -> Section | None:
    data, style = report.data, report.style
    if data.solves.empty or data.spectra.empty:
        return None
    title, frame = "What κ_T predicts", with_bounds(data)
    if frame.empty:
        text = (
            "No κ_T here has the same problem, T, G, rank count and code as a timed solve, so none "
            "is set beside one. "
            "`normalbench spectra --preconditioner SOLVER` computes the κ_T of a solver's own G."
        )
        return Section(title, [Part(text=[text])])
    frame = frame.sort_values(["setting", "series", "mesh"], kind="stable")
    rows = [
        [
            item.setting,
            item.series,
            str(item.mesh or ""),
            nu_label(item.nu),
            digits(item.kappa),
            scientific(item.reduction),
            count(item.bound),
            count(item.iterations),
        ]
        for item in frame.itertuples()
    ]
    caption = (
        "Iterations observed, and the most that κ_T allows for the same reduction ρ of the "
        "residual's T-norm: the least k with 2((s − 1)/(s + 1))ᵏ ≤ ρ, for s = √κ_T."
    )
    table = Table(
        "prediction",
        caption,
        ["setting", "solver", "n", "ν", "κ_T", "ρ", "bound", "observed"],
        rows,
        2,
        True,
        len(rows) > 24,
    )
    text = (
        f"The bound holds in {(frame.iterations <= frame.bound).sum()} of {counted(len(frame), 'solve')}, "
        f"which take a median of {(frame.iterations / frame.bound).median():.0%} of the iterations that it "
        "allows. Only a κ_T of the solve's own problem, T and G is used, and both sides are measured in the "
        "T-norm."
    )
    figure = Figure(
        "prediction",
        "Observed iterations against the bound from κ_T. Each point is a solve. The further it lies below "
        "the dashed line, the more pessimistic the bound is.",
        partial(_draw, frame, style),
    )
    return Section(title, [Part(text=[text], figures=[figure], tables=[table])])
