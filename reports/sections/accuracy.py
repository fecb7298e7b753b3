"""The time to each accuracy, and the number of right-hand sides at which a dearer set-up pays."""

import itertools
from collections.abc import Sequence
from functools import partial
from statistics import median

from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D

from harness.noise import median_interval
from harness.store.dataset import place_label
from harness.store.ranking import Finish, Race
from reports.content import (
    FIGURES_LEFT_OUT,
    INTERVALS,
    Cell,
    Figure,
    Part,
    Section,
    Table,
    digits,
    power,
    times,
)
from reports.escaping import slug
from reports.material import Material
from reports.style import PAGE, Looks, panels
from reports.tradeoffs import accuracies, by_accuracy, overtakings, times_to

PLACE = 25
_MAX_FIGURES = 6
Finishes = dict[float, Finish]


def _stretches(finishes: Finishes) -> list[list[float]]:
    """Split the accuracies into stretches, in each of which some solver stays among the fastest."""
    stretches: list[list[float]] = []
    for accuracy, finish in finishes.items():
        if stretches and _leaders(finishes, stretches[-1]) & set(finish.fastest):
            stretches[-1].append(accuracy)
        elif finish.fastest:
            stretches.append([accuracy])
    return stretches


def _leaders(finishes: Finishes, stretch: Sequence[float]) -> set[str]:
    return set.intersection(*(set(finishes[accuracy].fastest) for accuracy in stretch))


def _winners(setting: str, cells: Sequence[tuple[Race, Finishes]]) -> Table:
    rows: list[list[Cell | str]] = [
        [
            place_label(verdict.mesh, verdict.nu),
            " to ".join(dict.fromkeys(map(power, (stretch[0], stretch[-1])))),
            ", ".join(sorted(_leaders(finishes, stretch))),
        ]
        for verdict, finishes in cells
        for stretch in _stretches(finishes)
    ]
    caption = f"Who is fastest, or tied for it, to each relative residual: {setting}."
    header = ["case", "‖r‖₂/‖b‖₂", "fastest"]
    return Table(f"winner-by-accuracy-{slug(setting)}", caption, header, rows, 3, True, len(rows) > 24)


def _times(verdict: Race, finishes: Finishes, where: str) -> Table:
    fields = {accuracy: times_to(verdict, accuracy) for accuracy in finishes}

    def cell(name: str, accuracy: float) -> Cell:
        if name not in fields[accuracy]:
            return Cell("not reached", mark="missing")
        seconds = fields[accuracy][name].seconds
        return digits(
            median(seconds), "best" * (name in finishes[accuracy].fastest), median_interval(seconds)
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


def _draw(verdict: Race, finishes: Finishes, looks: Looks) -> Canvas:
    canvas, (axes,) = panels(size=(PAGE, 2.8))
    fields = {accuracy: times_to(verdict, accuracy) for accuracy in accuracies(verdict)}
    names = {name for field in fields.values() for name in field}
    for name in sorted(names):
        points = {accuracy: field[name].seconds for accuracy, field in fields.items() if name in field}
        axes.loglog(list(points), list(map(median, points.values())), **looks.line(name))
        if bands := list(filter(None, map(median_interval, points.values()))):
            low, high = zip(*bands, strict=True)
            axes.fill_between(list(points), low, high, color=looks.colour(name), alpha=0.15, lw=0)
    changes = [(before[-1] * after[0]) ** 0.5 for before, after in itertools.pairwise(_stretches(finishes))]
    for change in changes:
        axes.axvline(change, color="grey", linestyle="--", linewidth=0.8)
    axes.invert_xaxis()
    axes.set(xlabel="relative residual ‖r‖₂/‖b‖₂", ylabel="set-up plus solve (s)")
    mark = Line2D([], [], color="grey", linestyle="--", linewidth=0.8, label="the winner changes")
    looks.legend(canvas, names, [mark] if changes else [])
    return canvas


def _reuse(setting: str, found: Sequence[Race]) -> Table | None:
    rows: list[list[Cell | str]] = [
        [place_label(v.mesh, v.nu), o.rival, o.leader, digits(o.solves, interval=o.interval), times(o.gain)]
        for v in found
        for o in overtakings(v)
    ]
    caption = (
        f"When one set-up serves several right-hand sides: {setting}. Each solver overtakes the one "
        f"beside it beyond this many, because its solve alone is so much faster. {INTERVALS}"
    )
    header = ["case", "solver", "overtakes", "right-hand sides", "solve is faster by"]
    return Table(f"reuse-{slug(setting)}", caption, header, rows, 3, True, len(rows) > 24) if rows else None


def _part(setting: str, found: Sequence[Race], looks: Looks) -> Part:
    cells = [(verdict, by_accuracy(verdict)) for verdict in found]
    hardest, finishes = max(cells, key=lambda cell: (len(cell[0].items), cell[0].mesh, -cell[0].nu))
    where = f"{setting}, {place_label(hardest.mesh, hardest.nu)}"
    changed = sum(len(_stretches(own)) > 1 for _, own in cells)
    reuse = _reuse(setting, found)
    text = f"The winner depends on the accuracy in {changed} of {len(cells)} cases."
    text += (
        "" if reuse else " No rival's solve alone is clearly faster, so more right-hand sides change nothing."
    )
    caption = f"Time to each accuracy, with 95% bands: {where}."
    figure = Figure(f"time-to-accuracy-{slug(setting)}", caption, partial(_draw, hardest, finishes, looks))
    tables = [_winners(setting, cells), _times(hardest, finishes, where), *filter(None, [reuse])]
    return Part(setting, [text], [figure], tables)


def section(material: Material) -> Section | None:
    parts: list[Part] = []
    for setting, _ in material.data.settings():
        if found := [v for v in material.verdicts if v.setting == setting and v.fastest and v.accuracy]:
            part = _part(setting, found, material.looks)
            part.folded = bool(parts)
            if len(parts) >= _MAX_FIGURES and not material.all_figures:
                part.figures, part.text = [], [*part.text, FIGURES_LEFT_OUT]
            parts.append(part)
    return Section("Accuracy and reuse", parts) if parts else None
