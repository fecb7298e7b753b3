"""An axis of rank counts, which shows where the ranks no longer fit one node."""

import pandas as pd
from matplotlib.axes import Axes

from reports.style import log_ticks

SECOND_NODE = " To the right of the dotted line, the ranks are on several nodes."


def fewest_nodes(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep each solver's most compact run of each rank count, so that a curve has one rule of placement."""
    return frame.sort_values(["ranks", "nodes"], kind="stable").drop_duplicates(["series", "ranks"])


def spans_nodes(frame: pd.DataFrame) -> bool:
    return bool((frame.nodes > 1).any() and (frame.nodes == 1).any())


def ranks_axis(axes: Axes, frame: pd.DataFrame) -> None:
    log_ticks(axes, frame.ranks)
    axes.set_xlabel("ranks")
    if spans_nodes(frame):
        place = (frame.ranks[frame.nodes == 1].max() * frame.ranks[frame.nodes > 1].min()) ** 0.5
        axes.axvline(place, color="black", linestyle=":", linewidth=0.8)
        axes.text(place, 1.01, "second node", transform=axes.get_xaxis_transform(), ha="center", fontsize=7)
