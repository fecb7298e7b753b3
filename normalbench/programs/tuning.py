"""`record`, and `tune` on a command: what is run in what order, and what is said of it."""

import shlex
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from statistics import median
from typing import NoReturn

from harness.base.errors import InputError, RunError
from harness.base.output import Output
from harness.base.wording import counted, notice
from harness.formats.recording import (
    ProgramSolver,
    read_manifest,
    read_solvers,
    why_no_solves,
)
from harness.launching.processes import how_it_ended
from harness.studies.study import Study
from harness.tuning import advice
from normalbench.programs.checking import RUNS, Checked, Checker, linear_seconds
from normalbench.programs.choices import (
    CHOICES,
    OPTIONS_FILE,
    Choices,
    earlier_choices,
    run_alike,
    write_choices,
)
from normalbench.programs.finalists import Searched, Searcher
from normalbench.programs.printed import differing_lines
from normalbench.programs.private_files import has_changes, private_settings
from normalbench.programs.real_run import RealRun
from normalbench.programs.real_run_summary import form_for_a_program, on_more_unknowns, on_several_ranks
from normalbench.programs.recording import record, replace_recording, usable_output
from normalbench.programs.recording_summary import describe_recording
from normalbench.programs.results import allowed_difference
from normalbench.programs.running import Program
from normalbench.programs.standard_input import StandardInput
from normalbench.running.settings import RunSettings
from normalbench.terminal.tables import say, show
from reports.content import Cell, Table, digits, power
from reports.text.escaping import slug

# A solver is tuned if it takes this share of the program's time.
_LEAST_SHARE = 0.05
# Besides its budget, a search usually takes so many seconds, and this share of the program's time.
_STARTS_S, _LOADING = 15, 0.5
# The check usually takes the program's time so often. It is cut short, so that `tune` takes at most about so
# many times what it has announced.
_USUAL_RUNS, _OVERRUN = 3, 1.5
_MOST_LINES = 10
_RECORDING = "recording"


def _fail(output: Output, name: str, status: int, how: str = "") -> NoReturn:
    path = output.root / name
    said = " ".join(path.read_text(errors="replace").strip().splitlines()[-3:])[-300:]
    raise RunError(f"the program failed{how}: {how_it_ended(status)}. Its output, in {path}, ends: {said}")


def _record(program: Program, output: Output, limit_bytes: float) -> bool:
    """Record the program, and say whether it writes files. An earlier recording stays until this is whole."""
    name = f"{RUNS}/recording.log"
    with output.scratch() as new, output.scratch() as copy:
        private = private_settings(copy, new, program.environment)
        with output.log(name) as log:
            status = record(program, new, limit_bytes, log, private).status
        if status:
            _fail(output, name, status)
        if not read_solvers(new):
            raise InputError(why_no_solves(new))
        replace_recording(new, output, _RECORDING)
        return has_changes(copy)


def _run_for_real(program: Program, output: Output) -> None:
    """All other runs have had to start from the same files, so this one comes last."""
    notice("the program now runs once as it is, and writes its own files.")
    with output.log(name := f"{RUNS}/real.log") as log:
        status = program.run({}, log).status
    if status:
        _fail(output, name, status, " in its last run, with its own solvers")


def _search_folder(output: Output, solver: ProgramSolver) -> Path:
    return output.folder(Path("searches", slug(solver.name)))


def _worth_tuning(solvers: list[ProgramSolver], wall_s: float) -> tuple[list[ProgramSolver], str]:
    """Return the solvers to search for, and what to say if there are none."""
    worth, why_none = [], f"no solver with saved systems takes {_LEAST_SHARE:.0%} of its time"
    for solver in solvers:
        if not solver.saved or solver.seconds < _LEAST_SHARE * wall_s:
            continue
        if why := solver.why_left_alone():
            notice(f"{solver.name} is left alone, because {why}.")
            why_none = f"{solver.name} must be left alone: {why}"
        else:
            worth.append(solver)
    return worth, why_none


def _verdict(checked: Checked) -> str:
    if not (gain := checked.gain):
        return f"The program keeps its own solvers, because {checked.why_not}."
    own_s, tuned_s = (median(run.ended.seconds for run in runs) for runs in (checked.own, checked.tuned))
    spread = (
        "95% interval {:.2f} to {:.2f}".format(*gain.interval)
        if gain.interval
        else f"at least {gain.least:.2f}"
    )
    return (
        f"The whole program takes {tuned_s:.3g} s instead of {own_s:.3g} s, and is {gain.value:.2f} times as "
        f"fast ({spread}, from {len(checked.own) + len(checked.tuned)} runs). Its results differ by at most "
        f"{power(checked.difference)}."
    )


def _print_differences(checked: Checked) -> None:
    lines = differing_lines([run.output for run in checked.own], checked.tuned[0].output)
    if not lines:
        notice("the program prints the same numbers with the chosen solvers.")
        return
    shown = "".join(f"\n{each.describe()}" for each in lines[:_MOST_LINES])
    more = f"\nThe rest are in {checked.tuned[0].output}." if len(lines) > _MOST_LINES else ""
    notice(
        f"the numbers differ in {counted(len(lines), 'line')} that the program prints. Times and iteration "
        f"counts are expected to. Check that the others do not matter to you.{shown}{more}"
    )


def _print_choices(
    checked: Checked,
    solvers: Mapping[str, ProgramSolver],
    searched: Mapping[str, Searched],
    real: RealRun,
    out: Path,
) -> None:
    rows: list[list[Cell | str]] = []
    for each in checked.choices:
        notes = [f"{OPTIONS_FILE} does not have it: {each.why_no_prefix}."] if each.why_no_prefix else []
        form = form_for_a_program(each.options_alone, solvers[each.key].settings)
        print(f"\nThe choice for {each.name}\n\n{advice.for_your_own_code(each.options_alone, notes, form)}")
        print(f"\n{on_several_ranks(each, solvers[each.key], searched[each.key])}")
        print(f"\n{on_more_unknowns(each, solvers[each.key], searched[each.key], real)}")
        times = (
            median(run.solvers[each.key].seconds for run in runs) for runs in (checked.own, checked.tuned)
        )
        rows.append([each.name, *map(digits, times)])
    show(Table("", "Time in linear solves, in the program itself", ["solver", "own (s)", "chosen (s)"], rows))
    _print_differences(checked)
    say(_verdict(checked))
    say(f"To run the program with this choice, use `normalbench apply {shlex.quote(str(out))} -- COMMAND`.")


def _search_all(
    worth: list[ProgramSolver], searcher: Searcher, output: Output, budget_s: float
) -> dict[str, Searched]:
    """Return what was found, by the solvers' keys."""
    found = {}
    for solver in worth:
        share_s = budget_s * solver.seconds / sum(each.seconds for each in worth)
        try:
            found[solver.settings.key] = searcher.search(solver, _search_folder(output, solver), share_s)
        except InputError as error:
            notice(f"{solver.name} cannot be tuned: {error}")
    return found


def _store_choice(checked: Checked, checker: Checker, out: Path) -> tuple[str, bool]:
    """Write the choice, unless an earlier one must stay.

    Return the verdict, and whether the new one is used.
    """
    earlier = earlier_choices(out)
    stays = f"The earlier choice stays in {out / CHOICES}, and `apply` goes on using it."
    if earlier and earlier.solvers and not checked.choices:
        return f"This run has chosen nothing, because {checked.why_not}. {stays}", False
    if (
        earlier
        and earlier.solvers
        and not run_alike(earlier.solvers, checked.choices)
        and not checker.beats(checked, earlier.solvers)
    ):
        return f"The new choice was no faster than the earlier one. {stays}", False
    choices = Choices(verdict=_verdict(checked), solvers=checked.choices)
    if checked.choices:
        choices.own_linear_s, choices.linear_s = linear_seconds(checked.own), linear_seconds(checked.tuned)
    write_choices(out, choices)
    return choices.verdict, bool(checked.choices)


def _tune(
    program: Program,
    study: Study,
    run: RunSettings,
    output: Output,
    budget_s: float,
    limit_bytes: float,
    real: RealRun,
) -> list[Path]:
    writes_files, recording = _record(program, output, limit_bytes), output.root / _RECORDING
    solvers = describe_recording(recording)
    by_key = {each.settings.key: each for each in solvers}
    worth, why_none = _worth_tuning(solvers, wall_s := read_manifest(recording).seconds or 0)
    rest_s = budget_s + _STARTS_S * len(worth) + (_LOADING + _USUAL_RUNS + writes_files) * wall_s
    deadline = time.monotonic() + _OVERRUN * rest_s - (_USUAL_RUNS + writes_files) * wall_s
    if worth:
        notice(f"the rest should take about {rest_s:.0f} s, or up to {_OVERRUN * rest_s:.0f} s.")
    searched = _search_all(worth, Searcher(solvers, recording, study, run, real), output, budget_s)
    summaries = {key: each.summary for key, each in searched.items() if each.summary}
    tolerances = {
        key: searched[key].tolerance if key in searched else allowed_difference(by_key[key]) for key in by_key
    }
    hopeful = {
        key: [entry for entry in each.entries if (entry.expected_s or 0) < by_key[key].seconds]
        for key, each in searched.items()
    }
    checker = Checker(program, output, tolerances, notice, wall_s, deadline)
    why_none = "no search could be run" if worth else why_none
    checked = checker.check(hopeful) if searched else Checked([], [], [], why_not=why_none)
    verdict, is_used = _store_choice(checked, checker, output.root)
    used = {each.key: each.options_alone for each in checked.choices if is_used}
    for key, summary in summaries.items():
        summary.in_program, summary.program_options = verdict, used.get(key, {})
        summary.program_forms = form_for_a_program(used[key], by_key[key].settings) if key in used else {}
        summary.write(_search_folder(output, by_key[key]))
    if writes_files:
        _run_for_real(program, output)
    if is_used:
        _print_choices(checked, by_key, searched, real, output.root)
    else:
        say(verdict)
    return [_search_folder(output, by_key[key]) for key in summaries]


def tune_program(
    program: Program,
    study: Study,
    run: RunSettings,
    out: Path,
    budget_s: float,
    limit_bytes: float,
    real: RealRun,
) -> list[Path]:
    """Record, search and check. Return the folders that have the searches' results."""
    output = usable_output(out)
    with output.exclusively(), closing(StandardInput()) as given:
        notice(
            f"this should take about {budget_s + _STARTS_S:.0f} s, and five times the program's own time. "
            "The program will be run several times, each time on a private copy of the files that it "
            f"writes. Its output is kept in {out / RUNS}."
        )
        return _tune(program._replace(standard_input=given), study, run, output, budget_s, limit_bytes, real)
