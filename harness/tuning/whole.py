"""A whole tuning, from the search to the finals and their summary."""

import math
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from harness.base.output import Output
from harness.launching.plan import Plan
from harness.store.records import Record
from harness.store.search_summary import Tuning
from harness.studies.study import Study
from harness.tuning import finals
from harness.tuning.journal import open_journal, trials_of_format_3
from harness.tuning.search import Ranks, Search, with_solver

# The search's share of the budget. The finals have the rest, for between so many samples of each solver.
_SEARCH, _SAMPLES = 0.8, (6, 40)


class Tuned(NamedTuple):
    """`records` are those of the finals."""

    summary: Tuning
    records: list[Record]

    def record_of(self, name: str) -> Record:
        return next(record for record in self.records if record.case.solver == name)


class Tuner(NamedTuple):
    """`plan` has a case for each system. The two functions run the search and the finals.

    `own_s` is the time of a program's own solver.
    """

    study: Study
    plan: Plan
    ranks: Ranks
    run_search: Callable[[Search, float], None]
    run_finals: Callable[[Plan], list[Record]]
    own_s: float = math.inf

    def _search(self, labels: list[str], budget_s: float, solves: int) -> Search:
        out = self.plan.out
        earlier = trials_of_format_3(out, labels, solves)
        with (
            open_journal(out) as journal,
            tempfile.TemporaryDirectory(prefix=".trials-", dir=Output(out).folder("running")) as scratch,
        ):
            plan = self.plan.model_copy(update={"out": Path(scratch), "afresh": True})
            search = Search(self.study, plan, self.ranks, journal, solves, self.own_s)
            for trial in earlier:
                if trial.family in search.families and search.families[trial.family].accepts(trial):
                    search.add(trial)
            self.run_search(search, budget_s)
        return search

    def _finals(self, field: Sequence[finals.Candidate], seconds: float) -> list[Record]:
        """Race the candidates with as many samples as fit in so many of the search's `seconds`.

        The choice for a program is checked in that program, so it needs fewer samples and no other check.
        """
        for_a_program = bool(self.plan.cases[0].recorded)
        least = 1 if for_a_program else _SAMPLES[0]
        samples = int(min(max(seconds / sum(each.seconds for each in field), least), _SAMPLES[1]))
        fixed = {"repeat": samples, "precision": None, "budget": None}
        cases = [
            with_solver(case, each.name, each.table, self.study).model_copy(update=fixed)
            for case in self.plan.cases
            for each in field
        ]
        changes = {"cases": cases, "retake": True, "check_options": not for_a_program}
        return self.run_finals(self.plan.model_copy(update=changes))

    def tune(self, budget_s: float, solves: int, rival: str | None = None) -> Tuned:
        """Make one set-up plus so many solves fastest. The solver `rival` is in the finals in any case."""
        labels = [" ".join(case.label().split()) for case in self.plan.cases]
        search = self._search(labels, _SEARCH * budget_s, solves)
        field = finals.candidates(search)
        if rival and rival not in (each.name for each in field):
            seconds = max((each.seconds for each in field), default=budget_s)
            field.append(finals.Candidate(rival, {"base": rival}, seconds, False, False))
        # A sample has one solve where the search counts several, and half as much again is untimed.
        records = self._finals(field, (1 - _SEARCH) * budget_s * solves**0.5 / 1.5) if field else []
        finalists, unranked = finals.judge(field, records, solves)
        summary = Tuning(
            cases=labels,
            budget_s=budget_s,
            solves=solves,
            families=[family.summary() for family in search.families.values()],
            finalists=finalists,
            unranked=unranked,
            built_in_trials=sum(
                trial.chosen is None and trial.result.outcome != "refused" for trial in search.trials
            ),
        )
        summary.write(self.plan.out)
        return Tuned(summary, records)
