"""Finding the solvers that are worth a run of the program, for one of its own."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from harness.base.errors import InputError, RunError
from harness.base.wording import counted, notice
from harness.formats.recording import Call, ProgramSolver
from harness.store.search_summary import Tuning
from harness.studies.expand import expand
from harness.studies.grids import TuningGrid
from harness.studies.recorded_problems import sequence_problem
from harness.studies.study import Study
from harness.tuning.whole import Tuned
from normalbench.programs.candidates import calls_to_search, spaces_for
from normalbench.programs.checking import Entry
from normalbench.programs.choices import Choice, choice_from, run_alike, why_impossible, with_prefix
from normalbench.programs.in_program import choices_in_the_program
from normalbench.programs.parallel_forms import parallel_form
from normalbench.programs.real_run import Outlook, RealRun, outlooks
from normalbench.programs.results import allowed_difference
from normalbench.programs.search import ProgramTuner
from normalbench.running.execute import own_runner
from normalbench.running.request import Request
from normalbench.running.settings import RunSettings
from normalbench.running.tuning import search_and_race

_LEAST_REFERENCE_S = 5


class Searched(NamedTuple):
    """`outlooks` are those of the `entries`, and `tolerance` is how far the solver's result may differ."""

    entries: list[Entry]
    outlooks: list[Outlook]
    summary: Tuning | None
    tolerance: float

    def about(self, choice: Choice) -> tuple[Entry, Outlook]:
        pairs = zip(self.entries, self.outlooks, strict=True)
        return next(pair for pair in pairs if run_alike([pair[0].choice], [choice]))


class Searcher(NamedTuple):
    """`solvers` are all those of the recording."""

    solvers: list[ProgramSolver]
    recording: Path
    study: Study
    run: RunSettings
    real: RealRun

    @property
    def growth(self) -> float:
        """Return the real run's unknowns over the recorded one's. All its systems are taken to grow alike."""
        return (self.real.unknowns or 0) / max(each.most_rows for each in self.solvers) or 1.0

    def _race(
        self, solver: ProgramSolver, calls: list[Call], solves: int, out: Path, budget_s: float
    ) -> Tuned:
        notice(f"searching for {budget_s:.0f} s on {counted(len(calls), 'system')} of {solver.name}")
        grid = TuningGrid(problem=(solver.name,), solver=("lu",), ranks=(solver.settings.ranks,))
        problem = sequence_problem(self.recording, solver, calls)
        study = replace(self.study, problems={solver.name: problem}, grids=(grid,))
        cases = expand(study)
        study = replace(study, spaces=spaces_for(study.spaces, study.solvers, cases[0]))
        own_s = solver.seconds / solver.solves * len(calls) * solves
        tuner = partial(ProgramTuner, own_s=own_s, reference_s=max(budget_s, _LEAST_REFERENCE_S))
        return search_and_race(
            Request(study, cases, cases, self.run, []), out, budget_s, solves, ["tune"], tuner
        )

    def _outlooks(self, tuned: Tuned, solver: ProgramSolver, last: Call, out: Path) -> dict[str, Outlook]:
        records = {each.name: tuned.record_of(each.name) for each in tuned.summary.finalists}
        if not records:
            return {}
        notice("the finalists are now run on several ranks, and on a smaller system.")
        with closing(own_runner(self.run, [each.case for each in records.values()])) as runner:
            runner.echo = lambda _: None
            try:
                return outlooks(records, solver, last, tuned.summary.solves, self.recording, out, runner)
            except (InputError, RunError) as error:
                notice(f"that failed, so their forms for several ranks are not checked: {error}")
        return dict.fromkeys(records, Outlook(basis="assumed, because it could not be measured"))

    def _entry(
        self, choice: Choice, solver: ProgramSolver, outlook: Outlook, expected_s: float | None
    ) -> Entry:
        settings = solver.settings
        form = parallel_form(choice.options, settings.packages.split())
        serves = (outlook.on_two or settings.ranks > 1) and not choice.gains_only_on_one_rank(settings)
        changes: dict[str, object] = {"several_ranks": form if serves else {}}
        changes["unknowns"] = round(solver.most_rows * max(self.growth, 1))
        goes_parallel = (self.real.ranks or 1) > 1 and settings.ranks == 1
        scale = outlook.scale(self.growth, goes_parallel)
        return Entry(with_prefix(choice, solver, self.solvers).model_copy(update=changes), expected_s, scale)

    def search(self, solver: ProgramSolver, out: Path, budget_s: float) -> Searched:
        costliest = max(solver.by_size(), key=lambda each: each.seconds)
        calls, solves = calls_to_search(costliest, budget_s)
        tuned = self._race(costliest, calls, solves, out, budget_s)
        seen = self._outlooks(tuned, solver, calls[-1], out)
        repeats, found = costliest.solves / (len(calls) * solves), []
        for each in tuned.summary.finalists:
            choice = choice_from(tuned.record_of(each.name), solver)
            found.append(
                (self._entry(choice, solver, seen[each.name], each.seconds * repeats), seen[each.name])
            )
        facts = next((each.matrix for each in tuned.records if each.matrix), None)
        for choice in choices_in_the_program(solver, self.recording, facts.traits if facts else ()):
            found.append((self._entry(choice, solver, Outlook(), None), Outlook()))
        found = [(entry, outlook) for entry, outlook in found if not why_impossible(entry.choice)]
        return Searched(
            [entry for entry, _ in found],
            [outlook for _, outlook in found],
            tuned.summary if tuned.records else None,
            allowed_difference(solver, (facts and facts.program_error) or 0),
        )
