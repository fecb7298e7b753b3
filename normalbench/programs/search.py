"""The search for a solver that is to run inside a program. The program itself has the final check."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import optuna

from harness.launching.plan import Cutoff, Plan
from harness.studies.cases import Case
from harness.tuning import finals
from harness.tuning.family import Family
from harness.tuning.journal import Trial
from harness.tuning.search import Search
from harness.tuning.whole import Tuner
from normalbench.programs.candidates import OBVIOUS, as_the_program_runs_it

# A longer trial gains little from a second run.
_BRIEF_S = 0.3
# A multigrid that is so many times slower than the best may still win on a larger problem.
_MAY_CATCH_UP = 4


class ProgramSearch(Search):
    """`own_s` is the time of the program's own solver, which no trial need exceed by much."""

    def __init__(self, *arguments: Any, own_s: float) -> None:
        self._own_s = own_s
        super().__init__(*arguments)

    def with_solver(self, case: Case, name: str, table: Mapping[str, Any]) -> Case:
        case = super().with_solver(case, name, table)
        return case.model_copy(update={"solver_spec": as_the_program_runs_it(case.solver_spec, case)})

    def _sets_the_limit(self, trial: Trial) -> bool:
        """A direct solver does too, since a multigrid is among the finalists anyway."""
        return True

    def _share_s(self, budget_s: float, is_start: bool) -> float:
        return budget_s if is_start else super()._share_s(budget_s, is_start)

    def _cutoff(self, is_start: bool, share_s: float, most_s: float = math.inf) -> Cutoff:
        cutoff = super()._cutoff(is_start, share_s, min(most_s, self._own_s))
        return cutoff.model_copy(update={"promising_s": min(cutoff.promising_s, _BRIEF_S * self._solves)})

    def _next(self, budget_s: float) -> tuple[Family, str | None] | None:
        """The obvious starts go first, and the others need not run beyond the budget."""
        if self.spent_s >= (1 if self.best else 2) * budget_s:
            return None
        left = {start: family for family in self.families.values() for start in family.starts_left()}
        start = next((name for name in OBVIOUS if name in left), None)
        return (left[start], start) if start else super()._next(budget_s)


def _best_multigrid(search: Search, most_s: float) -> finals.Candidate | None:
    multigrids = [
        (seconds, trial)
        for trial in search.trials
        if (seconds := trial.result.seconds) and seconds <= most_s
        if {"hypre", "gamg"} & set(search.spec_of(trial).options.values())
    ]
    if not multigrids:
        return None
    seconds, trial = min(multigrids, key=lambda pair: pair[0])
    if trial.chosen is None:
        return finals.Candidate(trial.table["base"], trial.table, seconds, False, False)
    return finals.Candidate("tuned-multigrid", finals.without_unused(trial), seconds, True, False)


@dataclass
class ProgramTuner(Tuner):
    """The reference solution, which only tightens a tolerance here, may take `reference_s`."""

    LEAST_SAMPLES: ClassVar = 1
    CHECKS_OPTIONS: ClassVar = False

    own_s: float
    reference_s: float

    def __post_init__(self) -> None:
        self.plan = self.plan.model_copy(update={"reference_s": self.reference_s})

    def _new_search(self, plan: Plan, journal: optuna.storages.BaseStorage, solves: int) -> Search:
        return ProgramSearch(self.study, plan, self.ranks, journal, solves, own_s=self.own_s)

    def _finalists(self, search: Search) -> list[finals.Candidate]:
        """Return the few that are nearly the fastest, and the best multigrid."""
        starts, tuned = finals.candidates(search)
        if not (fastest := sorted([*starts, *tuned], key=lambda each: each.seconds)[: finals.EACH]):
            return []
        leaders = [each for each in fastest if each.seconds <= finals.IN_REACH * fastest[0].seconds]
        multigrid = _best_multigrid(search, _MAY_CATCH_UP * fastest[0].seconds)
        is_new = multigrid and all(each.table != multigrid.table for each in leaders)
        return [*leaders, multigrid] if multigrid and is_new else leaders
