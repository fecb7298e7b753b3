"""What `tune` tried, what it chose, and which options mattered."""

from collections.abc import Iterator

from harness.store.search_summary import Tuning
from reports.content import INTERVALS, Cell, Part, Section, Table, count, digits
from reports.findings.answer import families_table
from reports.report_data import ReportData

PLACE = 12
_NOTICEABLE = 1.2


def _tables(tuning: Tuning) -> Iterator[Table]:
    rows: list[list[Cell | str]] = [
        [
            each.name,
            digits(each.seconds, ("best" if each is tuning.choice else "")),
            digits(each.gain, interval=each.interval) if each.gain else "",
        ]
        for each in tuning.finalists
    ]
    caption = (
        "The finalists, timed again side by side. The gain is the best built-in solver's time divided "
        f"by theirs. {INTERVALS}"
    )
    yield Table("tuning-finals", caption, ["solver", "time (s)", "gain"], rows)
    families = sorted(tuning.families, key=lambda family: family.best_s or float("inf"))
    caption = "Each family's trials. One is cut off once it cannot win. "
    caption += "The best times are single samples, so they tend to be too low."
    yield families_table(tuning, caption)
    rows = [
        [
            each.name,
            axis,
            each.best.get(axis, ""),
            digits(effect.factor),
            count(effect.pairs),
            count(effect.failures),
        ]
        for each in families
        for axis, effect in each.effects.items()
        if effect.factor >= _NOTICEABLE or effect.failures
    ]
    caption = (
        "Which options mattered. The effect is the median ratio of times in pairs of "
        "trials that differ in that "
        f"option alone. Those under {_NOTICEABLE} are left out, unless changing the option made a trial fail."
    )
    header = ["family", "option", "best value", "effect", "pairs", "failures"]
    yield Table("tuning-options", caption, header, rows, 3, True)


def section(report: ReportData) -> Section | None:
    parts = [
        Part(
            text=[tuning.verdict(), f"The search had {tuning.budget_s:g} s, on {'; '.join(tuning.cases)}."],
            tables=[table for table in _tables(tuning) if table.rows],
        )
        for tuning in report.tunings
    ]
    return Section("Tuning", parts) if parts else None
