"""Who is fastest in each cell of each setting."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from harness.store import noise
from harness.store.dataset import case_name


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
    def label(self) -> str:
        return case_name(self.setting, self.mesh, self.nu)

    @property
    def has_verdict(self) -> bool:
        return len(self.ranked) > 1

    @property
    def stopped(self) -> list[Any]:
        return [item for item in self.items if item.status == "stopped"]

    @property
    def not_covered(self) -> list[str]:
        """Name the solvers that never ran, or were stopped before the winner's time."""
        return [item.series for item in self.stopped if (item.record.least_s or 0) <= (self.best_s or 0)]

    @property
    def accuracy(self) -> float | None:
        """Return the stopping test as a share of ‖b‖₂."""
        known = (item.relative_tolerance for item in self.items if pd.notna(item.relative_tolerance))
        return next(known, None)

    @property
    def is_disturbed(self) -> bool:
        return any(item.disturbed and item.status == "converged" for item in self.ranked)

    @property
    def best_s(self) -> float | None:
        return min(map(_seconds, (item for item in self.ranked if item.series in self.fastest)), default=None)

    @property
    def why_unranked(self) -> str:
        if any(item.vacuous for item in self.items):
            return "the tolerance asks for less than one digit"
        return "the ranks shared their cores"

    def slowdown(self, item: Any) -> float | None:
        """Return a solver's time divided by that of the best, if it converged and its time is known."""
        best_s = self.best_s
        if not (best_s and item.rankable and item.status == "converged"):
            return None
        best = next(each for each in self.ranked if each.series in self.fastest and _seconds(each) == best_s)
        return _seconds(item) / best_s if item is best or all(map(_is_known, (item, best))) else None


def _seconds(item: Any) -> float:
    """Return a row's time, without what other programs are known to have added."""
    return item.record.samples().limits[1] if item.disturbed else item.total_s


def _is_known(item: Any) -> bool:
    low, high = item.record.samples().limits
    return not item.disturbed or high < noise.DRIFT * low


def ranking(field: Mapping[str, noise.Samples]) -> Ranking:
    if not field:
        return Ranking(())
    pace, ratios = noise.over_the_pace(field)
    best, *others = ratios
    fastest = [best]
    runner_up: tuple[str, noise.Ratio] | None = None
    for name in others:
        lead = ratios[name] if best == pace else noise.ratio(field[name], field[best])
        if lead.is_a_loss(len(field)):
            runner_up = runner_up or (name, lead)
        # A tie runs only as far as the first clear gap, so one noisy slow solver cannot join it. A disturbed
        # one can, because its place in the order is not known.
        elif not runner_up or field[name].bounds:
            fastest.append(name)
    return Ranking(tuple(sorted(fastest)), *(runner_up or ()))


def _with_the_stopped(race: Race) -> Race:
    """A solver that was stopped may be the next best, and then the lead is known only from below."""
    bounded = [item for item in race.stopped if not item.record.was_left_out]
    first = min(bounded, key=lambda item: item.record.least_s, default=None)
    if not (first and race.best_s):
        return race
    least = first.record.least_s / race.best_s
    if race.lead and race.lead.value <= least:
        return race
    if least <= noise.OUT_OF_CONTENTION:  # The solver that it lost to has since been timed again.
        return race._replace(runner_up=None, lead=None)
    return race._replace(runner_up=first.series, lead=noise.Ratio(least, None, least, bounded=True))


def _within_the_times_shown(race: Race) -> Race:
    """A bound that allows for disturbance is never stated as more than the measured times themselves show."""
    if not (race.lead and race.lead.bounded):
        return race
    times = {item.series: item.record.least_s or item.total_s for item in race.items}
    shown = times[race.runner_up] / min(times[name] for name in race.fastest)
    least = min(race.lead.least, shown) if shown > 1 else race.lead.least
    return race._replace(lead=race.lead._replace(least=least, value=max(least, min(race.lead.value, shown))))


def races(solves: pd.DataFrame) -> list[Race]:
    """Return every case's race, by problem, ranks, falling ν and mesh."""
    cells: dict[tuple[str, float, int], list[Any]] = {}
    for item in solves.sort_values(["family", "ranks", "nu", "mesh"], ascending=[1, 1, 0, 1]).itertuples():
        cells.setdefault((item.setting, item.nu, item.mesh), []).append(item)
    found = []
    for place, items in cells.items():
        ranked = [] if any(item.vacuous for item in items) else [item for item in items if item.rankable]
        field = {item.series: item.record.samples() for item in ranked if item.status == "converged"}
        found.append(_within_the_times_shown(_with_the_stopped(Race(*place, items, ranked, *ranking(field)))))
    return found


def verdicts(found: Sequence[Race]) -> list[Race]:
    """Return the races that have a verdict, with only their ranked rows."""
    return [race._replace(items=race.ranked) for race in found if race.has_verdict]


def slowdowns(solves: pd.DataFrame, found: Sequence[Race]) -> pd.DataFrame:
    """Return the contested rows, with each one's paired ratio to its cell's best as `slowdown`.

    A failure's is NaN. Unlike `Race.slowdown`, the ratio of the medians that stand beside it in a table,
    it has an interval: `slowdown_low` and `slowdown_high`.
    """
    figures = {}
    for verdict in found:
        solved = {item.Index: item.record.samples() for item in verdict.items if item.status == "converged"}
        pace, ratios = noise.over_the_pace(solved) if solved else (None, {})
        best = min((ratio.value for ratio in ratios.values()), default=1.0)
        for item in verdict.items:
            ratio = ratios.get(item.Index)
            figures[item.Index] = (
                [value / best for value in (ratio.value, *(ratio.interval or ()))] if ratio else []
            )
            if item.Index == pace:
                figures[item.Index] = [1 / best] * 3
    names = ["slowdown", "slowdown_low", "slowdown_high"]
    rows = [dict(zip(names, values, strict=False)) for values in figures.values()]
    return solves.join(pd.DataFrame(rows, index=list(figures), columns=names, dtype=float), how="inner")
