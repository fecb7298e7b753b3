"""Who is fastest in each cell of each setting."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from harness.store import noise
from harness.store.dataset import race_name
from harness.store.rows import SolveRow


class Slowdown(NamedTuple):
    """A solver's time over the best one's, round by round, with its 95% interval if it has one."""

    value: float
    low: float | None = None
    high: float | None = None


class Ranking(NamedTuple):
    """`fastest` has several names on a tie, and none if all failed. `lead` is the best's over `runner_up`."""

    fastest: tuple[str, ...]
    slowdowns: Mapping[str, Slowdown]
    runner_up: str | None = None
    lead: noise.Ratio | None = None


class Race(NamedTuple):
    """The solvers on one system, and the `Ranking` of the `ranked` ones. A verdict takes two of those."""

    setting: str
    nu: float
    mesh: int
    items: Sequence[SolveRow]
    ranked: Sequence[SolveRow]
    fastest: tuple[str, ...]
    slowdowns: Mapping[str, Slowdown]
    runner_up: str | None
    lead: noise.Ratio | None

    @property
    def label(self) -> str:
        return race_name(self.setting, self.mesh, self.nu)

    @property
    def has_verdict(self) -> bool:
        return len(self.ranked) > 1

    @property
    def stopped(self) -> list[SolveRow]:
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

    def slowdown(self, item: SolveRow) -> float | None:
        """Return a solver's slowdown, unless it failed, or other programs have hidden its time."""
        if item.series not in self.slowdowns:
            return None
        best = min((each for each in self.ranked if each.series in self.slowdowns), key=self._slowdown)
        return self._slowdown(item) if item is best or all(map(_is_known, (item, best))) else None

    def _slowdown(self, item: SolveRow) -> float:
        return self.slowdowns[item.series].value


def _seconds(item: SolveRow) -> float:
    """Return a row's time, without what other programs are known to have added."""
    return item.record.samples().limits[1] if item.disturbed else item.total_s


def _is_known(item: SolveRow) -> bool:
    low, high = item.record.samples().limits
    return not item.disturbed or high < noise.DRIFT * low


def ranking(field: Mapping[str, noise.Samples]) -> Ranking:
    if not field:
        return Ranking((), {})
    pace, ratios = noise.ratios_to_fastest(field)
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
    least = min(ratio.value for ratio in ratios.values())
    figures = {name: [ratio.value, *(ratio.interval or ())] for name, ratio in ratios.items()} | {
        pace: [1] * 3
    }
    slowdowns = {name: Slowdown(*(value / least for value in own)) for name, own in figures.items()}
    return Ranking(tuple(sorted(fastest)), slowdowns, *(runner_up or ()))


def _with_the_stopped(race: Race) -> Race:
    """A solver that was stopped may be the next best, and then the lead is known only from below."""
    bounded = [item for item in race.stopped if not item.record.was_left_out]
    first = min(bounded, key=lambda item: item.total_low_s, default=None)
    if not (first and race.best_s):
        return race
    least = first.total_low_s / race.best_s
    if race.lead and race.lead.value <= least:
        return race
    if least <= noise.OUT_OF_CONTENTION:  # The solver that it lost to has since been timed again.
        return race._replace(runner_up=None, lead=None)
    return race._replace(runner_up=first.series, lead=noise.Ratio(least, None, least, bounded=True))


def _within_the_times_shown(race: Race) -> Race:
    """A bound that allows for disturbance is never stated as more than the measured times themselves show."""
    if not (race.runner_up and race.lead and race.lead.bounded):
        return race
    times = {item.series: item.record.least_s or item.total_s for item in race.items}
    shown = times[race.runner_up] / min(times[name] for name in race.fastest)
    least = min(race.lead.least, shown) if shown > 1 else race.lead.least
    return race._replace(lead=race.lead._replace(least=least, value=max(least, min(race.lead.value, shown))))


def races(solves: pd.DataFrame) -> list[Race]:
    """Return every race, by problem, ranks, falling ν and mesh."""
    cells: dict[tuple[str, float, int], list[SolveRow]] = {}
    for item in solves.sort_values(["family", "ranks", "nu", "mesh"], ascending=[1, 1, 0, 1]).itertuples():
        cells.setdefault((item.setting, item.nu, item.mesh), []).append(item)
    found = []
    for place, items in cells.items():
        ranked = [] if any(item.vacuous for item in items) else [item for item in items if item.rankable]
        field = {item.series: item.record.samples() for item in ranked if item.status == "converged"}
        race = Race(*place, items, ranked, **ranking(field)._asdict())
        found.append(_within_the_times_shown(_with_the_stopped(race)))
    return found


def verdicts(found: Sequence[Race]) -> list[Race]:
    """Return the races that have a verdict, with only their ranked rows."""
    return [race._replace(items=race.ranked) for race in found if race.has_verdict]


def slowdowns(solves: pd.DataFrame, found: Sequence[Race]) -> pd.DataFrame:
    """Return the races' rows, with `slowdown`, `slowdown_low` and `slowdown_high`. A failure's are NaN."""
    failed = (None,) * len(Slowdown._fields)
    figures = {item.Index: race.slowdowns.get(item.series, failed) for race in found for item in race.items}
    names = ["slowdown", "slowdown_low", "slowdown_high"]
    return solves.join(
        pd.DataFrame(list(map(list, figures.values())), list(figures), names, float), how="inner"
    )
