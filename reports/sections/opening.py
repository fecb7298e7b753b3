"""The opening: who is fastest where, by how much, and who failed."""

import itertools
from collections import Counter
from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np
import pandas as pd

from harness import noise
from harness.store.dataset import Dataset, converged, is_failure, nu_label, place_label
from harness.store.ranking import Race
from harness.store.validity import percent, warnings
from reports import answer, head_to_head
from reports.content import INTERVALS, STATUS_WORDS, Cell, Part, Section, Table, count, digits, times
from reports.report_data import ReportData

PLACE = 1
_MAX_WARNINGS, _MAX_NAMED = 8, 8


def _span(ratios: Sequence[noise.Ratio]) -> str:
    ordered = sorted(ratios, key=lambda ratio: ratio.value)
    return " to ".join(dict.fromkeys(str(times(ratio)) for ratio in (ordered[0], ordered[-1])))


def _regimes(found: Sequence[Race]) -> Table:
    rows = []
    for (setting, nu, fastest), run in itertools.groupby(found, key=lambda v: (v.setting, v.nu, v.fastest)):
        cells = list(run)
        meshes = " to ".join(dict.fromkeys(str(cell.mesh or "n/a") for cell in (cells[0], cells[-1])))
        factors = [cell.lead for cell in cells if cell.lead]
        winner = (
            f"tie: {', '.join(fastest)}" if len(fastest) > 1 else fastest[0] if fastest else "none converged"
        )
        behind = ", ".join(dict.fromkeys(cell.runner_up for cell in cells if cell.runner_up))
        rows.append(
            [
                setting,
                nu_label(nu),
                meshes,
                winner,
                behind,
                _span(factors) if factors else "",
                answer.accuracy_span(cells),
            ]
        )
    caption = (
        "The fastest solver in each regime, by set-up plus solve, and its lead over the next one. "
        + INTERVALS
    )
    return Table(
        "answer-regimes",
        caption,
        ["setting", "ν", "n", "fastest", "next", "lead", "‖r‖₂/‖b‖₂"],
        rows,
        5,
        True,
        folded=True,
    )


def _standings(slowdowns: pd.DataFrame, found: Sequence[Race]) -> Table:
    rows: list[tuple[float, list[Cell | str]]] = []
    for name, own in slowdowns.groupby("series"):
        solved = converged(own)
        typical = geometric_mean(solved.slowdown) if len(solved) else float("inf")
        low, high = (np.exp(np.log(solved[f"slowdown_{end}"]).mean(skipna=False)) for end in ("low", "high"))
        wins = Counter(len(verdict.fastest) > 1 for verdict in found if name in verdict.fastest)
        work = solved.riesz_solves.sum() / max(1, solved.iterations.sum())
        counts = map(count, (len(own), wins[False], wins[True], sum(map(is_failure, own.status))))
        rows.append(
            (
                typical,
                [
                    name,
                    *counts,
                    digits(typical, interval=(low, high)) if len(solved) else "n/a",
                    digits(work) if work else "none",
                ],
            )
        )
    caption = (
        "Each solver over the cases that it ran. Slowdown is the geometric mean of its time over the "
        "fastest in the same case, where it converged, with those of the 95% intervals' ends. "
        "T/iteration is its Riesz solves an iteration."
    )
    header = ["solver", "cases", "wins", "ties", "failures", "slowdown", "T/iteration"]
    return Table(
        "answer-standings",
        caption,
        header,
        [row for _, row in sorted(rows, key=lambda pair: pair[0])],
        folded=True,
    )


def _failures(data: Dataset) -> Table | None:
    rows = [
        [
            item.setting,
            prefix + item.series,
            place_label(item.mesh, item.nu),
            Cell(STATUS_WORDS[item.status], mark=item.status),
            f"the solution is off by {percent(item.error)}" if item.status == "inaccurate" else item.message,
        ]
        for prefix, frame in (("", data.solves), ("κ_T of ", data.spectra))
        for item in frame.loc[list(map(is_failure, frame.status))]
        .sort_values("setting", kind="stable")
        .itertuples()
    ]
    header = ["setting", "solver", "case", "outcome", "reason"]
    return (
        Table("answer-failures", "Where a solver failed.", header, rows, 5, True, folded=True)
        if rows
        else None
    )


def _is_paired(verdict: Race) -> bool:
    starts = {tuple(item.record.solve.rounds[:1]) for item in verdict.items if item.status == "converged"}
    return len(starts) < 2 and () not in starts


def _warnings(data: Dataset, found: Sequence[Race]) -> list[str]:
    solves, records = data.solves, [*data.solves.record, *data.spectra.record]
    said = list(dict.fromkeys(f"Warning: {line}" for record in records for line in warnings(record)))
    if len(said) > _MAX_WARNINGS:
        said[_MAX_WARNINGS:] = [f"Warning: there are {len(said) - _MAX_WARNINGS} more like these."]
    counts = {
        "cases shared their cores, and are left out of rankings and speed-ups.": solves.shared_cores.sum(),
        "cases were disturbed. They are ranked by their bounds, and left out of speed-ups.": converged(
            solves
        ).disturbed.sum(),
        "cases were interrupted, and have only some of their samples.": solves.unfinished.sum(),
        "verdicts are on times that were not all taken in turns, and show only large differences. "
        "`sweep --retake` races them again.": sum(not _is_paired(verdict) for verdict in found),
    }
    return said + [f"{number} {what}" for what, number in counts.items() if number]


def _opening(report: ReportData) -> list[Part]:
    """Return what `sweep` prints at its end."""
    found, verdicts = report.races, report.verdicts
    if not found:
        return [Part(text=["These results have no timings from a sweep, so no solver can be ranked."])]
    if not answer.has_few_cases(found):
        tables = [answer.cases_table(found), *([answer.wins_table(verdicts)] if verdicts else [])]
        return [Part(text=[answer.headline(verdicts)], tables=tables)]
    parts = [Part(text=[answer.case_sentence(race)], tables=[answer.case_table(race)]) for race in found]
    return parts if len(found) == 1 else [Part(text=[answer.headline(verdicts)]), *parts]


def section(report: ReportData) -> Section:
    data, found = report.data, report.verdicts
    solves, part = data.solves, Part()
    if found:
        part.tables += [_standings(report.slowdowns, found), _regimes(found)]
    if len(kappas := converged(data.spectra).kappa):
        part.text.append(
            f"κ_T runs from {digits(kappas.min()).text} to {digits(kappas.max()).text} over "
            f"{len(kappas)} cases."
        )
    failed = solves.loc[list(map(is_failure, solves.status))].groupby("series").size()
    if len(failed) > _MAX_NAMED:
        part.text.append(f"{failed.sum()} of the {len(solves)} solves failed.")
    elif len(failed):
        part.text.append(
            "Failures: " + ", ".join(f"{name} in {number}" for name, number in failed.items()) + "."
        )
    elif len(solves) and (solves.status == "converged").all():
        part.text.append(
            f"All {len(solves)} solves converged." if len(solves) > 1 else "The solve converged."
        )
    if stopped := (solves.status == "stopped").sum():
        part.text.append(
            f"{stopped} of the {len(solves)} solves were stopped, because they had clearly lost. The other "
            "tables and figures have no time for them."
        )
    part.text += _warnings(data, found)
    part.tables += filter(None, [_failures(data)])
    method = (
        "The solvers of a case take turns, and are compared round by round. Two tie unless the 95% interval "
        f"of their ratio, widened for the number of solvers, lies above {noise.SMALLEST_DIFFERENCE}, or "
        "every round shows a large gap. Single samples, disturbed times, and times that were not taken in "
        f"turns must differ by a factor of {noise.DRIFT}."
    )
    of_programs = dict.fromkeys(each.in_program for each in report.tunings if each.in_program)
    parts = [
        *(Part(text=[said]) for said in of_programs),
        *_opening(report),
        *head_to_head.parts(report.races, data.spectra),
        part,
    ]
    return Section("The answer", [*parts, Part(text=[method])] if found else parts)
