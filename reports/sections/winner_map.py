"""The map of who wins where: a row for each problem and mesh, along its ν or its parameters."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch, Rectangle

from harness.base.wording import counted
from harness.store import noise
from harness.store.dataset import is_failure
from harness.store.ranking import Race
from harness.store.rows import SolveRow
from harness.studies.cases import parameter_order, parameters_label
from harness.studies.solver_specs import OUTER_PCS, SolverSpec
from reports.content import (
    INTERVALS,
    Cell,
    Figure,
    Part,
    Section,
    Table,
    count,
    duration,
    if_known,
    power,
    times,
    total_time,
)
from reports.figures.style import PAGE, legend_below, panels
from reports.report_data import ReportData
from reports.text.escaping import plain

NORMAL = "normal equations"
_BY_PC = {
    "direct": ("lu", "cholesky"),
    "algebraic multigrid": ("hypre", "gamg", "hmg"),
    "geometric multigrid": ("mg",),
    "ILU": ("ilu", "icc", "asm", "bjacobi", "ShiftedILU"),
    "Krylov alone": ("none", "jacobi", "pbjacobi", "sor"),
}


class Region(NamedTuple):
    """One verdict. `normal` is the best normal-equation solver, and `behind` its time over its rival's."""

    place: str
    verdict: Race
    winners: list[SolveRow]
    failed: list[str]
    normal: SolveRow | None
    behind: noise.Ratio | None


def kind_of(item: SolveRow) -> str:
    spec: SolverSpec = item.record.case.solver_spec
    solve = item.record.solve
    if spec.is_geometric() and pd.isna(item.levels) and solve and solve.iterations == 1:
        return "direct"  # Our cycle factorises a small matrix that it cannot smooth.
    if spec.is_direct() or spec.method != "ksp":
        return NORMAL if spec.is_normal else "direct" if spec.is_direct() else "other"
    inner = (spec.options.get(f"{outer}_pc_type") for outer in OUTER_PCS)
    pc = "mg" if spec.is_geometric() else spec.options.get("pc_type", "ilu")
    pc = next(filter(None, inner), None) or spec.options.get("pc_python_type", pc).rpartition(".")[2]
    return next((kind for kind, types in _BY_PC.items() if pc in types), "other")


def _place(item: SolveRow) -> str:
    words, facts = parameters_label(item.record.case.problem_spec.parameters), item.record.matrix
    if item.nu:
        words.append(
            f"ν = {power(item.nu)}" if float(power(item.nu)) == item.nu < 0.01 else f"ν = {item.nu:g}"
        )
    if facts and facts.peclet and not item.params:
        words.append(f"Pe {float(f'{facts.peclet:.2g}'):g}")
    return ", ".join(words)


def _region(verdict: Race) -> Region:
    solved = sorted((item for item in verdict.items if item.status == "converged"), key=lambda i: i.total_s)
    normal, rival = (
        next((i for i in solved if (kind_of(i) == NORMAL) == is_), None) for is_ in (True, False)
    )
    return Region(
        _place(verdict.items[0]),
        verdict,
        [item for item in solved if item.series in verdict.fastest],
        sorted(item.series for item in verdict.items if is_failure(item.status)),
        normal,
        noise.ratio(normal.record.samples(), rival.record.samples()) if normal and rival else None,
    )


def regions(found: Sequence[Race]) -> dict[str, list[Region]]:
    """Return the rows by their labels, which leave out the words that all share."""

    def order(verdict: Race) -> tuple[Any, ...]:
        item = verdict.items[0]
        return (
            item.setting_key.without_parameters().label(),
            verdict.mesh,
            parameter_order(item.record.case.problem_spec.parameters),
            -verdict.nu,
        )

    conditions = [set(verdict.items[0].setting_key.conditions) for verdict in found]
    shared = set.intersection(*conditions) if found else set()
    rows: dict[str, list[Region]] = {}
    for verdict in sorted(found, key=order):
        label = verdict.items[0].setting_key.without_parameters().without(*shared).label()
        rows.setdefault(label + (f", n = {verdict.mesh}" if verdict.mesh else ""), []).append(
            _region(verdict)
        )
    return rows


_COLOURS = {
    NORMAL: "#7FD6B4",
    "direct": "#D5D5D5",
    "algebraic multigrid": "#F5B895",
    "geometric multigrid": "#E3BFDB",
    "ILU": "#A9D5F2",
    "Krylov alone": "#F5EC9C",
    "other": "#D9CBB0",
}
_COLUMNS = 4
_ROW = 0.54
_LABELS = 0.62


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
    entered = any(kind_of(item) == NORMAL and item.status != "stopped" for item in verdict.items)
    normal = (
        f"normal {_factor(region.behind.value)}"
        if region.behind
        else ("normal failed" if entered and (not region.normal) else "")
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
        words = "\n".join(textwrap.fill(word, 16) for word in label.split(", "))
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


PLACE = 5
_MAX_CASES = 120


def _row(label: str, region: Region) -> list[Cell | str]:
    verdict, best = region.verdict, next(iter(region.winners), None)

    def memory(item: object) -> Cell | str:
        return if_known(lambda value: count(round(value)), getattr(item, "memory_mb", None))

    return [
        label,
        region.place,
        ", ".join(verdict.fastest) or "none converged",
        ", ".join(region.failed),
        region.normal.series if region.normal else "",
        times(region.behind) if region.behind else "",
        memory(region.normal),
        total_time(best) if best else "",
        memory(best),
        times(verdict.lead) if verdict.lead else "",
    ]


def section(report: ReportData) -> Section | None:
    found = report.verdicts
    if len({(v.items[0].problem, v.items[0].params, v.items[0].delta) for v in found if v.mesh}) < 2:
        return None
    if len(found) > _MAX_CASES:  # It would be no overview.
        return None
    rows = regions(found)
    cells = [region for own in rows.values() for region in own]
    kinds = [set(map(kind_of, region.winners)) for region in cells]
    text = []
    if any(kind_of(item) == NORMAL for verdict in found for item in verdict.items):
        alone, tied = kinds.count({NORMAL}), sum(NORMAL in own and len(own) > 1 for own in kinds)
        said = f"A normal-equation solver is fastest in {alone or 'none'} of the {len(cells)} races"
        text = [said + (f", and ties with another kind in {tied}" if tied else "") + "."]
    if left_out := len(report.data.solves.drop_duplicates(["setting", "mesh", "nu"])) - len(cells):
        text.append(
            f"The map leaves out {counted(left_out, 'race')} with only one solver, or whose ranks shared "
            "cores."
        )
    caption = (
        "Each cell is one race, coloured by the kind of its fastest solver. It gives that solver's name, its "
        "lead over the next, its set-up plus solve, and its memory. A tie between kinds has both colours. "
        "“normal” is the time of the fastest normal-equation solver divided by that of the fastest other "
        "solver. Pe is the largest cell Péclet number."
    )
    header = [
        "problem",
        "race",
        "fastest",
        "failed",
        "best normal",
        "over its best rival",
        "normal (MB)",
        "fastest (s)",
        "fastest (MB)",
        "lead",
    ]
    table = Table(
        "map",
        f"The map's figures. {INTERVALS}",
        header,
        [_row(label, region) for label, own in rows.items() for region in own],
        5,
        True,
        True,
    )
    figures = [Figure("map", caption, partial(draw, rows))]
    return Section("The map", [Part(text=text, figures=figures, tables=[table])])
