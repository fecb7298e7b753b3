"""Why a solver won or failed, in sentences that each rest on stored numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from harness.store.dataset import Dataset, case_name, is_failure
from harness.store.ranking import Race
from harness.store.records import Record
from reports.content import Table
from reports.why import failures, gmres, wins


class Explanation(NamedTuple):
    """One matrix: a short `summary`, its evidence in `tables`, and `details` of the matrix and failures.

    `operators` has the records of AP⁻¹, by the name of the solver that each belongs to.
    """

    title: str
    summary: str
    tables: list[Table]
    details: list[str]
    operators: dict[str, Record]


def _explanation(items: Sequence[Any], verdict: Race | None, operators: dict[str, Record]) -> Explanation:
    title, rivals = case_name(items[0].setting, items[0].mesh, items[0].nu), [item.record for item in items]
    won, tables = wins.explain(title, verdict)
    failed = [item for item in items if is_failure(item.status)]
    details = list(filter(None, [failures.describe_matrix(rivals)]))
    details += [failures.explain(item.series, item.record, rivals) for item in failed]
    if stopped := [item.series for item in items if item.status == "stopped"]:
        details.append(f"normalbench stopped these early, once they had clearly lost: {', '.join(stopped)}.")
    measured = [
        (item, operators[key]) for item in items if operators and (key := gmres.key(item.record)) in operators
    ]
    details += [gmres.explain(item.series, item.record, found) for item, found in measured]
    return Explanation(
        title,
        f"{won} {failures.summary({item.series: item.record for item in failed})}".strip(),
        [*tables, *wins.cost_table(title, items)],
        details,
        {item.series: found for item, found in measured},
    )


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
