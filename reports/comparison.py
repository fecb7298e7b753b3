"""Two results folders, case by case."""

from collections.abc import Sequence
from typing import NamedTuple

from harness.base.errors import InputError
from harness.base.wording import counted
from harness.store.dataset import Dataset
from harness.store.noise import DRIFT, Ratio, unpaired_ratio
from harness.store.records import FAILED, Record
from harness.store.rows import in_order
from harness.store.validity import is_disturbed, is_inaccurate


class Change(NamedTuple):
    case: str
    verdict: str
    regression: bool
    time: Ratio | None = None
    iterations: tuple[int, int] | None = None

    def cells(self) -> list[str]:
        interval = self.time.interval if self.time else None
        before, after = self.iterations or (None, None)
        return [
            self.case,
            f"REGRESSION: {self.verdict}" if self.regression else self.verdict,
            f"{self.time.value:.2f}" if self.time else "",
            f"{interval[0]:.2f} to {interval[1]:.2f}" if interval else "one sample" if self.time else "",
            "" if before is None else str(before) if before == after else f"{before} → {after}",
        ]


def _latest(records: Sequence[Record]) -> dict[tuple[object, ...], Record]:
    """Index by what is solved and by whom. Options and code may differ: that is what is compared."""

    def case_of(record: Record) -> tuple[object, ...]:
        case = record.case
        return case.race_id(), case.solver, case.solver_spec.riesz, record.provenance.nodes

    newest = {case_of(record): record for record in sorted(records, key=lambda record: record.started)}
    return {case_of(record): record for record in in_order(list(newest.values()))}


def _edited(before: Record, after: Record) -> bool:
    """Say whether a file that a Python problem read has changed, which makes it another problem."""
    return any(after.inputs.get(name, content) != content for name, content in before.inputs.items())


def _change(before: Record, after: Record, threshold: float) -> Change:
    label = after.case.label()
    if before.status == "converged" and before.solve and after.status == "stopped":
        # It lost to a rival, and all that is known of its time is a lower bound.
        if (after.least_s or 0) > DRIFT * (1 + threshold) * max(before.solve.total_s()):
            return Change(label, "slower", True)
        return Change(label, "a faster rival ended it early in B: not judged", False)
    if not (before.solve and after.solve and before.status == after.status == "converged"):
        broke = before.status == "converged" or (before.status not in FAILED and after.status in FAILED)
        return Change(label, f"{before.status} → {after.status}", broke)
    if is_inaccurate(after) and before.solve.error is not None and not is_inaccurate(before):
        return Change(label, "the solution has become inaccurate", True)
    iterations = before.solve.iterations, after.solve.iterations
    more = iterations[1] > iterations[0]
    if any(
        side.provenance.oversubscribed or side.provenance.groups > 1 or is_disturbed(side)
        for side in (before, after)
    ):
        return Change(
            label, "more iterations" if more else "cores were shared: time not judged", more, None, iterations
        )
    samples = after.solve.total_s(), before.solve.total_s()
    time = unpaired_ratio(*samples)
    if time.clearly_above(1 + threshold):
        return Change(label, "slower", True, time, iterations)
    if unpaired_ratio(*samples[::-1]).clearly_above(1 + threshold):
        return Change(label, "faster", False, time, iterations)
    return Change(label, "more iterations" if more else "no clear change", more, time, iterations)


def compare(before: Dataset, after: Dataset, threshold: float) -> tuple[list[Change], list[str]]:
    """Return the change in each case that both sides have, and notes on what was left out."""
    old = _latest(list(before.all_solves.record))
    new = _latest(list(after.all_solves.record))
    common = [case for case in new if case in old and not _edited(old[case], new[case])]
    if not common:
        raise InputError("the two folders have no timed case in common")
    notes = []
    for name, data, latest in (("A", before, old), ("B", after, new)):
        if alone := len(latest) - len(common):
            notes.append(f"Only {name} has {counted(alone, 'case')}, which cannot be compared.")
        if older := len(data.all_solves) - len(latest):
            notes.append(
                f"{name} has {counted(older, 'older record')} of the same cases. The latest of each is used."
            )
    if any(old[case].provenance.machine_id() != new[case].provenance.machine_id() for case in common):
        notes.append("A and B were measured on different machines, so the ratios compare the machines too.")
    return [_change(old[case], new[case], threshold) for case in common], notes
