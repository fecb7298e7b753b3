"""One curve for each solver against one variable."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from reports.figures.style import PlotStyle


def curves(
    axes: Axes,
    frame: pd.DataFrame,
    x: str,
    y: str,
    style: PlotStyle,
    interval: tuple[str, str] | None = None,
    look: Callable[[pd.DataFrame], Mapping[str, Any]] = lambda _: {},
) -> None:
    """Draw the column `y` against `x` for each `series`. A solver that did not converge has no point.

    The two columns of `interval` are drawn as bars. `look` may change a curve, given its rows.
    """
    if frame[x].dtype.kind in "iuf":
        frame = frame.astype({x: float}).sort_values(x, kind="stable")
    for series, own in frame.groupby("series"):
        heights = own[y].astype(float).where(own.status == "converged")
        axes.plot(own[x], heights, **style.line(series), **look(own))
        if interval:
            axes.vlines(own[x], own[interval[0]], own[interval[1]], style.colour(series))
