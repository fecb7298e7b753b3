"""The map of who wins where."""

import textwrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch, Rectangle

from reports.escaping import plain
from reports.regions import NORMAL, Region, kind_of
from reports.style import PAGE, legend_below, panels
from reports.why.words import duration

_COLOURS = {
    NORMAL: "#7FD6B4",
    "direct": "#D5D5D5",
    "algebraic multigrid": "#F5B895",
    "geometric multigrid": "#E3BFDB",
    "ILU": "#A9D5F2",
    "Krylov alone": "#F5EC9C",
    "other": "#D9CBB0",
}
_COLUMNS, _ROW, _LABELS = 4, 0.54, 0.62


def _factor(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}×"


def _lines(region: Region) -> list[str]:
    verdict, failed = region.verdict, f"{len(region.failed)} of {len(region.verdict.items)} failed"
    if not region.winners:
        return [region.place, "all failed", "", ""]
    best, *tied = region.winners
    lead = "tie" if tied else f"{_factor(verdict.lead.value)} ahead" if verdict.lead else "alone"
    costs = [
        lead,
        duration(best.total_s, 2),
        *([f"{best.memory_mb:.0f} MB"] if pd.notna(best.memory_mb) else []),
    ]
    entered = any(kind_of(item) == NORMAL for item in verdict.items)
    normal = (
        f"normal {_factor(region.behind.value)}"
        if region.behind
        else "normal failed" * (entered and not region.normal)
    )
    names = " = ".join(item.series for item in region.winners)
    return [
        region.place,
        names if len(names) < 28 or not tied else f"{best.series} + {len(tied)}",
        ", ".join(costs),
        ", ".join(filter(None, [normal, failed * bool(region.failed)])),
    ]


def _cell(axes: Axes, row: int, column: int, region: Region) -> None:
    kinds = list(dict.fromkeys(map(kind_of, region.winners)))
    for place, kind in enumerate(kinds):
        axes.add_patch(
            Rectangle((column + place / len(kinds), row), 1 / len(kinds), 1, color=_COLOURS[kind], lw=0)
        )
    edge = {"edgecolor": "white", "linewidth": 2} if kinds else {"edgecolor": "#E0E0E0", "hatch": "//"}
    axes.add_patch(Rectangle((column, row), 1, 1, fill=False, **edge))
    for place, line in enumerate(_lines(region)):
        weight = "bold" if place == 1 else "normal"
        axes.text(
            column + 0.5,
            row + 0.2 + 0.21 * place,
            plain(line[:34]),
            ha="center",
            va="center",
            fontsize=6.3,
            fontweight=weight,
            in_layout=False,
        )


def draw(rows: dict[str, list[Region]]) -> Canvas:
    lines = [
        (label if start == 0 else "", own[start : start + _COLUMNS])
        for label, own in rows.items()
        for start in range(0, len(own), _COLUMNS)
    ]
    canvas, (axes,) = panels(size=(PAGE, 0.15 + _ROW * len(lines)))
    for row, (label, own) in enumerate(lines):
        words = "\n".join(textwrap.fill(word, 16, break_on_hyphens=False) for word in label.split(", "))
        axes.text(-0.04, row + 0.5, plain(words), ha="right", va="center", fontsize=6.8, in_layout=False)
        for column, region in enumerate(own):
            _cell(axes, row, column, region)
    axes.set(xlim=(-_LABELS, _COLUMNS), ylim=(len(lines), 0))
    axes.set_axis_off()
    won = {kind_of(item) for own in rows.values() for region in own for item in region.winners} | {NORMAL}
    legend_below(
        canvas, [Patch(color=colour, label=kind) for kind, colour in _COLOURS.items() if kind in won]
    )
    return canvas
