"""How a verdict changes with the accuracy asked for, and with the number of right-hand sides."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import median
from typing import NamedTuple

from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from harness.base.wording import counted, from_to
from harness.store import noise
from harness.store.dataset import place_label
from harness.store.noise import median_interval
from harness.store.ranking import Race, Ranking, ranking
from harness.store.records import Solve
from harness.store.rows import SolveRow
from reports.content import INTERVALS, Cell, Figure, Part, Section, Table, digits, power, times
from reports.figures.style import PAGE, PlotStyle, panels
from reports.report_data import ReportData
from reports.text.escaping import slug


def accuracies(verdict: Race) -> list[float]:
    """Return the powers of ten above the cell's relative tolerance, and then that tolerance."""
    goal = verdict.accuracy or 1.0
    return [*(10.0**-power for power in range(1, 17) if 10.0**-power > 1.5 * goal), goal]


def share_of_solve(item: SolveRow, accuracy: float) -> float | None:
    """Return the share of its solve that a solver needed to reach a relative residual, if it ever did."""
    solve: Solve | None = item.record.solve
    if (
        not solve
        or not solve.solve_s
        or not solve.rhs_norm
        or item.status not in ("converged", "not-converged")
    ):
        return None
    if accuracy <= item.relative_tolerance:
        return 1.0 if item.status == "converged" else None
    # The history is the solver's own account, which counts as far as the recomputed residual agrees.
    if solve.residual is None or solve.residual >= accuracy * solve.rhs_norm:
        return None
    steps = zip(solve.history, solve.history_s, strict=True)
    seconds = next((at for norm, at in steps if norm is not None and norm < accuracy * solve.rhs_norm), None)
    return 1.0 if seconds is None else seconds / solve.history_s[-1]


def times_to(verdict: Race, accuracy: float) -> dict[str, noise.Samples]:
    """Return the samples of set-up plus solve, had each solver stopped at `accuracy`."""
    shares = ((item, share_of_solve(item, accuracy)) for item in verdict.items)
    return {
        item.series: item.record.samples(item.record.solved.total_s(share))
        for item, share in shares
        if share is not None
    }


def by_accuracy(verdict: Race) -> dict[float, Ranking]:
    return {accuracy: ranking(times_to(verdict, accuracy)) for accuracy in accuracies(verdict)}


class Overtaking(NamedTuple):
    """Beyond `solves` right-hand sides, `rival` beats `leader`. `gain` compares their solves alone."""

    leader: str
    rival: str
    solves: float
    interval: noise.Interval | None
    gain: noise.Ratio


def _overtaking(leader: SolveRow, rival: SolveRow) -> Overtaking | None:
    ours, theirs = leader.record.solved, rival.record.solved
    gain = noise.ratio(leader.record.samples(ours.solve_s), rival.record.samples(theirs.solve_s))
    if not gain.is_a_loss():
        return None
    dearer = noise.ratio(rival.record.samples(theirs.setup_s), leader.record.samples(ours.setup_s))

    def solves(setup_ratio: float, solve_ratio: float) -> float:
        saved = median(ours.solve_s) * (1 - 1 / solve_ratio)
        return max(1.0, median(ours.setup_s) * (setup_ratio - 1) / saved) if saved > 0 else math.inf

    interval = None
    if gain.interval and dearer.interval:
        interval = solves(dearer.interval[0], gain.interval[1]), solves(dearer.interval[1], gain.interval[0])
    return Overtaking(leader.series, rival.series, solves(dearer.value, gain.value), interval, gain)


def overtakings(verdict: Race) -> Iterator[Overtaking]:
    """Yield each change of the lead, as one set-up serves more and more solves."""
    field = {item.series: item for item in verdict.items if item.status == "converged"}
    name = min(verdict.fastest, key=lambda name: field[name].total_s, default=None)
    while name:
        leader = field.pop(name)
        found = filter(None, (_overtaking(leader, rival) for rival in field.values()))
        first = min(found, key=lambda overtaking: (overtaking.solves, -overtaking.gain.value), default=None)
        if first:
            yield first
        name = first.rival if first else None


PLACE = 25
Rankings = dict[float, Ranking]


def _stretches(rankings: Rankings) -> list[list[float]]:
    """Split the accuracies into stretches, in each of which some solver stays among the fastest."""
    stretches: list[list[float]] = []
    for accuracy, own in rankings.items():
        if stretches and _leaders(rankings, stretches[-1]) & set(own.fastest):
            stretches[-1].append(accuracy)
        elif own.fastest:
            stretches.append([accuracy])
    return stretches


def _leaders(rankings: Rankings, stretch: Sequence[float]) -> set[str]:
    return set.intersection(*(set(rankings[accuracy].fastest) for accuracy in stretch))


def _winners(setting: str, cells: Sequence[tuple[Race, Rankings]]) -> Table:
    rows: list[list[Cell | str]] = [
        [
            place_label(verdict.mesh, verdict.nu),
            from_to(power(stretch[0]), power(stretch[-1])),
            ", ".join(sorted(_leaders(rankings, stretch))),
        ]
        for verdict, rankings in cells
        for stretch in _stretches(rankings)
    ]
    caption = f"Who is fastest, or tied for it, to each relative residual: {setting}."
    header = ["race", "‖r‖₂/‖b‖₂", "fastest"]
    return Table(f"winner-by-accuracy-{slug(setting)}", caption, header, rows, 3, True, len(rows) > 24)


def _times(verdict: Race, rankings: Rankings, where: str) -> Table:
    fields = {accuracy: times_to(verdict, accuracy) for accuracy in rankings}

    def cell(name: str, accuracy: float) -> Cell:
        if name not in fields[accuracy]:
            return Cell("not reached", mark="missing")
        seconds = fields[accuracy][name].seconds
        return digits(
            median(seconds), ("best" if name in rankings[accuracy].fastest else ""), median_interval(seconds)
        )

    rows: list[list[Cell | str]] = [
        [name, *(cell(name, accuracy) for accuracy in fields)]
        for name in sorted(i.series for i in verdict.items)
    ]
    caption = f"Set-up plus solve (s) to each relative residual: {where}. {INTERVALS}"
    return Table(
        f"time-to-accuracy-{slug(verdict.setting)}",
        caption,
        ["solver", *map(power, fields)],
        rows,
        folded=True,
    )


def _draw(verdict: Race, rankings: Rankings, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels(size=(PAGE, 2.8))
    fields = {accuracy: times_to(verdict, accuracy) for accuracy in accuracies(verdict)}
    names = {name for field in fields.values() for name in field}
    for name in sorted(names):
        points = {accuracy: field[name].seconds for accuracy, field in fields.items() if name in field}
        axes.loglog(list(points), list(map(median, points.values())), **style.line(name))
        if bands := list(filter(None, map(median_interval, points.values()))):
            low, high = zip(*bands, strict=True)
            axes.fill_between(list(points), low, high, color=style.colour(name), alpha=0.15, lw=0)
    changes = [(before[-1] * after[0]) ** 0.5 for before, after in itertools.pairwise(_stretches(rankings))]
    for change in changes:
        axes.axvline(change, color="grey", linestyle="--", linewidth=0.8)
    axes.invert_xaxis()
    axes.set(xlabel="relative residual ‖r‖₂/‖b‖₂", ylabel="set-up plus solve (s)")
    mark = Line2D([], [], color="grey", linestyle="--", linewidth=0.8, label="the winner changes")
    style.legend(canvas, names, [mark] if changes else [])
    return canvas


def _reuse(setting: str, found: Sequence[Race]) -> Table | None:
    rows: list[list[Cell | str]] = [
        [place_label(v.mesh, v.nu), o.rival, o.leader, digits(o.solves, interval=o.interval), times(o.gain)]
        for v in found
        for o in overtakings(v)
    ]
    caption = (
        f"When one set-up serves several right-hand sides: {setting}. With more right-hand sides than "
        f"the number given, the solver overtakes its rival, because its solve alone is faster. {INTERVALS}"
    )
    header = ["race", "solver", "overtakes", "right-hand sides", "solve is faster by"]
    return Table(f"reuse-{slug(setting)}", caption, header, rows, 3, True, len(rows) > 24) if rows else None


def _part(setting: str, found: Sequence[Race], style: PlotStyle) -> Part:
    cells = [(verdict, by_accuracy(verdict)) for verdict in found]
    hardest, rankings = max(cells, key=lambda cell: (len(cell[0].items), cell[0].mesh, -cell[0].nu))
    where = hardest.label
    changed = sum(len(_stretches(own)) > 1 for _, own in cells)
    reuse = _reuse(setting, found)
    text = f"The winner depends on the accuracy in {changed} of {counted(len(cells), 'race')}."
    if not reuse:
        text += " No other solver has a clearly faster solve, so more right-hand sides keep the winner."
    caption = (
        f"The time to reach each relative residual: {where}. The lowest curve is the fastest solver for that "
        "accuracy, so curves cross where the winner changes. The bands are 95% intervals."
    )
    figure = Figure(f"time-to-accuracy-{slug(setting)}", caption, partial(_draw, hardest, rankings, style))
    tables = [_winners(setting, cells)] if changed else []
    tables += filter(None, [_times(hardest, rankings, where), reuse])
    return Part(setting, [text], [figure], tables)


def section(report: ReportData) -> Section | None:
    parts: list[Part] = []
    for setting, _ in report.data.settings:
        if found := [v for v in report.verdicts_in(setting) if v.fastest and v.accuracy]:
            part = _part(setting, found, report.style)
            part.folded = bool(parts)
            parts.append(part)
    return Section("Accuracy and reuse", parts, parts_drawn=6) if parts else None
