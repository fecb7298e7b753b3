"""Why a solver won or failed, in sentences that each rest on stored numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from harness.store.dataset import Dataset, is_failure, place_label
from harness.store.ranking import Race
from harness.store.records import Record
from reports.why import failures, gmres, wins


class Explanation(NamedTuple):
    """One matrix. `operators` has the records of AP⁻¹, by the name of the solver that each belongs to."""

    title: str
    paragraphs: list[str]
    operators: dict[str, Record]


def _explanation(items: Sequence[Any], verdict: Race | None, operators: dict[str, Record]) -> Explanation:
    first, paragraphs = items[0], wins.explain(verdict) if verdict else wins.unranked(items)
    rivals = [item.record for item in items]
    paragraphs += [
        failures.explain(item.series, item.record, rivals) for item in items if is_failure(item.status)
    ]
    if stopped := [item.series for item in items if item.status == "stopped"]:
        paragraphs.append(f"These had clearly lost, and were stopped: {', '.join(stopped)}.")
    paragraphs += filter(None, [failures.describe_matrix([item.record for item in items])])
    measured = [(item, operators[key]) for item in items if (key := gmres.key(item.record)) in operators]
    paragraphs += [gmres.explain(item.series, item.record, found) for item, found in measured]
    title = f"{first.setting}, {place_label(first.mesh, first.nu)}"
    return Explanation(title, paragraphs, {item.series: found for item, found in measured})


def explanations(
    records: Sequence[Record], data: Dataset, found: Sequence[Race], most: int | None = None
) -> list[Explanation]:
    """Explain each matrix, or only the `most` that have the most solvers and the finest mesh."""
    operators = {gmres.key(record): record for record in records if record.gmres}
    verdicts = {(verdict.setting, verdict.mesh, verdict.nu): verdict for verdict in found}
    cells: dict[tuple[str, int, float], list[Any]] = {}
    for item in data.solves.itertuples():
        cells.setdefault((item.setting, item.mesh, item.nu), []).append(item)
    order = sorted(cells, key=lambda cell: (-len(cells[cell]), -cell[1], cell[0], cell[2]))
    return [_explanation(cells[cell], verdicts.get(cell), operators) for cell in order[:most]]
