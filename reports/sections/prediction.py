"""The merge of timings and spectra: the iterations that a spectrum allows, beside those observed."""

import math
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from harness.base.wording import counted
from harness.store.bounds import cg_bound
from harness.store.dataset import Dataset, converged, nu_label
from harness.store.records import Solve
from reports.content import Figure, Part, Section, Table, count, digits, if_known, scientific
from reports.figures.style import PlotStyle, panels
from reports.findings.spectrum_words import kappa_symbol, words_for
from reports.report_data import ReportData

PLACE = 50


def _reduction(solve: Solve) -> float:
    norms = solve.history_t
    return (
        norms[-1] / norms[0]
        if len(norms) > 1 and norms[0] and norms[-1] and not solve.refinements
        else math.nan
    )


def with_bounds(data: Dataset) -> pd.DataFrame:
    """Return the bounds, each with the `iterations` that were observed for the same `reduction` and norm.

    A solver of the normal equation notes that norm while it is timed. The others are run with their spectra.
    """
    solves = converged(data.solves).dropna(subset=["operator_id", "kappa"])
    solves = solves.assign(reduction=[_reduction(record.solve) for record in solves.record])
    solves = solves[solves.reduction < 1]
    bounds = [cg_bound(item.spectrum_record.spectrum, item.reduction) for item in solves.itertuples()]
    spectra = data.spectra.dropna(subset="observed_iterations")
    frames = [
        solves.assign(bound=bounds, operator="normal"),
        spectra.assign(
            bound=spectra.bound_iterations,
            iterations=spectra.observed_iterations,
            reduction=spectra.bound_rtol,
        ),
    ]
    columns = ["setting", "series", "mesh", "nu", "operator", "kappa", "reduction", "bound", "iterations"]
    return pd.concat([frame[columns] for frame in frames if len(frame)] or [frames[0][columns]])


def _draw(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels()
    for name, own in frame.groupby("series"):
        axes.loglog(
            own.bound.astype(float), own.iterations.astype(float), linestyle="", alpha=0.8, **style.line(name)
        )
    ends = [0.8 * frame.iterations.min(), 1.25 * frame.bound.max()]
    edge: dict[str, Any] = {"color": "grey", "linestyle": "--", "linewidth": 0.8}
    axes.plot(ends, ends, **edge)
    axes.set(xlabel="iterations that the spectrum allows", ylabel="iterations observed")
    style.legend(canvas, frame.series, [Line2D([], [], label="the bound", **edge)])
    return canvas


def section(report: ReportData) -> Section | None:
    data, style = report.data, report.style
    if data.spectra.empty:
        return None
    frame = with_bounds(data)
    kappa = kappa_symbol((frame if len(frame) else data.spectra).operator)
    title = f"What {kappa} predicts"
    if frame.empty:
        text = (
            "No κ_T here has the same problem, T, G, rank count and code as a timed solve, so none is set "
            "beside one. `normalbench spectra --solver SOLVER` computes the κ_T of a solver's own G."
        )
        return Section(title, [Part(text=[text])]) if len(data.solves) and kappa == "κ_T" else None
    frame = frame.sort_values(["setting", "series", "mesh"], kind="stable")
    rows = [
        [
            item.setting,
            item.series,
            str(item.mesh or ""),
            nu_label(item.nu),
            if_known(digits, item.kappa),
            scientific(item.reduction),
            count(item.bound),
            count(item.iterations),
        ]
        for item in frame.itertuples()
    ]
    norms = " or ".join(dict.fromkeys(words_for(operator).norm for operator in frame.operator))
    caption = (
        "Iterations observed, and the most that the spectrum allows for the same reduction ρ in the Krylov "
        f"method's own norm, which is {norms}."
    )
    table = Table(
        "prediction",
        caption,
        ["setting", "solver", "n", "ν", kappa, "ρ", "bound", "observed"],
        rows,
        2,
        True,
        len(rows) > 24,
    )
    text = (
        f"The bound holds in {(frame.iterations <= frame.bound).sum()} of {counted(len(frame), 'solve')}, "
        f"which take a median of {(frame.iterations / frame.bound).median():.0%} of the iterations that it "
        "allows. A bound is for exact arithmetic, and uses any outlying eigenvalues that were computed."
    )
    figure = Figure(
        "prediction",
        "Observed iterations against their bound. Each point is a solve. The further it lies below "
        "the dashed line, the more pessimistic the bound is.",
        partial(_draw, frame, style),
    )
    return Section(title, [Part(text=[text], figures=[figure], tables=[table])])
