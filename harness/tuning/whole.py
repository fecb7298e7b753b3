"""A whole tuning, from the search to the finals and their summary."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import optuna

from harness.base.output import Output
from harness.launching.outcomes import Ranks
from harness.launching.plan import Plan
from harness.store.records import Record
from harness.store.search_summary import Tuning
from harness.studies.study import Study
from harness.tuning import finals
from harness.tuning.journal import open_journal
from harness.tuning.search import Search

# The search's share of the budget. The finals have the rest, for up to so many samples of each solver.
_SEARCH, _MOST_SAMPLES = 0.8, 40


class Tuned(NamedTuple):
    """`records` are those of the finals."""

    summary: Tuning
    records: list[Record]

    def record_of(self, name: str) -> Record:
        return next(record for record in self.records if record.case.solver == name)


@dataclass
class Tuner:
    """`plan` has a case for each system. The two functions run the search and the finals."""

    LEAST_SAMPLES: ClassVar = 6
    CHECKS_OPTIONS: ClassVar = True

    study: Study
    plan: Plan
    ranks: Ranks
    run_search: Callable[[Search, float], None]
    run_finals: Callable[[Plan], list[Record]]

    def _new_search(self, plan: Plan, journal: optuna.storages.BaseStorage, solves: int) -> Search:
        return Search(self.study, plan, self.ranks, journal, solves)

    def _finalists(self, search: Search) -> list[finals.Candidate]:
        starts, tuned = finals.candidates(search)
        return finals.leaders(starts) + finals.leaders(tuned)

    def _search(self, budget_s: float, solves: int) -> Search:
        out = self.plan.out
        with (
            open_journal(out) as journal,
            tempfile.TemporaryDirectory(prefix=".trials-", dir=Output(out).folder("running")) as scratch,
        ):
            plan = self.plan.model_copy(update={"out": Path(scratch)})
            search = self._new_search(plan, journal, solves)
            self.run_search(search, budget_s)
        return search

    def _finals(self, search: Search, field: Sequence[finals.Candidate], seconds: float) -> list[Record]:
        """Race the candidates with as many samples as fit in so many of the search's `seconds`."""
        affordable = seconds / sum(each.seconds for each in field)
        samples = int(min(max(affordable, self.LEAST_SAMPLES), _MOST_SAMPLES))
        fixed = {"repeat": samples, "precision": None, "budget": None}
        cases = [
            search.with_solver(case, each.name, each.table).model_copy(update=fixed)
            for case in self.plan.cases
            for each in field
        ]
        changes = {"cases": cases, "retake": True, "check_options": self.CHECKS_OPTIONS}
        return self.run_finals(self.plan.model_copy(update=changes))

    def tune(self, budget_s: float, solves: int, rival: str | None = None) -> Tuned:
        """Make one set-up plus so many solves fastest. The solver `rival` is in the finals in any case."""
        labels = [" ".join(case.label().split()) for case in self.plan.cases]
        search = self._search(_SEARCH * budget_s, solves)
        field = self._finalists(search)
        if rival and rival not in (each.name for each in field):
            seconds = max((each.seconds for each in field), default=budget_s)
            field.append(finals.Candidate(rival, {"base": rival}, seconds, False, False))
        # A sample has one solve where the search counts several, and half as much again is untimed.
        records = self._finals(search, field, (1 - _SEARCH) * budget_s * solves**0.5 / 1.5) if field else []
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
