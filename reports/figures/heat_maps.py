"""ν × mesh maps of a measured quantity."""

import itertools
from collections.abc import Sequence

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Rectangle

from reports.content import STATUS_WORDS, Table
from reports.figures.style import COLUMN, panels
from reports.text.escaping import plain

_STATUS_COLOURS = {
    "not-converged": "#F3D9A4",
    "error": "#F0B4B4",
    "timeout": "#D8C4E8",
    "missing": "#FFFFFF",
    "unsuitable": "#E8E8E8",
    "stopped": "#E8E8E8",
    "inaccurate": "#F0B4B4",
}
_MAX_ANNOTATED = 300
_ROW = 0.15


def _cell(axes: Axes, row: int, column: int, colour: str | tuple[str, float]) -> None:
    axes.add_artist(Rectangle((column, row), 1, 1, facecolor=colour, edgecolor="white", in_layout=False))


def _write(axes: Axes, row: float, column: float, text: str, colour: str = "black") -> None:
    axes.text(
        column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=6.5, color=colour, in_layout=False
    )


def heat_map(table: Table, title: str) -> Canvas:
    """Draw a table of series × ν by mesh, on one colour scale, with a heading row for each series."""
    meshes = [name.removeprefix("n = ") for name in table.header[2:]]
    lines: list = []
    for series, rows in itertools.groupby(table.cells, key=lambda row: row[0].text):
        lines += [series, *rows]
    values = np.array(
        [
            [np.nan] * len(meshes) if isinstance(line, str) else [cell.value or np.nan for cell in line[2:]]
            for line in lines
        ]
    )
    spread = any(cell.interval for row in table.cells for cell in row)
    has_two_lines = any(" (" in cell.margin for row in table.cells for cell in row)
    height = 0.9 + _ROW * (1.6 if has_two_lines else 1) * len(lines)
    canvas, (axes,) = panels(size=(max(COLUMN, 0.9 + (0.85 if spread else 0.5) * len(meshes)), height))
    low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (1, 1)
    norm = LogNorm(low, max(high, 2 * low))
    mesh = axes.pcolormesh(
        values, norm=norm, cmap=sns.color_palette("mako_r", as_cmap=True), edgecolors="white", linewidth=0.5
    )
    canvas.colorbar(
        mesh, location="top", label=title, aspect=35, fraction=0.12 / canvas.get_figheight(), pad=0.01
    )
    for row, line in enumerate(lines):
        if isinstance(line, str):
            axes.text(0, row + 0.55, plain(line), va="center", fontsize=7, fontweight="bold", in_layout=False)
            continue
        for column, cell in enumerate(line[2:]):
            if cell.mark in STATUS_WORDS:
                _cell(axes, row, column, _STATUS_COLOURS[cell.mark])
                _write(axes, row, column, cell.text, "grey" if cell.mark == "missing" else "black")
            elif values.size <= _MAX_ANNOTATED:
                _write(
                    axes,
                    row,
                    column,
                    cell.text + cell.margin.replace(" (", "\n("),
                    "white" if cell.value and norm(cell.value) > 0.4 else "black",
                )
    labelled = [row for row, line in enumerate(lines) if not isinstance(line, str)]
    _frame(axes, meshes, {row: lines[row][1].text for row in labelled}, len(lines))
    return canvas


def _frame(axes: Axes, meshes: Sequence[str], nus: dict[int, str], rows: int) -> None:
    axes.set_xticks(np.arange(len(meshes)) + 0.5, meshes)
    axes.set_yticks([row + 0.5 for row in nus], list(nus.values()), fontsize=6.5)
    axes.set(
        xlim=(0, len(meshes)),
        ylim=(rows, 0),
        xlabel="mesh n (cells a side)",
        ylabel="ν" if any(nus.values()) else "",
    )
    axes.grid(visible=False)
    sns.despine(ax=axes, left=True, bottom=True)
