"""Whether a record that was measured again agrees with the bundle's."""

from collections.abc import Sequence
from typing import NamedTuple

from harness.launching.outcomes import Outcome
from harness.store.columns import values_of
from harness.store.records import MEASURED, Record
from reports.comparing.judging import COUNTS, KAPPA, differences
from reports.content import STATUS_WORDS, Cell, Table, duration, figure

KAPPA_TOLERANCE = 1e-3
_TOLERANCES = dict.fromkeys(COUNTS, 0.0) | {KAPPA: KAPPA_TOLERANCE}


class Check(NamedTuple):
    """`differences` is None for a record that is not judged."""

    old: Record
    new: Record | None
    differences: list[str] | None
    note: str = ""


def why_not_judged(record: Record) -> str:
    """Whether a solver is stopped, times out or runs out of memory depends on the machine."""
    return "" if record.status in MEASURED else STATUS_WORDS[record.status]


def judged(old: Record, new: Outcome) -> Check:
    if not isinstance(new, Record):
        return Check(old, None, [f"it could not be measured: {new.reason if new else 'it was left out'}"])
    if old.status != new.status:
        return Check(
            old, new, [f"{old.status} → {new.status}" + (f" ({new.message})" if new.message else "")]
        )
    return Check(old, new, list(map(str, differences(old, new, _TOLERANCES))))


def _result(record: Record | None) -> tuple[str, str]:
    if record is None:
        return "", ""
    values = values_of(record)
    if record.spectrum:
        return f"κ {figure(record.spectrum.kappa, 4)}" if record.spectrum.kappa else "no κ", ""
    if record.status not in MEASURED:
        return "", f"> {duration(record.least_s)}" if record.least_s else ""
    return f"{values['iterations']} it", duration(values["total_s"])


def table(checks: Sequence[Check]) -> Table:
    rows: list[list[Cell | str]] = []
    for check in checks:
        (before, then), (after, now) = _result(check.old), _result(check.new)
        verdict = (
            f"not judged: {check.note}"
            if check.differences is None
            else "DIFFERS"
            if check.differences
            else "agrees"
        )
        rows.append([check.old.case.label(), before, after, then, now, verdict])
    header = ["case", "bundle", "now", "its time", "time now", "verdict"]
    return Table(
        "", "The bundle's results, and those that were measured now", header, rows, notes=1
    ).without_empty_columns()
