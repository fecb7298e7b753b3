"""Sharing a budget equally among the families, and cutting off the trials that cannot win."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError

from harness.errors import InputError
from harness.studies.cases import Case
from harness.studies.definitions import define_solver
from harness.studies.expand import check_against_problem
from harness.studies.solver_specs import SolverSpec
from harness.studies.study import Study
from harness.tuning.family import Family
from harness.tuning.journal import Entry, Journal
from harness.tuning.messages import Order, Result
from harness.tuning.runner import Runner

# Over the best time so far: where a trial is cut off, and the same for a start, which the finals may need.
_LIMIT, _START_LIMIT = 1.3, 2.5
# A trial hangs if it passes its limit so many times, and these seconds besides.
_PATIENCE, _GRACE_S = 6, 4.0


def entered(case: Case, name: str, table: Mapping[str, Any], solvers: Mapping[str, SolverSpec]) -> Case:
    """Return the case with the solver that `table` defines."""
    spec = solvers[table["base"]] if set(table) == {"base"} else define_solver(table, solvers)
    return case.model_copy(
        update={"solver": name, "solver_spec": spec.fitted(case.problem_spec.provides(), case.ranks)}
    )


class Search:
    def __init__(self, study: Study, case: Case, runner: Runner, journal: Journal, solves: int) -> None:
        self._solvers, self._case, self._runner, self._journal, self._solves = (
            study.solvers,
            case,
            runner,
            journal,
            solves,
        )
        self.families = {name: Family(name, space) for name, space in study.spaces.items()}
        self.best: tuple[float, Entry] | None = None
        for entry in journal.entries:
            self._learn(entry)

    @property
    def spent_s(self) -> float:
        return sum(family.spent_s for family in self.families.values())

    def is_direct(self, entry: Entry) -> bool:
        return (
            entered(self._case, "", entry.table, self._solvers).solver_spec.options.get("ksp_type")
            == "preonly"
        )

    def _learn(self, entry: Entry) -> None:
        """A direct solver sets no pace, or no iterative one would be found where it wins."""
        self.families[entry.family].learn(entry)
        seconds = entry.result.seconds or 0
        if entry.result.outcome == "finished" and not self.is_direct(entry) and seconds < self._pace:
            self.best = seconds, entry

    @property
    def _pace(self) -> float:
        return self.best[0] if self.best else math.inf

    def _try(self, table: dict[str, Any], is_start: bool, share_s: float) -> Result:
        try:
            case = entered(self._case, "this solver", table, self._solvers)
            check_against_problem(case, case.problem_spec.provides(), None)
        except (InputError, ValidationError) as error:
            return Result(outcome="refused", message=str(error))
        limit = min((_START_LIMIT if is_start else _LIMIT) * self._pace, self._solves * share_s / 2)
        order = Order(
            spec=case.solver_spec,
            limit_s=limit,
            again_s=10 * limit if is_start else min(limit, 1.1 * self._pace),
        )
        return self._runner.run(order, _GRACE_S + min(_PATIENCE * limit, share_s))

    def _next(self, budget_s: float) -> tuple[Family, str | None] | None:
        """The starts come first, a family at a time, and then whoever has had the least time."""
        if waiting := [family for family in self.families.values() if family.starts_left()]:
            family = min(waiting, key=lambda family: len(family.entries))
            return family, family.starts_left()[0]
        going = [family for family in self.families.values() if not family.exhausted]
        return (
            (min(going, key=lambda family: family.spent_s), None)
            if going and self.spent_s < budget_s
            else None
        )

    def run(self, budget_s: float, heard: Callable[[Entry], None]) -> None:
        share_s = budget_s / max(1, sum(bool(family.space.vary) for family in self.families.values()))
        while turn := self._next(budget_s):
            (family, start), began = turn, time.monotonic()
            if (chosen := None if start else family.suggest()) is None and not start:
                continue
            table = {"base": start} if chosen is None else family.space.table(chosen)
            result = self._try(table, bool(start), share_s)
            self._runner.revive()  # The family whose trial ended the ranks pays for the new ones.
            entry = Entry(
                family=family.name,
                table=table,
                chosen=chosen,
                result=result,
                spent_s=time.monotonic() - began,
            )
            self._journal.add(entry)
            self._learn(entry)
            heard(entry)
