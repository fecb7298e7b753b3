"""Running `tune`: the search, the finals, and what is written and said of them."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from harness.errors import InputError
from harness.files import fingerprint, writable_folder, write_atomically
from harness.store.tuning import SUMMARY, FamilySummary, Tuning
from harness.studies.cases import Case
from harness.tuning import advice, finals
from harness.tuning.family import Family
from harness.tuning.journal import Entry, Journal
from harness.tuning.messages import Brief
from harness.tuning.runner import Runner
from harness.tuning.search import Search, entered
from normalbench.execute import own_launcher, run_cases
from normalbench.request import Request
from normalbench.summary import print_results
from normalbench.terminal import print_table, say

# The search's share of the budget. The finals have the rest, for between so many samples of each solver.
_SEARCH, _SAMPLES = 0.8, (6, 40)


def _cases(request: Request) -> list[Case]:
    """Return a case for each matrix, whichever solvers its study names."""
    solver = request.study.solvers["lu"]
    plain = (case.model_copy(update={"solver": "", "solver_spec": solver}) for case in request.cases)
    cases = list({fingerprint(case.identity()): case for case in plain}.values())
    if len({(case.problem, case.ranks) for case in cases}) > 1:
        raise InputError("tune takes one problem and one rank count at a time")
    return cases


def _search(search: Search, budget_s: float) -> None:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(
        *columns, console=console, auto_refresh=False, transient=True, disable=not console.is_terminal
    ) as bar:
        task, said_at = bar.add_task("", total=budget_s), search.spent_s

        def heard(entry: Entry) -> None:
            nonlocal said_at
            trials = sum(len(family.entries) for family in search.families.values())
            best = (
                f"the best so far takes {search.best[0]:.3g} s, in {search.best[1].family}"
                if search.best
                else "none has converged"
            )
            bar.update(task, completed=search.spent_s, description=f"{trials} trials: {best}", refresh=True)
            if (search.best and search.best[1] is entry) or (
                not console.is_terminal and search.spent_s > said_at + 10
            ):
                console.print(f"[{search.spent_s:.0f} of {budget_s:.0f} s] trial {trials}: {best}")
                said_at = search.spent_s

        search.run(budget_s, heard)


def _summary(family: Family) -> FamilySummary:
    timed = [*family.ranked(searched=False)[:1], *family.ranked(searched=True)[:1]]
    hopeful = [
        (entry.result.seconds, entry) for entry in family.entries if entry.chosen and entry.result.seconds
    ]
    best = min(family.ranked(searched=True) or hopeful, key=lambda pair: pair[0], default=None)
    return FamilySummary(
        name=family.name,
        outcomes=Counter(entry.result.outcome for entry in family.entries),
        spent_s=family.spent_s,
        best_s=min((seconds for seconds, _ in timed), default=None),
        best=(best and best[1].chosen) or {},
        effects=family.effects(),
    )


def _print_search(tuning: Tuning) -> None:
    rows = (
        [
            each.name,
            *(str(each.outcomes.get(outcome, 0)) for outcome in ("finished", "cut", "failed")),
            f"{each.spent_s:.1f}",
            f"{each.best_s:.3g}" if each.best_s else "",
        ]
        for each in tuning.families
    )
    print_table("The search", ["family", "finished", "cut off", "failed", "spent (s)", "best (s)"], rows)


def tune(request: Request, out: Path, budget_s: float, solves: int, argv: Sequence[str]) -> Tuning:
    study, cases, bind = request.study, _cases(request), request.job.bind == "core"
    launcher = own_launcher(request.job, cases)
    writable_folder(out)
    with closing(Runner(Brief(cases=cases, solves=solves, bind=bind), launcher)) as runner:
        subject = [runner.start(), solves, [case.identity() for case in cases]]
        spaces = [
            {name: each.model_dump(mode="json") for name, each in own.items()}
            for own in (study.spaces, study.solvers)
        ]
        journal = Journal(out / SUMMARY.with_name(f"{fingerprint([subject, spaces])}.jsonl"))
        if journal.entries:
            print(f"normalbench: going on after {len(journal.entries)} trials", file=sys.stderr)
        search = Search(study, cases[0], runner, journal, solves)
        _search(search, _SEARCH * budget_s)
    field, records = finals.contestants(search), []
    if field:
        round_s = sum(each.seconds for each in field) / solves**0.5
        samples = int(min(max((1 - _SEARCH) * budget_s / 1.5 / round_s, _SAMPLES[0]), _SAMPLES[1]))
        fixed = {"repeat": samples, "precision": None, "budget": None}
        entries = [
            entered(case, each.name, each.table, study.solvers).model_copy(update=fixed)
            for case in cases
            for each in field
        ]
        records = run_cases(entries, out, argv, launcher, retake=True, bind=bind)
    tuning = Tuning(
        cases=[" ".join(case.label().split()) for case in cases],
        budget_s=budget_s,
        solves=solves,
        families=list(map(_summary, search.families.values())),
        finalists=finals.judge(field, records, len(cases), solves),
    )
    write_atomically(out / SUMMARY, tuning.model_dump_json(indent=1).encode())
    _print_search(tuning)
    if tuning.choice:
        write_atomically(out / "tuned.toml", advice.study_file(tuning, study, cases).encode())
        print(f"\n{advice.for_your_own_code(tuning.choice.table, study, cases[0])}\n")
        print(
            f"It is [solvers.tuned] in {out / 'tuned.toml'}. Give that to `sweep` with a finer "
            "--mesh, to see if it holds."
        )
    print_results(records)
    if any(record.provenance.oversubscribed for record in records):
        say("The ranks shared their cores, so these times say nothing about speed.")
    say(tuning.verdict())
    return tuning
