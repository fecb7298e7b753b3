"""Why a solver won or failed, in sentences that each rest on stored numbers."""

from collections.abc import Sequence
from typing import NamedTuple

from harness.store.dataset import is_failure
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


def _explanation(race: Race, operators: dict[str, Record]) -> Explanation:
    items = race.items
    title, rivals = race.label, [item.record for item in items]
    won, tables = wins.explain(title, race if race.has_verdict else None)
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
    records: Sequence[Record], races: Sequence[Race], most: int | None = None
) -> list[Explanation]:
    """Explain each matrix, or only the `most` that have the most solvers and the finest mesh."""
    operators = {gmres.key(record): record for record in records if record.gmres}
    order = sorted(races, key=lambda race: (-len(race.items), -race.mesh, race.setting, race.nu))
    return [_explanation(race, operators) for race in order[:most]]
