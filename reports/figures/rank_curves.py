"""What the sections on scaling and on communication share: curves against the number of ranks."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import best_of, race_name
from reports.content import Figure
from reports.figures.style import log_ticks

CURVE = ["family", "base", "nu", "series"]


def rank_curves(frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return the runs of `strong` or `weak` scaling with several rank counts. `base` is one rank's mesh."""
    frame = frame[(frame.weak_mesh > 0) == (kind == "weak")]
    frame = frame.assign(base=frame.weak_mesh if kind == "weak" else frame.mesh)
    frame = best_of(frame, [*CURVE, "ranks", "nodes"])
    return frame[frame.groupby(CURVE).ranks.transform("nunique") > 1].sort_values([*CURVE, "ranks", "nodes"])


def _spans_nodes(frame: pd.DataFrame) -> bool:
    return bool((frame.nodes > 1).any() and (frame.nodes == 1).any())


def hardest_race(
    name: str, title: str, meaning: str, frame: pd.DataFrame, draw: Callable[[pd.DataFrame], Canvas]
) -> Figure:
    """Return the figure of the finest mesh at its smallest ν."""
    finest = frame[frame.base == frame.base.max()]
    # Each solver's most compact run of each rank count, so that a curve has one rule of placement.
    shown = finest[finest.nu == finest.nu.min()].sort_values(["ranks", "nodes"], kind="stable")
    shown = shown.drop_duplicates(["series", "ranks"])
    caption = race_name(title, shown.base.iloc[0], shown.nu.iloc[0])
    caption += f"{' on one rank' if shown.weak_mesh.any() else ''}. {meaning}"
    if _spans_nodes(shown):
        caption += " To the right of the dotted line, the ranks are on several nodes."
    return Figure(name, caption, partial(draw, shown))


def ranks_axis(axes: Axes, frame: pd.DataFrame) -> None:
    log_ticks(axes, frame.ranks)
    axes.set_xlabel("ranks")
    if _spans_nodes(frame):
        place = (frame.ranks[frame.nodes == 1].max() * frame.ranks[frame.nodes > 1].min()) ** 0.5
        axes.axvline(place, color="black", linestyle=":", linewidth=0.8)
        axes.text(place, 1.01, "second node", transform=axes.get_xaxis_transform(), ha="center", fontsize=7)
