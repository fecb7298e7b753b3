"""What changed from one commit or stack to the next. It leads the report if something got worse."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from harness.base.wording import counted
from harness.store.records import Record
from reports.comparing.asv_results import importance, quantity_of
from reports.comparing.judging import KAPPA, Difference, differences
from reports.comparing.stacks import stack_parts
from reports.content import Cell, Part, Section, Table, duration, figure
from reports.report_data import ReportData

PLACE = 1
_MOST_SENTENCES = 8
# The least relative change that is shown. A count that is not named here has no noise, so any change is.
_LEAST = {KAPPA: 0.01, "flops": 0.01}
_LEAST_TIME = _LEAST_MEMORY = 0.1


class Step(NamedTuple):
    """A quantity's change at a `commit`. A value is None where the case failed, and `reason` says why."""

    commit: str
    subject: str
    since: str
    quantity: str
    case: str
    before: float | None
    after: float | None
    unit: str = ""
    reason: str = ""

    @property
    def is_a_regression(self) -> bool:
        """Time may move between the set-up and the solve without any loss."""
        if self.before is None or self.after is None:
            return self.after is None
        return self.after > self.before and self.quantity not in ("setup time", "solve time")

    @property
    def size(self) -> float:
        return abs(math.log(self.after / self.before)) if self.before and self.after else math.inf

    def shown(self, value: float | None) -> str:
        if value is None:
            return "failed"
        return (
            duration(value)
            if self.unit == "seconds"
            else f"{value:,.0f}"
            if value % 1 == 0
            else figure(value, 3)
        )

    @property
    def share(self) -> str:
        return f"{self.after / self.before - 1:+.0%}" if self.before and self.after is not None else ""

    def words(self) -> str:
        if self.before is None or self.after is None:
            why = f" ({self.reason.splitlines()[0].rstrip(':.')})" if self.reason else ""
            return f"made {self.case or self.quantity} {'fail' if self.after is None else 'work again'}{why}"
        what = f"the {self.quantity} of {self.case}" if self.case else self.quantity
        return (
            f"{'raised' if self.after > self.before else 'lowered'} {what} from "
            f"{self.shown(self.before)} to {self.shown(self.after)}"
            + (f" ({self.share})" if self.share else "")
        )


def _has_changed(quantity: str, old: Any, new: Any) -> bool:
    """A time must also have asv's intervals apart."""
    by_unit = {"seconds": _LEAST_TIME, "MB": _LEAST_MEMORY, "bytes": _LEAST_MEMORY}
    least = by_unit.get(new.unit) or _LEAST.get(quantity, 0)
    is_apart = new.unit != "seconds" or new.low > old.high or new.high < old.low
    return is_apart and Difference(quantity, old.value, new.value).exceeds(least)


def _from_asv(history: pd.DataFrame) -> Iterator[Step]:
    """A commit that failed has no value, so the next is compared with the last one that had."""
    measured = history[history.status != "missing"]
    for (_, benchmark, _, solver, case), own in measured.groupby(
        ["machine", "benchmark", "other_version", "solver", "case"]
    ):
        quantity, name, good = quantity_of(benchmark), " on ".join(filter(None, [solver, case])), None
        for old, new in itertools.pairwise(own.itertuples()):
            good = old if old.status == "converged" else good
            if old.status != new.status:
                yield _step(quantity, name, old, new)
            if good and new.status == "converged" and _has_changed(quantity, good, new):
                yield _step(quantity, name, good, new)


def _step(quantity: str, case: str, old: Any, new: Any) -> Step:
    """Name the earlier commit if there are others between the two, which may be the cause."""
    since = "" if new.by_ancestry and new.place == old.place + 1 else old.commit
    before, after = (item.value if item.status == "converged" else None for item in (old, new))
    return Step(new.commit, new.subject, since, quantity, case, before, after, new.unit, new.reason)


def _from_records(records: Sequence[Record]) -> Iterator[Step]:
    """Runs are not taken in turns, so only their counts and κ are compared."""
    cases: dict[object, list[Record]] = {}
    for record in sorted(
        (each for each in records if each.provenance.user_commit), key=lambda each: each.started
    ):
        case = record.case
        same = (
            case.kind,
            case.label(),
            case.test,
            case.streamline,
            case.solver_spec.riesz,
            record.provenance.code_id(),
        )
        cases.setdefault(same, []).append(record)
    for old, new in (pair for own in cases.values() for pair in itertools.pairwise(own)):
        a, b = old.provenance, new.provenance
        if (
            a.user_commit
            and b.user_commit
            and a.user_commit != b.user_commit
            and old.status == new.status == "converged"
        ):
            subject = b.user_subject + (", with uncommitted changes" if b.user_dirty else "")
            for quantity, before, after in differences(old, new, {"iterations": 0, KAPPA: _LEAST[KAPPA]}):
                if before is not None and after is not None:
                    yield Step(
                        b.user_commit, subject, a.user_commit, quantity, new.case.label(""), before, after
                    )


def _rank(step: Step) -> tuple[int, float]:
    return importance(step.quantity), -step.size


def _sentence(steps: Sequence[Step]) -> str:
    """Tell the largest change in each of the first two quantities. A failure is told once for all."""
    ordered = sorted(steps, key=_rank)
    moved = [step for step in ordered if None not in (step.before, step.after)]
    told = [next(own) for _, own in itertools.groupby(moved, key=lambda step: step.quantity)][:2]
    told += [step for step in ordered if step.after is None][:1]
    told = told or ordered[:1]
    first = told[0]
    said = f"Commit {first.commit[:7]}" + (f" (“{first.subject}”)" if first.subject else "")
    said += f", or another since {first.since[:7]}," if first.since else ""
    return f"{said} {', and '.join(step.words() for step in told)}."


def _commits_part(steps: Sequence[Step]) -> Part:
    by_commit: dict[str, list[Step]] = {}
    for step in steps:
        by_commit.setdefault(step.commit, []).append(step)
    ordered = sorted(
        by_commit.values(),
        key=lambda own: min((not step.is_a_regression, step.size == math.inf, *_rank(step)) for step in own),
    )
    text = list(map(_sentence, ordered[:_MOST_SENTENCES]))
    if rest := len(ordered) - len(text):
        text.append(f"The table has {counted(rest, 'further commit')}.")
    rows: list[list[Cell | str]] = [
        [
            f"{step.commit[:7]} {step.subject}",
            step.case,
            step.quantity,
            Cell(step.shown(step.before), step.before),
            Cell(step.shown(step.after), step.after),
            step.share,
        ]
        for own in ordered
        for step in sorted(own, key=_rank)
    ]
    caption = (
        "Each change from the commit that was measured before. A time is listed if it moved by more than "
        f"{_LEAST_TIME:.0%}, and if asv's intervals for the two commits are apart."
    )
    header = ["commit", "case", "quantity", "before", "after", "change"]
    return Part(text=text, tables=[Table("changes", caption, header, rows, 3, True, folded=len(rows) > 12)])


def section(report: ReportData) -> Section | None:
    history = report.history
    steps = [
        *(() if history is None or history.empty else _from_asv(history)),
        *_from_records(report.records),
    ]
    parts = [_commits_part(steps)] if steps else []
    if (
        not steps
        and history is not None
        and (commits := history[history.status == "converged"].commit.nunique()) > 1
    ):
        parts.append(
            Part(
                text=[
                    f"No count, κ or time has clearly changed over the {commits} commits that were measured."
                ]
            )
        )
    stacks = stack_parts(report.records)
    leads = bool(stacks) or any(step.is_a_regression for step in steps)
    return Section("What changed", [*parts, *stacks], leads=leads) if parts or stacks else None
