"""Why a solver won or failed, in sentences that each rest on stored numbers."""

from collections.abc import Sequence
from typing import NamedTuple

from harness.store.dataset import is_failure
from harness.store.ranking import Race
from harness.store.records import Spectrum
from reports.content import Table
from reports.findings.spectrum_words import meaning
from reports.why import failures, wins


class Explanation(NamedTuple):
    """One matrix: a short `summary`, its evidence in `tables`, and `details` of the matrix and failures.

    `operators` has the spectra of AP⁻¹, by the name of each one's solver.
    """

    setting: str
    title: str
    summary: str
    tables: list[Table]
    details: list[str]
    operators: dict[str, Spectrum]


def _explanation(race: Race) -> Explanation:
    items = race.items
    title, rivals = race.label, [item.record for item in items]
    won, tables = wins.explain(title, race if race.has_verdict else None)
    failed = [item for item in items if is_failure(item.status)]
    details = list(filter(None, [failures.describe_matrix(rivals)]))
    details += [failures.explain(item.series, item.record, rivals) for item in failed]
    if stopped := [item.series for item in items if item.status == "stopped" and item.record.least_s]:
        details.append(f"normalbench stopped these early, once they had clearly lost: {', '.join(stopped)}.")
    details += [
        f"The verdict does not cover {item.series}: {item.record.message}."
        for item in items
        if item.status == "stopped" and item.record.was_left_out
    ]
    measured = {item.series: item.spectrum_record for item in items if item.spectrum_record}
    details += [meaning(name, record) for name, record in measured.items()]
    return Explanation(
        race.setting,
        title,
        f"{won} {failures.summary({item.series: item.record for item in failed})}".strip(),
        [*tables, *wins.cost_table(title, items)],
        details,
        {name: each.spectrum for name, each in measured.items() if each.spectrum and each.spectrum.ritz},
    )


def explanations(races: Sequence[Race], most: int | None = None) -> list[Explanation]:
    """Explain each matrix, or only the `most` that have the most solvers and the finest mesh."""
    order = sorted(races, key=lambda race: (-len(race.items), -race.mesh, race.setting, race.nu))
    return [_explanation(race) for race in order[:most]]
