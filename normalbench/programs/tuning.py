"""`record`, and `tune` on a command: what is run in what order, and what is said of it."""

import shlex
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from statistics import median

from harness.base.errors import InputError, RunError
from harness.base.files import read_model, write_atomically
from harness.base.output import Output, Recogniser
from harness.base.wording import counted, notice
from harness.formats.recording import (
    ProgramSolver,
    check_whole,
    read_manifest,
    read_solvers,
    why_no_solves,
)
from harness.launching.processes import how_it_ended
from harness.studies.study import Study
from harness.tuning import advice
from normalbench.programs.checking import RUNS, Checked, Checker, earlier_logs, linear_seconds
from normalbench.programs.choices import (
    CHOICES,
    OPTIONS_FILE,
    Choices,
    earlier_choices,
    run_alike,
    write_choices,
)
from normalbench.programs.finalists import Searched, Searcher
from normalbench.programs.inputs import Inputs
from normalbench.programs.printed import differing_lines
from normalbench.programs.real_run import RealRun
from normalbench.programs.real_run_summary import form_for_a_program, on_more_unknowns, on_several_ranks
from normalbench.programs.recording import record, replace_recording, usable_output
from normalbench.programs.recording_summary import describe_recording
from normalbench.programs.results import allowed_difference
from normalbench.programs.running import Program
from normalbench.programs.standard_input import StandardInput
from normalbench.request import Job
from normalbench.terminal import say, show
from reports.content import Cell, Table, digits, power
from reports.escaping import slug

# A solver is tuned if it takes this share of the program's time.
_LEAST_SHARE = 0.05
# Besides its budget, a `tune` usually takes so many seconds for each solver, and the program's time so often.
_STARTS_S, _USUAL_RUNS = 15, 4
_MOST_LINES = 10
_RECORDING = "recording"
# While a `tune` has not finished, this file has the inputs of the run that it recorded.
_UNFINISHED = ".normalbench-unfinished"


def _can_be_reused(program: Program, out: Path, limit_bytes: float) -> bool:
    """Say whether an unfinished `tune` has left a whole recording of the same program and input."""
    try:
        inputs = read_model(out / _UNFINISHED, Inputs)
        check_whole(out / _RECORDING)
    except InputError:
        return False
    return inputs.hold_for(program, limit_bytes)


def _recording(program: Program, output: Output, limit_bytes: float, is_earlier_log: Recogniser) -> Path:
    """Record the program, if need be. An earlier recording stays until the new one has proved usable."""
    if _can_be_reused(program, output.root, limit_bytes):
        notice("an unfinished run has recorded the same program and input, so that recording is used.")
        return output.root / _RECORDING
    name = f"{RUNS}/recording.log"
    with output.scratch() as new:
        (opened := new / "opened").touch()
        with output.log(name, is_earlier_log) as log:
            status = record(program, new, limit_bytes, log, opened).status
        if status:
            path = output.root / name
            said = " ".join(path.read_text(errors="replace").strip().splitlines()[-3:])[-300:]
            raise RunError(f"the program failed: {how_it_ended(status)}. Its output, in {path}, ends: {said}")
        if not read_solvers(new):
            raise InputError(why_no_solves(new))
        (output.root / _UNFINISHED).unlink(missing_ok=True)
        replace_recording(new, output, _RECORDING)
        if inputs := Inputs.of(program, limit_bytes, opened):
            write_atomically(output.root / _UNFINISHED, inputs.model_dump_json().encode())
    return output.root / _RECORDING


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
    job: Job,
    output: Output,
    budget_s: float,
    limit_bytes: float,
    real: RealRun,
) -> list[Path]:
    is_earlier_log = earlier_logs(output)
    recording = _recording(program, output, limit_bytes, is_earlier_log)
    solvers = describe_recording(recording)
    by_key = {each.settings.key: each for each in solvers}
    worth, why_none = _worth_tuning(solvers, wall_s := read_manifest(recording).seconds or 0)
    if worth:
        rest_s = budget_s + _STARTS_S * len(worth) + (_USUAL_RUNS - 1) * wall_s
        notice(f"the rest should take about {rest_s:.0f} s, or twice that if the gain is small.")
    searched = _search_all(worth, Searcher(solvers, recording, study, job, real), output, budget_s)
    summaries = {key: each.summary for key, each in searched.items() if each.summary}
    tolerances = {
        key: searched[key].tolerance if key in searched else allowed_difference(by_key[key]) for key in by_key
    }
    hopeful = {
        key: [entry for entry in each.entries if (entry.expected_s or 0) < by_key[key].seconds]
        for key, each in searched.items()
    }
    checker = Checker(program, output, tolerances, notice, is_earlier_log, wall_s)
    why_none = "no search could be run" if worth else why_none
    checked = checker.check(hopeful) if searched else Checked([], [], [], why_not=why_none)
    verdict, is_used = _store_choice(checked, checker, output.root)
    used = {each.key: each.options_alone for each in checked.choices if is_used}
    for key, summary in summaries.items():
        summary.in_program, summary.program_options = verdict, used.get(key, {})
        summary.program_forms = form_for_a_program(used[key], by_key[key].settings) if key in used else {}
        summary.write(_search_folder(output, by_key[key]))
    (output.root / _UNFINISHED).unlink(missing_ok=True)
    if is_used:
        _print_choices(checked, by_key, searched, real, output.root)
    else:
        say(verdict)
    return [_search_folder(output, by_key[key]) for key in summaries]


def tune_program(
    program: Program, study: Study, job: Job, out: Path, budget_s: float, limit_bytes: float, real: RealRun
) -> list[Path]:
    """Record, search and check. Return the folders that have the searches' results."""
    output = usable_output(out)
    with output.exclusively(), closing(StandardInput()) as given:
        notice(
            f"this should take about {budget_s + _STARTS_S:.0f} s, and {_USUAL_RUNS} times the program's own "
            "time besides. The program will be run several times: once to record it, and up to 17 times to "
            "check the choice. Each run writes the program's own files again. Their output is kept in "
            f"{out / RUNS}."
        )
        return _tune(program._replace(standard_input=given), study, job, output, budget_s, limit_bytes, real)
