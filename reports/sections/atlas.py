"""The map of who wins where, for a report on several problems or parameter values."""

from functools import partial

import pandas as pd

from reports.content import INTERVALS, Cell, Figure, Part, Section, Table, count, times, total_time
from reports.figures.atlas import draw
from reports.material import Material
from reports.regions import NORMAL, Region, kind_of, regions

PLACE = 5
_MAX_CASES = 120


def _row(label: str, region: Region) -> list[Cell | str]:
    verdict, best = region.verdict, next(iter(region.winners), None)

    def memory(item: object) -> Cell | str:
        value = getattr(item, "memory_mb", None)
        return count(round(value)) if value is not None and pd.notna(value) else ""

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


def section(material: Material) -> Section | None:
    found = material.verdicts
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
        said = f"A normal-equation solver is fastest in {alone or 'none'} of the {len(cells)} cases"
        text = [said + f", and ties with another kind in {tied}" * bool(tied) + "."]
    if left_out := len(material.data.solves.drop_duplicates(["setting", "mesh", "nu"])) - len(cells):
        text.append(
            f"The map leaves out {left_out} without a verdict: they had one solver, or disturbed times."
        )
    caption = (
        "Who is fastest where, its lead over the next, its set-up plus solve, and the "
        "memory that it took. A tie "
        "between kinds has both colours. “normal” is the best normal-equation solver's "
        "time over its best rival's, "
        "and Pe the largest cell Péclet number."
    )
    header = [
        "problem",
        "case",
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
