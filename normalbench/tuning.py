"""Running `tune`: the search, the finals, and what is written and said of them."""

import sys
import tempfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from harness.errors import InputError
from harness.files import writable_folder, write_atomically
from harness.launching.plan import Plan
from harness.launching.runner import Runner
from harness.store.records import Record
from harness.store.search_summary import SUMMARY, Tuning
from harness.studies.cases import Case
from harness.studies.study import Study
from harness.tuning import advice, finals
from harness.tuning.journal import Trial, open_journal, trials_of_format_3
from harness.tuning.search import Search, with_solver
from normalbench.execute import own_runner, plans_for, run_own_plans
from normalbench.progress import ProgressBar
from normalbench.request import Request
from normalbench.summary import print_results
from normalbench.terminal import say, show
from reports.answer import families_table

# The search's share of the budget. The finals have the rest, for between so many samples of each solver.
_SEARCH, _SAMPLES = 0.8, (6, 40)


def _cases(request: Request) -> list[Case]:
    """Return a case for each system, whichever solvers its study names."""
    distinct = {
        (case.race_id(), case.max_it): case.model_copy(update={"solver": ""}) for case in request.cases
    }
    if len({(case.problem, case.ranks) for case in distinct.values()}) > 1:
        raise InputError("tune takes one problem and one rank count at a time")
    return list(distinct.values())


def _run_search(search: Search, budget_s: float) -> None:
    with ProgressBar(budget_s, counted=False) as bar:
        said_at = search.spent_s

        def show_progress(trial: Trial) -> None:
            nonlocal said_at
            best = "none has converged"
            if search.best:
                best = f"the best so far takes {search.best[0]:.3g} s, in {search.best[1].family}"
            bar.update(search.spent_s, f"{len(search.trials)} trials: {best}")
            if (search.best and search.best[1] is trial) or (
                not bar.is_shown and search.spent_s > said_at + 10
            ):
                bar.say(f"[{search.spent_s:.0f} of {budget_s:.0f} s] trial {len(search.trials)}: {best}")
                said_at = search.spent_s

        search.run(budget_s, show_progress)


def _search(
    study: Study, plan: Plan, runner: Runner, labels: list[str], budget_s: float, solves: int
) -> Search:
    earlier = trials_of_format_3(plan.out, labels, solves)
    (plan.out / "running").mkdir(exist_ok=True)
    with (
        open_journal(plan.out) as journal,
        tempfile.TemporaryDirectory(prefix=".trials-", dir=plan.out / "running") as scratch,
    ):
        search = Search(
            study, plan.model_copy(update={"out": Path(scratch), "afresh": True}), runner, journal, solves
        )
        print(f"normalbench: {search.structure} Families: {', '.join(search.families)}.", file=sys.stderr)
        for trial in earlier:
            if trial.family in search.families and search.families[trial.family].accepts(trial):
                search.add(trial)
        if search.trials:
            print(f"normalbench: going on after {len(search.trials)} trials", file=sys.stderr)
        runner.echo = lambda _: None  # A search tries many options that fail, and PETSc says much about each.
        _run_search(search, budget_s)
    return search


def _finals(
    field: Sequence[finals.Candidate], study: Study, plan: Plan, runner: Runner, seconds: float
) -> list[Record]:
    """Race the candidates with as many samples as fit in so many of the search's `seconds`."""
    samples = int(min(max(seconds / sum(each.seconds for each in field), _SAMPLES[0]), _SAMPLES[1]))
    fixed = {"repeat": samples, "precision": None, "budget": None}
    cases = [
        with_solver(case, each.name, each.table, study).model_copy(update=fixed)
        for case in plan.cases
        for each in field
    ]
    return run_own_plans(
        [plan.model_copy(update={"cases": cases, "retake": True, "check_options": True})], runner
    )


def tune(request: Request, out: Path, budget_s: float, solves: int, argv: Sequence[str]) -> Tuning:
    study, cases = request.study, _cases(request)
    labels = [" ".join(case.label().split()) for case in cases]
    (plan,) = plans_for(cases, out, argv, bind=request.job.bind == "core", keep_ranks=True)
    with closing(own_runner(request.job, cases)) as runner:
        writable_folder(out)
        search = _search(study, plan, runner, labels, _SEARCH * budget_s, solves)
        field = finals.candidates(search)
        # A sample has one solve where the search counts several, and half as much again is untimed.
        records = (
            _finals(field, study, plan, runner, (1 - _SEARCH) * budget_s * solves**0.5 / 1.5) if field else []
        )
    finalists, unranked = finals.judge(field, records, solves)
    families = [family.summary() for family in search.families.values()]
    tuning = Tuning(
        cases=labels,
        budget_s=budget_s,
        solves=solves,
        families=families,
        finalists=finalists,
        unranked=unranked,
        built_in_trials=sum(
            trial.chosen is None and trial.result.outcome != "refused" for trial in search.trials
        ),
    )
    write_atomically(out / SUMMARY, tuning.model_dump_json(indent=1).encode())
    show(families_table(tuning, "The search"))
    if tuning.choice:
        write_atomically(out / "tuned.toml", advice.study_file(tuning, study, cases).encode())
        chosen = next(record for record in records if record.case.solver == tuning.choice.name)
        print(f"\n{advice.for_your_own_code(chosen)}")
        say(
            f"It is [solvers.tuned] in {out / 'tuned.toml'}. "
            "Give that to `sweep` with a finer --mesh, to see if it holds."
        )
    print_results(records)
    say(tuning.verdict())
    return tuning
