"""Where a setting's time goes: set-up against solve, throughput, and residual histories."""

from functools import partial

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from harness.store.dataset import converged, nu_label, race_name
from reports.content import Figure, seconds_cell
from reports.figures.curves import curves
from reports.figures.style import COLUMN, PlotStyle, legend_below, panels
from reports.text.escaping import plain, slug


def _split(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    frame = frame.sort_values("total_s", ascending=False)
    canvas, (axes,) = panels(size=(COLUMN, 0.6 + 0.2 * len(frame)))
    names, colours = list(map(plain, frame.series)), list(map(style.colour, frame.series))
    share = 100 * frame.setup_s / frame.total_s
    axes.barh(names, share, color=colours, alpha=0.35)
    bars = axes.barh(names, 100 - share, left=share, color=colours)
    axes.bar_label(
        bars,
        [seconds_cell(seconds).text for seconds in frame.total_s],
        padding=3,
        fontsize=7,
    )
    axes.set(xlabel="share of the time (%)", xlim=(0, 135), xticks=[0, 25, 50, 75, 100])
    axes.grid(visible=False, axis="y")
    sns.despine(ax=axes)
    legend_below(
        canvas, [Patch(color="grey", alpha=0.35, label="set-up"), Patch(color="grey", label="solve")]
    )
    return canvas


def _throughput(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels()
    size = frame.dofs.astype(float)
    rates = frame.assign(
        rate=size / frame.total_s, low=size / frame.total_high_s, high=size / frame.total_low_s
    )
    curves(axes, rates, "dofs", "rate", style, ("low", "high"))
    axes.set(xscale="log", yscale="log", xlabel="unknowns", ylabel="unknowns per second")
    style.legend(canvas, frame.series)
    return canvas


def _histories(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    canvas, (by_iteration, by_time) = panels(columns=2, sharey=True)
    for item in frame.itertuples():
        solve = item.record.solve
        if not solve.history:  # A user's solver gives none.
            continue
        norms = np.array(solve.history, dtype=float)
        line = {
            "markevery": max(1, len(norms) // 8),
            "linestyle": "-" if item.status == "converged" else ":",
        } | style.line(item.series)
        by_iteration.semilogy(norms, **line)
        by_time.loglog(item.setup_s + np.array(solve.history_s), norms, **line)
    if frame.iterations.max() > 10 * frame.iterations.clip(lower=3).min():
        by_iteration.set_xscale("symlog", linthresh=10)
        by_iteration.set_xlim(left=0)
    else:
        by_iteration.xaxis.set_major_locator(MaxNLocator(integer=True))
    tolerance = item.record.case.test.threshold(solve.rhs_norm or 0)
    for axes in (by_iteration, by_time):
        axes.axhline(tolerance, color="grey", linestyle="--", linewidth=0.8)
    # A direct solve would stretch the axis down to rounding error.
    by_iteration.set_ylim(bottom=max(by_iteration.get_ylim()[0], tolerance / 100))
    by_iteration.set(
        xlabel="iteration", ylabel="residual of the normal equation" if item.record.weight else "‖b − Ax‖₂"
    )
    by_time.set(xlabel="time, set-up included (s)")
    style.legend(canvas, frame.series)
    return canvas


def figures(setting: str, frame: pd.DataFrame, style: PlotStyle) -> list[Figure]:
    """Draw the hardest case among those with the most solvers, and all the meshes at its ν."""
    sizes, solved = frame.groupby(["mesh", "nu"]).size().to_dict(), converged(frame)
    mesh, nu = max(
        zip(solved.mesh, solved.nu, strict=True), key=lambda cell: (sizes[cell], cell[0], -cell[1])
    )
    hardest = frame[(frame.mesh == mesh) & (frame.nu == nu)].dropna(subset="iterations")
    same_nu = frame[frame.nu == nu]
    name, where = slug(setting), race_name(setting, mesh, nu)
    caption = (
        f"The residual against the iterations and the time: {where}. The solver that first reaches the "
        "dashed line, which is the tolerance, in the right panel wins. A dotted curve failed or timed out."
    )
    drawn = [
        Figure(
            f"setup-solve-{name}",
            f"Where each solver spends its time: {where}. The pale part of a bar is its set-up, and the dark "
            "part its solve. The fastest solver is at the top, and each total stands beside its bar.",
            partial(_split, converged(hardest), style),
        ),
    ]
    if any(record.solve and record.solve.history for record in hardest.record):
        drawn.append(Figure(f"residuals-{name}", caption, partial(_histories, hardest, style)))
    if converged(same_nu).mesh.nunique() > 1:
        caption = (
            f"Unknowns solved per second, with set-up: {setting}{f', ν = {nu_label(nu)}' if nu else ''}. "
            "Higher is better. A flat line means that the time grows only as fast as the size. The bars are "
            "95% intervals."
        )
        drawn.insert(
            1, Figure(f"throughput-{name}", caption, partial(_throughput, converged(same_nu), style))
        )
    return drawn
