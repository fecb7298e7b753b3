"""How the counts and κ of two records of one case differ, for `compare`, `reproduce` and the report."""

from collections.abc import Mapping
from typing import NamedTuple

from harness.store.columns import COLUMNS
from harness.store.records import Record

KAPPA = "κ"
# The words for each quantity, and its column.
_COLUMNS = {
    "unknowns": "dofs",
    "iterations": "iterations",
    "Riesz solves": "riesz_solves",
    "inner iterations": "inner_iterations",
    "refinements": "refinements",
    "observed iterations": "observed_iterations",
    "outliers": "outliers",
    KAPPA: "kappa",
}
COUNTS = tuple(name for name in _COLUMNS if name != KAPPA)


class Difference(NamedTuple):
    """A value is None where it was not measured."""

    quantity: str
    before: float | None
    after: float | None

    def exceeds(self, tolerance: float) -> bool:
        """Say whether it has moved, either way, by more than this fraction."""
        if self.before is None or self.after is None:
            return self.before != self.after
        return max(self.before, self.after) > (1 + tolerance) * min(self.before, self.after)

    @property
    def is_a_rise(self) -> bool:
        return self.before is not None and self.after is not None and self.after > self.before

    def __str__(self) -> str:
        before, after = ("none" if each is None else f"{each:.8g}" for each in (self.before, self.after))
        return f"{self.quantity} {before} → {after}"


def _quantities(before: Record, after: Record) -> dict[str, Difference]:
    found = {}
    for name, column in _COLUMNS.items():
        get = COLUMNS[column].get
        assert get
        found[name] = Difference(name, get(before), get(after))
    old, new = (record.solve and record.solve.traffic for record in (before, after))
    if old and new and old.uncounted == new.uncounted:
        found["messages"] = Difference("messages", old.messages, new.messages)
        found["reductions"] = Difference("reductions", old.reductions, new.reductions)
    return found


def differences(before: Record, after: Record, tolerances: Mapping[str, float]) -> list[Difference]:
    """Return those of the named quantities that have moved by more than their tolerances."""
    found = _quantities(before, after)
    return [found[name] for name, least in tolerances.items() if name in found and found[name].exceeds(least)]
