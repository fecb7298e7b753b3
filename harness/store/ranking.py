"""Who is fastest in each cell of each setting."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

import pandas as pd

from harness import noise


class Ranking(NamedTuple):
    """`fastest` has several names on a tie, and none if all failed. `lead` is the best's over `runner_up`."""

    fastest: tuple[str, ...]
    runner_up: str | None = None
    lead: noise.Ratio | None = None


class Race(NamedTuple):
    """The rows of one case, and the `Ranking` of those that are `ranked`. It has no verdict without two."""

    setting: str
    nu: float
    mesh: int
    items: Sequence[Any]
    ranked: Sequence[Any]
    fastest: tuple[str, ...]
    runner_up: str | None
    lead: noise.Ratio | None

    @property
    def has_verdict(self) -> bool:
        return len(self.ranked) > 1

    @property
    def accuracy(self) -> float | None:
        """Return the stopping test as a share of ‖b‖₂."""
        known = (item.relative_tolerance for item in self.items if pd.notna(item.relative_tolerance))
        return next(known, None)

    @property
    def best_s(self) -> float | None:
        return min((item.total_s for item in self.ranked if item.series in self.fastest), default=None)

    @property
    def why_unranked(self) -> str:
        if any(item.shared_cores for item in self.items):
            return "the ranks shared their cores"
        if any(item.vacuous for item in self.items):
            return "the tolerance asks for less than one digit"
        return "other programs were using the CPU"

    def slowdown(self, item: Any) -> float | None:
        """Return a solver's time divided by that of the best, if it is ranked and converged."""
        best_s = self.best_s
        return item.total_s / best_s if best_s and item.fair and item.status == "converged" else None


def ranking(field: Mapping[str, noise.Samples]) -> Ranking:
    if not field:
        return Ranking(())
    ranked = noise.by_speed(field)
    # A tie runs only as far as the first clear gap, so one noisy slow solver cannot join it.
    for place, name in enumerate(ranked[1:], 1):
        if (lead := noise.ratio(field[name], field[ranked[0]])).is_a_loss():
            return Ranking(tuple(sorted(ranked[:place])), name, lead)
    return Ranking(tuple(sorted(ranked)))


def _might_have_won(item: Any, best: float) -> bool:
    """Judge a disturbed solver by its time less all that its ranks can have waited."""
    solve = item.record.solve
    unhindered = (
        total - item.ranks * waited for total, waited in zip(solve.total_s(), solve.waited_s, strict=True)
    )
    return min(unhindered) < noise.DRIFT * best


def _ranked(items: Sequence[Any]) -> list[Any]:
    """Return the rows whose times can be compared, or none if a row that is left out might have won."""
    ranked = [item for item in items if item.fair]
    best = min((item.total_s for item in ranked if item.status == "converged"), default=float("inf"))
    doubts = (_might_have_won(item, best) for item in items if item.disturbed and not item.fair)
    return [] if any(item.vacuous for item in items) or any(doubts) else ranked


def races(solves: pd.DataFrame) -> list[Race]:
    """Return every case's race, by problem, ranks, falling ν and mesh."""
    cells: dict[tuple[str, float, int], list[Any]] = {}
    for item in solves.sort_values(["family", "ranks", "nu", "mesh"], ascending=[1, 1, 0, 1]).itertuples():
        cells.setdefault((item.setting, item.nu, item.mesh), []).append(item)
    found = []
    for place, items in cells.items():
        ranked = _ranked(items)
        field = {item.series: item.record.solve.samples() for item in ranked if item.status == "converged"}
        found.append(Race(*place, items, ranked, *ranking(field)))
    return found


def verdicts(found: Sequence[Race]) -> list[Race]:
    """Return the races that have a verdict, with only their ranked rows."""
    return [race._replace(items=race.ranked) for race in found if race.has_verdict]


def slowdowns(solves: pd.DataFrame, found: Sequence[Race]) -> pd.DataFrame:
    """Return the contested rows, with each time over its cell's best as `slowdown`. A failure's is NaN.

    `slowdown_low` and `slowdown_high` are its interval.
    """
    figures = {}
    for verdict in found:
        solved = {
            item.Index: item.record.solve.samples() for item in verdict.items if item.status == "converged"
        }
        pace = min(solved.values(), key=lambda samples: median(samples.seconds), default=None)
        ratios = {index: noise.ratio(samples, pace) for index, samples in solved.items() if pace}
        best = min((ratio.value for ratio in ratios.values()), default=1.0)
        for item in verdict.items:
            ratio = ratios.get(item.Index)
            figures[item.Index] = (
                [value / best for value in (ratio.value, *(ratio.interval or ()))] if ratio else []
            )
            if ratio and solved[item.Index] is pace:
                figures[item.Index] = [1 / best] * 3
    names = ["slowdown", "slowdown_low", "slowdown_high"]
    rows = [dict(zip(names, values, strict=False)) for values in figures.values()]
    return solves.join(pd.DataFrame(rows, index=list(figures), columns=names, dtype=float), how="inner")
