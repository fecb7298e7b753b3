"""`record`, and `tune` on a command: what is run in what order, and what is said of it."""

import shutil
from dataclasses import replace
from pathlib import Path
from statistics import median

from harness.errors import InputError, RunError
from harness.files import write_atomically
from harness.launching.processes import how_it_ended
from harness.programs.checking import Checked, Checker
from harness.programs.choices import (
    CHOICES,
    OPTIONS_FILE,
    Choice,
    Choices,
    choice_from,
    why_impossible,
    write_choices,
)
from harness.programs.printed import differing_lines
from harness.programs.recording import record, usable_folder
from harness.programs.results import allowed_difference
from harness.programs.running import Program
from harness.store.search_summary import SUMMARY, Tuning
from harness.studies.expand import expand
from harness.studies.grids import TuningGrid
from harness.studies.recordings import (
    MANIFEST,
    ProgramSolver,
    read_manifest,
    sequence_problem,
    why_no_solves,
)
from harness.studies.study import Study
from harness.tuning import advice
from harness.tuning.for_programs import calls_to_search, spaces_for
from harness.tuning.whole import Tuned
from harness.wording import counted, notice
from normalbench.recording_summary import describe_recording
from normalbench.request import Job, Request
from normalbench.terminal import say, show
from normalbench.tuning import search_and_race
from reports.content import Cell, Table, digits, power
from reports.escaping import slug

# So many solvers are tuned at most, each with at least this share of the program's time.
_MOST_SOLVERS, _LEAST_SHARE = 4, 0.05
_MOST_LINES = 10


def _recording(program: Program, out: Path, limit_bytes: float) -> Path:
    """Record the program, unless an interrupted `tune` has recorded the same command."""
    folder = out / "recording"
    if (folder / MANIFEST).exists():
        earlier = read_manifest(folder)
        if (earlier.command, earlier.status) == (list(program.command), 0) and not (out / CHOICES).exists():
            notice("the program was recorded by an earlier, interrupted run, so that recording is used.")
            return folder
        shutil.rmtree(folder)
    with (log := usable_folder(out / "runs") / "recording.log").open("wb") as output:
        if status := record(program, folder, limit_bytes, output).status:
            said = " ".join(log.read_text(errors="replace").strip().splitlines()[-3:])[-300:]
            raise RunError(f"the program failed: {how_it_ended(status)}. Its output, in {log}, ends: {said}")
    return folder


def _search_folder(out: Path, solver: str) -> Path:
    return out / "searches" / slug(solver)


def _search(
    solver: ProgramSolver, recording: Path, study: Study, job: Job, out: Path, budget_s: float
) -> Tuned:
    solver = max(solver.by_size(), key=lambda each: each.seconds)
    calls, solves = calls_to_search(solver, budget_s)
    notice(f"searching for {budget_s:.0f} s on {counted(len(calls), 'system')} of {solver.name}")
    grid = TuningGrid(problem=(solver.name,), solver=("lu",), ranks=(solver.settings.ranks,))
    study = replace(study, problems={solver.name: sequence_problem(recording, solver, calls)}, grids=(grid,))
    cases = expand(study)
    study = replace(study, spaces=spaces_for(study.spaces, study.solvers, cases[0]))
    return search_and_race(Request(study, cases, cases, job, []), out, budget_s, solves, ["tune"])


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
    return worth[:_MOST_SOLVERS], why_none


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
        f"fast ({spread}, in {len(checked.tuned)} runs of each). Its results differ by at most "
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


def _print_choices(checked: Checked, out: Path) -> None:
    rows: list[list[Cell | str]] = []
    for each in checked.choices:
        notes = [f"{OPTIONS_FILE} does not have it: {each.why_no_prefix}."] if each.why_no_prefix else []
        notes += [f"Put its prefix, {each.prefix}, before each option."] if each.prefix else []
        pasted = advice.for_your_own_code(each.options, notes)
        print(f"\nThe choice for {each.name}\n\n{pasted}")
        times = (
            median(run.solvers[each.key].seconds for run in runs) for runs in (checked.own, checked.tuned)
        )
        rows.append([each.name, *map(digits, times)])
    if rows:
        show(
            Table(
                "", "Time in linear solves, in the program itself", ["solver", "own (s)", "chosen (s)"], rows
            )
        )
    if rows:
        _print_differences(checked)
    say(_verdict(checked))
    if rows:
        say(f"To run the program with this choice, use `normalbench apply {out} -- COMMAND`.")


def tune_program(
    program: Program, study: Study, job: Job, out: Path, budget_s: float, limit_bytes: float
) -> list[Path]:
    """Record, search and check. Return the folders that have the searches' results."""
    notice(
        "the program will be run several times: once to record it, and up to 12 times to check the choice. "
        f"Each run writes the program's own files again. Their output is kept in {out / 'runs'}."
    )
    recording = _recording(program, out, limit_bytes)
    if not (solvers := describe_recording(recording)):
        raise InputError(why_no_solves(recording))
    worth, why_none = _worth_tuning(solvers, read_manifest(recording).seconds or 0)
    candidates: dict[str, list[Choice]] = {}
    summaries: dict[Path, Tuning] = {}
    tolerances = {each.settings.key: allowed_difference(each) for each in solvers}
    for solver in worth:
        share_s = budget_s * solver.seconds / sum(each.seconds for each in worth)
        folder = _search_folder(out, solver.name)
        try:
            tuned = _search(solver, recording, study, job, folder, share_s)
        except InputError as error:
            notice(f"{solver.name} cannot be tuned: {error}")
            continue
        finalists = (tuned.record_of(each.name) for each in tuned.summary.finalists)
        made = (choice_from(each, solver, solvers) for each in finalists)
        candidates[solver.settings.key] = [each for each in made if not why_impossible(each)]
        summaries |= {folder: tuned.summary} if tuned.records else {}
        error = next((each.matrix.program_error or 0 for each in tuned.records if each.matrix), 0)
        tolerances[solver.settings.key] = allowed_difference(solver, error)
    checked = Checker(program, usable_folder(out / "runs"), tolerances, notice).check(candidates)
    if not worth:
        checked = checked._replace(why_not=why_none)
    choices = Choices(verdict=_verdict(checked), solvers=checked.choices)
    if checked.choices:
        choices.own_linear_s, choices.linear_s = (
            median(sum(each.seconds for each in run.solvers.values()) for run in runs)
            for runs in (checked.own, checked.tuned)
        )
    write_choices(out, choices)
    kept = {_search_folder(out, each.name): each.options for each in checked.choices}
    for folder, summary in summaries.items():
        summary.in_program = choices.verdict
        summary.program_options = kept.get(folder, {})
        write_atomically(folder / SUMMARY, summary.model_dump_json(indent=1).encode())
    _print_choices(checked, out)
    return list(summaries)
