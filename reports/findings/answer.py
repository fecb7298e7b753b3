"""Who won, as the tables and sentences that end a command's output and open the report."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import geometric_mean

import pandas as pd

from harness.base.wording import counted, from_to, listed
from harness.store import noise
from harness.store.dataset import is_failure
from harness.store.ranking import Race, Slowdown
from harness.store.rows import SolveRow
from harness.store.search_summary import Tuning
from reports.content import Cell, Table, count, digits, if_known, power, seconds_cell, times
from reports.text.escaping import slug
from reports.why.failures import brief_cause

# Up to this many races, each has a table of its own.
FEW_RACES = 4
_MAX_TIED = 4
# Fewer unknowns, and larger relative residuals, than these are not what a simulation has.
_SMALL, _LOOSE = 20_000, 1e-5
_ONLY_LARGE_GAPS = "Other programs were using the CPU, so only large differences can be seen."


def has_few_races(found: Sequence[Race]) -> bool:
    """Several races with one solver each are better seen side by side."""
    return len(found) == 1 or (len(found) <= FEW_RACES and any(len(race.items) > 1 for race in found))


def _solver_row(race: Race, item: SolveRow) -> list[Cell | str]:
    iterations = if_known(count, item.iterations)
    if item.status == "stopped" and item.record.was_left_out:
        return [item.series, "", "", "", "", Cell("not run at full size", mark="stopped")]
    if item.status == "stopped":
        least_s = item.total_low_s
        slower = f"> {digits(least_s / race.best_s).text}" if race.best_s else ""
        return [
            item.series,
            f"> {seconds_cell(least_s).text}",
            slower,
            "",
            "",
            Cell("stopped", mark="stopped"),
        ]
    if item.status != "converged":
        return [item.series, "", "", iterations, "", Cell(brief_cause(item.record), mark=item.status)]
    slowdown, mark = race.slowdown(item), "best" if item.series in race.fastest else ""
    undisturbed = seconds_cell(item.record.samples().limits[1]).text if item.disturbed else ""
    return [
        Cell(item.series, mark=mark),
        seconds_cell(item.total_s, mark),
        digits(slowdown) if slowdown else "",
        iterations,
        Cell(power(item.error), item.error) if pd.notna(item.error) else "",
        f"disturbed by other programs; at most {undisturbed} without them" if item.disturbed else "",
    ]


def race_table(race: Race) -> Table:
    """Return a row for each solver: the fastest first, and those that were stopped or failed last."""

    def place(item: SolveRow) -> tuple[bool, bool, bool, float]:
        seconds = item.total_s if item.status == "converged" else item.record.least_s or math.inf
        return is_failure(item.status), item.status == "stopped", item.series not in race.fastest, seconds

    label = race.label
    accuracy = f" to a relative residual of {power(race.accuracy)}" if race.accuracy else ""
    header = ["solver", "time", "slowdown", "iterations", "error", "note"]
    rows = [_solver_row(race, item) for item in sorted(race.items, key=place)]
    caption = f"{label}: set-up plus solve{accuracy}"
    return Table(f"answer-{slug(label)}", caption, header, rows, notes=1).without_empty_columns()


def lead_words(lead: noise.Ratio) -> str:
    """Return "2.00 times as long", with what the samples say of its uncertainty."""
    if lead.bounded:
        return f"at least {digits(lead.least).text} times as long"
    words = f"{digits(lead.value).text} times as long"
    if lead.interval:
        return f"{words} (95% interval {' to '.join(digits(end).text for end in lead.interval)})"
    return (
        words if lead.least == lead.value else f"{words} (at least {digits(lead.least).text} in every sample)"
    )


def race_sentence(race: Race) -> str:
    """Name the winner and its lead over the next solver, or the solvers that tie."""
    solved = [item for item in race.items if item.status == "converged"]
    if not solved:
        return "No solver converged."
    if len(race.items) == 1:
        return f"Only {solved[0].series} ran, so there is nothing to compare it with."
    if len(solved) == 1 and not race.stopped:
        return f"{solved[0].series} wins, as the only solver that converged."
    if not race.fastest:
        return f"There is no winner, because {race.why_unranked}."
    said = f"{race.fastest[0]} is the fastest"
    if len(race.fastest) > 1:
        said = f"{listed(race.fastest)} tie for fastest"
    if race.lead and race.runner_up in [item.series for item in race.stopped]:
        said += f": every other solver{' that ran' * bool(race.not_covered)} takes {lead_words(race.lead)}"
    elif race.lead:
        said += f": the next solver, {race.runner_up}, takes {lead_words(race.lead)}"
    if race.not_covered:
        said += f". This verdict does not cover {listed(race.not_covered)}"
    if race.stopped:
        said += ". To run a stopped solver to its end, ask for it by name"
    return f"{said}. {_ONLY_LARGE_GAPS}" if race.is_disturbed else f"{said}."


def _tie(race: Race) -> str:
    """Of a long tie, name only the solvers with the smallest times."""
    if len(race.fastest) <= _MAX_TIED:
        return f"tie: {', '.join(race.fastest)}"
    tied = sorted((item.total_s, item.series) for item in race.items if item.series in race.fastest)
    return f"tie: {tied[0][1]}, {tied[1][1]} and {len(tied) - 2} more"


def _race_row(race: Race) -> list[Cell | str]:
    failed = [item for item in race.items if is_failure(item.status)]
    if len(failed) == len(race.items):
        note = f"{failed[0].series}: {brief_cause(failed[0].record)}" if len(failed) == 1 else "all failed"
        return [race.label, "none", "", "", "", note]
    if not race.best_s:
        return [race.label, "not ranked", "", "", "", race.why_unranked]
    names = listed([item.series for item in failed]) if len(failed) < 3 else f"{len(failed)} solvers"
    notes = {
        f"{names} failed": failed,
        f"{listed(race.not_covered)} not covered": race.not_covered,
        "the only solver": len(race.items) == 1,
        "disturbed": race.is_disturbed,
    }
    return [
        race.label,
        _tie(race) if len(race.fastest) > 1 else race.fastest[0],
        race.runner_up or "",
        seconds_cell(race.best_s),
        replace(times(race.lead), interval=None) if race.lead else "",
        "; ".join(note for note, holds in notes.items() if holds),
    ]


def races_table(found: Sequence[Race]) -> Table:
    caption = "The fastest solver in each race, and its lead over the next"
    header = ["race", "fastest", "next", "time", "lead", "note"]
    rows = list(map(_race_row, found))
    return Table(
        "answer-cases", caption, header, rows, 3, folded=len(rows) > 40, notes=1
    ).without_empty_columns()


def tally(verdicts: Sequence[Race]) -> tuple[Counter[str], Counter[str], list[str]]:
    """Return each solver's wins and ties, and all the solvers, with the most successful first."""
    wins = Counter(race.fastest[0] for race in verdicts if len(race.fastest) == 1)
    ties = Counter(name for race in verdicts if len(race.fastest) > 1 for name in race.fastest)
    names = {item.series for race in verdicts for item in race.items}
    return wins, ties, sorted(names, key=lambda name: (-2 * wins[name] - ties[name], name))


def largest_win(verdicts: Sequence[Race]) -> Race | None:
    """Return the largest race in which the most successful solver is fastest, by itself if it ever is."""
    leader = next(iter(tally(verdicts)[2]), None)
    won = [race._replace(fastest=(leader,)) for race in verdicts if leader and leader in race.fastest]
    alone = [race for race in verdicts if race.fastest == (leader,)]
    return max(alone or won, key=lambda race: race.items[0].record.dofs or 0, default=None)


def _typical_slowdown(own: Sequence[Slowdown]) -> Cell | str:
    if not own:
        return ""
    value, low, high = (geometric_mean(each) if None not in each else None for each in zip(*own, strict=True))
    return digits(value or 0, interval=(low, high) if low and high else None)


def standings(verdicts: Sequence[Race]) -> Table:
    """Return a row for each solver, with the most successful first."""
    wins, ties, names = tally(verdicts)
    items = [item for race in verdicts for item in race.items]
    races = Counter(item.series for item in items)
    failures = Counter(item.series for item in items if is_failure(item.status))
    rows: list[list[Cell | str]] = [
        [
            name,
            *(count(each[name]) for each in (wins, ties, failures, races)),
            _typical_slowdown([race.slowdowns[name] for race in verdicts if name in race.slowdowns]),
        ]
        for name in names
    ]
    caption = "How often each solver won, and the geometric mean of its slowdowns"
    header = ["solver", "wins", "ties", "failures", "races", "slowdown"]
    return Table("answer-standings", caption, header, rows, folded=len(rows) > 12)


def span(ratios: Sequence[noise.Ratio]) -> str:
    """Return the smallest and the largest of some ratios."""
    values = sorted(ratio.least if ratio.bounded else ratio.value for ratio in ratios)
    return from_to(digits(values[0]).text, digits(values[-1]).text)


def accuracy_span(verdicts: Sequence[Race]) -> str:
    known = [race.accuracy for race in verdicts if race.accuracy]
    return from_to(power(min(known)), power(max(known))) if known else "unknown"


def headline(verdicts: Sequence[Race]) -> str:
    """Name the solvers that won most often."""
    if not verdicts:
        return (
            "No two solvers ran on the same system, to a meaningful tolerance and with the cores to "
            "themselves, so none can be ranked."
        )
    wins, ties, names = tally(verdicts)
    leaders, races = [name for name in names[:3] if wins[name] or ties[name]], counted(len(verdicts), "race")
    sentences = []
    for name in leaders:
        if not wins[name]:
            sentences.append(f"{name} ties for fastest in {ties[name]} of {races}.")
            continue
        leads = [race.lead for race in verdicts if race.fastest == (name,) and race.lead]
        lead = f"by a factor of {span(leads)}" if leads else "as the only solver that converged"
        tied = f", and ties in {ties[name]} more" if ties[name] else ""
        sentences.append(f"{name} is the fastest in {wins[name]} of {races}, {lead}{tied}.")
    if others := wins.total() - sum(wins[name] for name in leaders):
        sentences.append(f"Other solvers win {counted(others, 'race')}.")
    if unsolved := sum(not race.fastest for race in verdicts):
        sentences.append(f"No solver converged in {counted(unsolved, 'race')}.")
    if names := sorted({name for race in verdicts for name in race.not_covered}):
        partial = counted(sum(bool(race.not_covered) for race in verdicts), "race")
        sentences.append(f"In {partial}, the verdict does not cover {listed(names)}.")
    if disturbed := sum(race.is_disturbed for race in verdicts):
        sentences.append(
            f"Other programs disturbed {counted(disturbed, 'race')}, where only large differences count."
        )
    return " ".join([*sentences, f"The tolerance is a relative residual of {accuracy_span(verdicts)}."])


def are_small(verdicts: Sequence[Race]) -> bool:
    """Say whether all are on meshes that are too coarse to choose a solver by."""
    return bool(verdicts) and all(
        race.mesh and (race.items[0].record.dofs or 0) < _SMALL for race in verdicts
    )


def limits(verdicts: Sequence[Race]) -> str:
    """Say what races on small meshes, or to a loose tolerance, do not show."""
    sizes = [race.items[0].record.dofs or 0 for race in verdicts]
    said = []
    if are_small(verdicts):
        said.append(
            f"These systems are small, with at most {max(sizes):,} unknowns. They show that the solvers "
            "work, and how their iterations and κ change. They do not show which is fastest at a realistic "
            "size, because the iterations of ILU grow with the mesh, and a multigrid's set-up needs a large "
            "system to pay off."
        )
    if verdicts and all((race.accuracy or 0) > _LOOSE for race in verdicts):
        said.append("The tolerance is loose, and a tighter one may change the order.")
    return " ".join([*said, "Time your own size and tolerance before you choose."] if said else [])


def families_table(tuning: Tuning, caption: str) -> Table:
    rows: list[list[Cell | str]] = [
        [
            each.name,
            *(count(each.outcomes.get(outcome, 0)) for outcome in ("finished", "cut", "failed")),
            digits(each.spent_s),
            digits(each.best_s) if each.best_s else "",
        ]
        for each in sorted(tuning.families, key=lambda family: family.best_s or float("inf"))
    ]
    return Table(
        "tuning-families", caption, ["family", "finished", "cut off", "failed", "spent (s)", "best (s)"], rows
    )
