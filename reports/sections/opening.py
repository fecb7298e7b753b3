"""The opening: who is fastest where, by how much, and who failed."""

from collections.abc import Sequence

from harness.base.wording import counted, listed, percent
from harness.store import noise
from harness.store.columns import values_of
from harness.store.dataset import Dataset, converged, is_failure, place_label
from harness.store.ranking import Race
from harness.store.rows import Row
from harness.store.validity import warnings
from harness.tuning import advice
from reports.content import (
    STATUS_WORDS,
    Cell,
    Part,
    Section,
    Table,
    digits,
    seconds_cell,
)
from reports.findings import answer, head_to_head, stability
from reports.findings.spectrum_words import kappa_symbol
from reports.report_data import ReportData

PLACE = 0
_MAX_WARNINGS, _MAX_NAMED = 8, 8
_TOLERANCES = ("ksp_rtol", "ksp_atol", "ksp_max_it")


def _failures(data: Dataset) -> Table | None:
    rows = [
        [
            item.setting,
            prefix + item.series,
            place_label(item.mesh, item.nu),
            Cell(STATUS_WORDS[item.status], mark=item.status),
            f"the solution is off by {percent(item.error)}" if item.status == "inaccurate" else item.message,
        ]
        for prefix, frame in (("", data.solves), (f"{kappa_symbol(data.spectra.operator)} of ", data.spectra))
        for item in frame.loc[list(map(is_failure, frame.status))]
        .sort_values("setting", kind="stable")
        .itertuples()
    ]
    header = ["setting", "solver", "system", "outcome", "reason"]
    return (
        Table("answer-failures", "Where a solver failed.", header, rows, 5, True, folded=True)
        if rows
        else None
    )


def _result(item: Row) -> str:
    values = values_of(item.record)
    if item.status != "converged":
        return STATUS_WORDS[item.status]
    if not item.record.spectrum:
        return f"{counted(values['iterations'], 'iteration')} in {seconds_cell(values['total_s']).text}"
    return (
        f"{kappa_symbol([values['operator']])} = {digits(item.kappa).text}"
        if values["whole"]
        else "inner estimates"
    )


def _hidden(data: Dataset) -> Table | None:
    rows: list[list[Cell | str]] = [
        [item.setting, item.series, place_label(item.mesh, item.nu), item.key, _result(item), _result(shown)]
        for item, shown in data.hidden
    ]
    header = ["setting", "solver", "system", "record", "its result", "the result that is shown"]
    caption = "The records that the other tables and figures do not show."
    return Table("answer-not-shown", caption, header, rows, 4, True, folded=True) if rows else None


def _is_paired(verdict: Race) -> bool:
    starts = {tuple(item.record.solved.rounds[:1]) for item in verdict.items if item.status == "converged"}
    return len(starts) < 2 and () not in starts


def _warnings(data: Dataset, found: Sequence[Race]) -> list[str]:
    solves, records = data.solves, [*data.solves.record, *data.spectra.record]
    said = list(dict.fromkeys(f"Warning: {line}" for record in records for line in warnings(record)))
    if len(said) > _MAX_WARNINGS:
        said[_MAX_WARNINGS:] = [f"Warning: there are {len(said) - _MAX_WARNINGS} more like these."]
    counts = {
        "In {} the ranks shared their cores, so the times are left out of rankings and speed-ups.": (
            solves.shared_cores.sum()
        ),
        "Other programs disturbed {}, whose times count only by their bounds, and not in speed-ups.": (
            converged(solves).disturbed.sum()
        ),
        "The run was interrupted before it had all the samples of {}.": solves.unfinished.sum(),
    }
    said += [text.format(counted(number, "solve")) for text, number in counts.items() if number]
    if unpaired := sum(not _is_paired(verdict) for verdict in found):
        said.append(
            f"In {counted(unpaired, 'race')}, the solvers were not all timed side by side, so only large "
            "differences count. `sweep --retake` times them again."
        )
    return said


def _to_paste(race: Race, where: str = "") -> Part:
    """Return the options of the race's winner."""
    winners = (item for item in race.items if item.series in race.fastest)
    best = min(winners, key=lambda item: item.total_s, default=None)
    if not (best and (options := best.record.solver_parameters)) or best.record.paste_failure:
        return Part()
    said = [f"To use {best.series} in your own program{where}, copy one of these."]
    said += advice.conditions(options, best.record.usage)
    is_absolute = float(options.get("ksp_atol", 0)) > 0
    test = {name: value for name, value in options.items() if name in _TOLERANCES and is_absolute}
    solver = {name: value for name, value in options.items() if name not in test}
    apart = (
        "They leave out the stopping test of this race, which was "
        f"`{advice.forms_of(test)[advice.PETSC_FORM]}`. Keep your program's own tolerances. An absolute one "
        "depends on the units of b, so in another program it may end a solve far too early."
    )
    return Part(text=[" ".join(said), *[apart] * bool(test)], to_copy=advice.forms_of(solver))


def _for_programs(report: ReportData) -> list[Part]:
    """A program's options are those that were checked in it, whichever solver won on its saved systems."""
    parts = [Part(text=[said]) for said in dict.fromkeys(each.in_program for each in report.tunings) if said]
    for each in (each for each in report.tunings if each.program_options):
        said = f"`normalbench apply` runs the program with these options for {' and '.join(each.cases)}."
        parts.append(Part(text=[said], to_copy=each.program_forms or advice.forms_of(each.program_options)))
    return parts


def _opening(report: ReportData) -> list[Part]:
    """Return what `sweep` prints at its end, with the winner's options."""
    found, verdicts = report.races, report.verdicts
    parts = _for_programs(report)
    pastes = not parts
    if not found:
        return [
            *parts,
            Part(text=["These results have no timings from a sweep, so no solver can be ranked."]),
        ]
    if len(found) > 1:
        parts.append(Part(text=list(filter(None, [answer.headline(verdicts), answer.limits(verdicts)]))))
    if answer.has_few_races(found):
        for race in found:
            named = f"{race.label}: " if len(found) > 1 or not pastes else ""
            parts.append(Part(text=[named + answer.race_sentence(race)]))
            parts += [_to_paste(race)] if pastes else []
            parts.append(Part(tables=[answer.race_table(race)]))
        return parts
    if pastes and not answer.are_small(verdicts) and (won := answer.largest_win(verdicts)):
        parts.append(_to_paste(won, f", as it ran on {won.label}"))
    tables = [*([answer.standings(verdicts)] if verdicts else []), answer.races_table(found)]
    return [*parts, Part(tables=tables)]


def _origin(report: ReportData) -> list[str]:
    """Say which of asv's commits the results are from."""
    if not report.commits or report.history is None:
        return []
    said = [f"The results from asv are those of {listed([each.label() for each in report.commits])}."]
    if (last := report.history.commit.iloc[-1]) not in (each.hash for each in report.commits):
        said.append(f"The newest commit, {last[:7]}, has no records of a study.")
    return [" ".join(said)]


def section(report: ReportData) -> Section | None:
    if not report.records:
        return None
    data, found = report.data, report.verdicts
    solves, part = data.solves, Part()
    tests, spectra = stability.split(data.spectra)
    part.text += stability.sentences(tests)[: stability.IN_THE_OPENING]
    if len(kappas := converged(spectra).kappa.dropna()):
        part.text.append(
            f"{kappa_symbol(data.spectra.operator)} runs from {digits(kappas.min()).text} to "
            f"{digits(kappas.max()).text} over {counted(len(kappas), 'case')}."
        )
    failed = solves.loc[list(map(is_failure, solves.status))].groupby("series").size()
    if len(failed) > _MAX_NAMED:
        part.text.append(f"{failed.sum()} of the {len(solves)} solves failed.")
    elif len(failed):
        part.text.append(
            " ".join(f"{name} failed in {counted(number, 'race')}." for name, number in failed.items())
        )
    elif len(solves) and (solves.status == "converged").all():
        part.text.append(
            f"All {len(solves)} solves converged." if len(solves) > 1 else "The solve converged."
        )
    if stopped := (solves.status == "stopped").sum():
        part.text.append(
            f"normalbench stopped {stopped} of the {len(solves)} solves early, once they had clearly lost "
            "on the whole matrix or on parts of it. "
            "The other tables and figures have no time for a stopped solve."
        )
    part.text += _warnings(data, found)
    if hidden := _hidden(data):
        part.text.append(
            "Some cases were measured more than once, so this report does not show "
            f"{counted(len(hidden.rows), 'record')}. It prefers a finished and undisturbed measurement, and "
            "then the latest. A table below lists the others."
        )
    part.tables += filter(None, [_failures(data), hidden])
    method = (
        "The solvers of a race take turns, and are compared round by round. Two tie unless the 95% interval "
        f"of their ratio, widened for the number of solvers, lies above {noise.SMALLEST_DIFFERENCE}, or "
        "every round shows a large gap. Single samples, disturbed times, and times that were not taken in "
        f"turns must differ by a factor of {noise.DRIFT}."
    )
    rivals, parts = head_to_head.parts(report.races, data, report.style), _opening(report)
    # The two lead if the user has named them, and did not just ask for the fastest solver.
    if (
        rivals
        and (len(report.races) > 1 or report.commits)
        and not (report.tunings or any(each.case.picked for each in solves.record))
    ):
        rivals[0].heading = ""
        parts[0].text[0] = f"Among all the solvers that ran: {parts[0].text[0]}"
        parts = [*rivals, *parts, part]
    else:
        parts += [*rivals, part]
    parts[0].text[1:1] = _origin(report)
    return Section("The answer", [*parts, Part(text=[method])] if found else parts)
