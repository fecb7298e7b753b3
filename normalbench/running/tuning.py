"""Running `tune`: the search, the finals, and what is written and said of them."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from harness.base.errors import InputError
from harness.base.files import read_bytes
from harness.base.output import Output, free_name
from harness.base.wording import counted, notice
from harness.store.search_summary import Tuning
from harness.studies.cases import Case
from harness.tuning import advice
from harness.tuning.journal import Trial
from harness.tuning.search import Search
from harness.tuning.whole import Tuned, Tuner
from normalbench.running.execute import own_runner, plans_for, run_own_plans
from normalbench.running.request import Request
from normalbench.terminal.progress import ProgressBar
from normalbench.terminal.summary import print_results
from normalbench.terminal.tables import say, show
from reports.findings.answer import families_table

_TUNED = "tuned.toml"


def _cases(request: Request) -> list[Case]:
    """Return a case for each system, whichever solvers its study names."""
    distinct = {
        (case.race_id(), case.max_it): case.model_copy(update={"solver": ""}) for case in request.cases
    }
    if len({(case.problem, case.ranks) for case in distinct.values()}) > 1:
        raise InputError(
            "tune takes one problem and one rank count at a time. Choose them with --problem and --ranks."
        )
    return list(distinct.values())


def _run_search(search: Search, budget_s: float) -> None:
    notice(f"{search.structure} These families of solvers are searched: {', '.join(search.families)}.")
    if search.trials:
        notice(f"resuming the search, after {counted(len(search.trials), 'trial')}.")
    with ProgressBar(budget_s, counted=False) as bar:
        said_at = search.spent_s

        def show_progress(trial: Trial) -> None:
            nonlocal said_at
            best = "none has converged"
            if search.best:
                best = f"the best so far takes {search.best[0]:.3g} s, in {search.best[1].family}"
            bar.update(search.spent_s, f"trial {len(search.trials)}: {best}")
            if (search.best and search.best[1] is trial) or (
                not bar.is_shown and search.spent_s > said_at + 10
            ):
                bar.say(f"[{search.spent_s:.0f} of {budget_s:.0f} s] trial {len(search.trials)}: {best}")
                said_at = search.spent_s

        search.run(budget_s, show_progress)


def search_and_race(
    request: Request,
    out: Path,
    budget_s: float,
    solves: int,
    argv: Sequence[str],
    make_tuner: Callable[..., Tuner] = Tuner,
) -> Tuned:
    cases = _cases(request)
    (plan,) = plans_for(
        cases, out, argv, bind=request.run.bind == "core", keep_ranks=True, study=request.study_file
    )
    with closing(own_runner(request.run, cases)) as runner:

        def run_search(search: Search, seconds: float) -> None:
            runner.echo = lambda _: (
                None
            )  # A search tries many options that fail, and PETSc says much of each.
            _run_search(search, seconds)

        tuner = make_tuner(
            request.study, plan, runner, run_search, lambda finals: run_own_plans([finals], runner)
        )
        return tuner.tune(budget_s, solves)


def _save_choice(output: Output, text: str) -> None:
    """An earlier choice may be for another problem, or be better, so it is kept."""
    earlier = output.root / _TUNED
    files = {_TUNED: text.encode()}
    if earlier.is_file() and advice.is_study_file(earlier) and not advice.is_same_choice(earlier, text):
        files[(kept := free_name(earlier, "earlier")).name] = read_bytes(earlier)
        notice(f"the earlier choice is kept as {kept}.")
    output.write(files)


def tune(request: Request, out: Path, budget_s: float, solves: int, argv: Sequence[str]) -> Tuning:
    study, cases = request.study, _cases(request)
    if cases[0].recorded:
        raise InputError("a program is tuned by its command: `normalbench tune --out DIR -- COMMAND`")
    output = Output(out)
    with output.exclusively():
        tuning, records = tuned = search_and_race(request, out, budget_s, solves, argv)
        if tuning.choice:
            _save_choice(output, advice.study_file(tuning, study, cases))
    show(families_table(tuning, "The search"))
    if tuning.choice:
        chosen = tuned.record_of(tuning.choice.name)
        print(f"\n{advice.for_your_own_code(chosen.solver_parameters, chosen.usage)}")
        say(
            f"The choice is saved as the solver `tuned` in {out / _TUNED}. "
            "To see whether it also wins on a finer mesh, give that file to `sweep` with --mesh."
        )
    print_results(records)
    say(tuning.verdict() + ("" if tuning.choice else " So may a larger --max-it, or a looser --rtol."))
    return tuning
