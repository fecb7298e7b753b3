"""Strong and weak scaling, from runs whose ranks had cores to themselves."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure as Canvas

from reports.content import Cell, Figure, Part, Section, Table, count, digits
from reports.dataset import Dataset, best_of, converged, place_label
from reports.escaping import slug
from reports.material import Material
from reports.style import Looks, log_ticks, panels

PLACE = 60
_CAPTIONS = {
    "strong": "Efficiency is the speed-up over the fewest ranks, divided by the growth in ranks.",
    "weak": (
        "The mesh grows with the ranks. Efficiency is unknowns a second a rank, over that of the "
        "fewest ranks."
    ),
}


def efficiencies(data: Dataset, kind: str) -> pd.DataFrame:
    """Return the runs that have several rank counts. `base` is the mesh of one rank."""
    frame = converged(data.all_solves[data.all_solves.fair])
    frame = frame[frame.weak_mesh > 0] if kind == "weak" else frame[frame.weak_mesh == 0]
    curve = ["family", "base", "nu", "series"]
    frame = best_of(frame.assign(base=frame.weak_mesh if kind == "weak" else frame.mesh), [*curve, "ranks"])
    frame = frame[frame.groupby(curve).ranks.transform("size") > 1].sort_values([*curve, "ranks"])
    frame = frame.assign(rate=frame.dofs.astype(float) / frame.total_s)
    first = frame.groupby(curve)[["rate", "ranks"]].transform("first")
    speedup = frame.rate / first.rate
    return frame.assign(speedup=speedup, efficiency=speedup * first.ranks / frame.ranks)


def _draw(frame: pd.DataFrame, looks: Looks) -> Canvas:
    canvas, (time, efficiency) = panels(columns=2)
    for name, own in frame.groupby("series"):
        time.semilogy(own.ranks, own.total_s, **looks.line(name))
        efficiency.plot(own.ranks, 100 * own.efficiency, **looks.line(name))
    efficiency.axhline(100, color="grey", linestyle="--", linewidth=0.8)
    time.set(xlabel="ranks", ylabel="set-up plus solve (s)")
    efficiency.set(xlabel="ranks", ylabel="efficiency (%)", ylim=(0, None))
    for axes in (time, efficiency):
        log_ticks(axes, frame.ranks)
    looks.legend(canvas, frame.series)
    return canvas


def _part(kind: str, family: str, frame: pd.DataFrame, looks: Looks) -> Part:
    name, title = f"{kind}-scaling-{slug(family)}", f"{kind.capitalize()} scaling: {family}"
    rows: list[list[Cell | str]] = [
        [
            *(
                place_label(item.base, item.nu),
                item.series,
                count(item.ranks),
                count(item.dofs),
                count(item.iterations),
            ),
            *(digits(item.total_s), digits(item.speedup), Cell(f"{item.efficiency:.0%}", item.efficiency)),
        ]
        for item in frame.itertuples()
    ]
    header = ["case", "solver", "ranks", "unknowns", "iterations", "time (s)", "speed-up", "efficiency"]
    table = Table(name, f"{title}. {_CAPTIONS[kind]}", header, rows, 2, True, len(rows) > 24)
    finest = frame[frame.base == frame.base.max()]
    shown = finest[finest.nu == finest.nu.min()]
    caption = (
        f"{title}, {place_label(shown.base.iloc[0], shown.nu.iloc[0])}{' on one rank' * (kind == 'weak')}."
    )
    return Part(title, figures=[Figure(name, caption, partial(_draw, shown, looks))], tables=[table])


def section(material: Material) -> Section | None:
    data, looks = material.data, material.looks
    if data.solves.empty:
        return None
    parts = [
        _part(kind, family, frame, looks)
        for kind in _CAPTIONS
        for family, frame in efficiencies(data, kind).groupby("family")
    ]
    return Section("Scaling", parts) if parts else None
