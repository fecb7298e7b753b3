"""asv's results across commits."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure as Canvas

from harness.base.wording import counted, listed
from reports.comparing.asv_results import importance, quantity_of
from reports.content import Cell, Figure, Part, Section, Table, absent, count, digits
from reports.figures.style import PlotStyle, panels
from reports.report_data import ReportData
from reports.text.escaping import plain, slug

PLACE = 70
_TITLE = "History across commits"
_COMMITS_IN_A_TABLE, _MOST_NAMED = 8, 4
_FAILED, _LEFT_OUT = Cell("failed", mark="error"), Cell("left out", mark="missing")


def _draw(frame: pd.DataFrame, commits: list[str], label: str, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels()
    for name, own in frame.groupby("solver"):
        places = own.commit.map(commits.index)
        axes.plot(places, own.value.astype(float), **style.line(name))
        axes.vlines(places, own.low, own.high, style.colour(name))
        for place in places[own.status == "error"]:
            axes.text(
                place,
                0.98,
                _FAILED.text,
                color=style.colour(name),
                rotation=90,
                va="top",
                transform=axes.get_xaxis_transform(),
            )
    if (frame.value > 0).any() and frame.value.max() > 10 * frame.value.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.1 * frame.value.fillna(0).max() or 1)
    ticks = range(0, len(commits), -(-len(commits) // 8))
    axes.set_xticks(ticks, [plain(commits[place][:7]) for place in ticks], rotation=45, ha="right")
    axes.set(xlabel="commit, oldest first", ylabel=plain(label))
    style.legend(canvas, frame.solver)
    return canvas


def _cell(result: Any, whole: bool) -> Cell:
    if result.status != "converged":
        return _FAILED if result.status == "error" else _LEFT_OUT if result.reason else absent()
    return count(result.value) if whole else digits(result.value, interval=(result.low, result.high))


def _part(machine: str, frame: pd.DataFrame, style: PlotStyle) -> Part:
    part = Part(", ".join(filter(None, [machine, frame.cpu.iloc[-1]])))
    groups = frame.groupby(["benchmark", "other_version"])
    for (benchmark, other_version), own in sorted(
        groups, key=lambda pair: importance(quantity_of(pair[0][0]))
    ):
        commits = list(dict.fromkeys(own.commit))
        name, unit = quantity_of(benchmark), own.unit.iloc[0]
        label = name if unit in ("", "ratio", *name.split()) else f"{name} ({unit})"
        label = label if name in (benchmark, "κ") else label[0].upper() + label[1:]
        if other_version and frame.other_version[frame.benchmark == benchmark].nunique() > 1:
            label += ", by another version of the benchmark"
        whole = (own.value.dropna() % 1 == 0).all()
        cells = {(item.solver, item.case, item.commit): _cell(item, whole) for item in own.itertuples()}
        shown = commits[-_COMMITS_IN_A_TABLE:]
        rows: list[list[Cell | str]] = [
            [solver, case, *(cells.get((solver, case, commit)) or absent() for commit in shown)]
            for solver, case in dict.fromkeys(key[:2] for key in cells)
        ]
        stem = f"asv-{slug(benchmark)}-{slug(machine)}"
        header = ["solver", "case", *(commit[:7] for commit in shown)]
        part.tables.append(
            Table(
                stem,
                f"{label} at the latest commits, on {machine}."
                + (" Brackets hold asv's 99% intervals." if own.low.notna().any() else ""),
                header,
                rows,
                2,
                True,
                True,
            )
        )
        last = own.case.iloc[-1]
        part.figures.append(
            Figure(
                stem,
                f"{label} across commits{last and ': '}{last}. Lower is better, so a step upwards is a "
                "regression.",
                partial(_draw, own[own.case == last], commits, label, style),
            )
        )
    return part


def _reasons(history: pd.DataFrame) -> list[Part]:
    """Say why each value is missing, with the newest commit first."""
    rows: list[list[Cell | str]] = []
    explained = history[history.reason != ""][::-1]
    for (commit, status, reason), own in explained.groupby(["commit", "status", "reason"], sort=False):
        cases = list(
            dict.fromkeys(" on ".join(filter(None, pair)) for pair in zip(own.solver, own.case, strict=True))
        )
        quantities = sorted(set(map(quantity_of, own.benchmark)))
        rows.append(
            [
                commit[:7],
                _FAILED if status == "error" else _LEFT_OUT,
                listed(quantities) if len(quantities) <= _MOST_NAMED else "all",
                "; ".join(cases[::-1]) if len(cases) <= _MOST_NAMED else counted(len(cases), "case"),
                reason,
            ]
        )
    header = ["commit", "outcome", "quantities", "cases", "reason"]
    table = Table("asv-reasons", "Why a value is missing.", header, rows, 5, True, folded=len(rows) > 12)
    return [Part(tables=[table])] if rows else []


def section(report: ReportData) -> Section | None:
    history, style = report.history, report.style
    if history is None:
        return None
    if history.empty:
        return Section(_TITLE, [Part(text=["The folder that was named holds no asv results."])])
    note = "The commits' repository was not found, so they are in the order of their authors' dates."
    return Section(
        _TITLE,
        ([Part(text=[note])] if not history.by_ancestry.all() else [])
        + _reasons(history)
        + [_part(machine, frame, style) for machine, frame in history.groupby("machine")],
    )
