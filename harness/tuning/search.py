"""The search, which proposes cases to the runner and shares its budget among the families."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import optuna
from pydantic import ValidationError

from harness.base.errors import InputError, RunError
from harness.base.files import fingerprint
from harness.base.wording import percent
from harness.launching.outcomes import Ranks, Refusal, run_job
from harness.launching.plan import Cutoff, Inspection, Job, Plan, Trials
from harness.store.folder import Store
from harness.store.provenance import BUILD
from harness.store.records import FAILED, Record
from harness.store.validity import is_inaccurate
from harness.studies.cases import Case
from harness.studies.default_solvers import holds, meets_its_conditions
from harness.studies.definitions import define_solver
from harness.studies.expand import check_against_problem
from harness.studies.solver_code import SolverCode
from harness.studies.solver_specs import SolverSpec
from harness.studies.spaces import Space
from harness.studies.study import Study
from harness.timing.rules.sampling import projected_s
from harness.tuning.family import Family
from harness.tuning.journal import Result, Trial

# Over the best time so far: where a trial is cut off, and the same for a start, which the finals may need.
_LIMIT, _START_LIMIT = 1.3, 2.0
# A trial hangs if it passes its limit so many times, and these seconds besides.
_PATIENCE, _GRACE_S = 6, 3.0
_OUTCOMES: dict[str, Any] = {"unsuitable": "refused", "stopped": "cut"}
# A start gets a second run even if it is this much over its limit, which may be the cost of a first one.
_COLD_S = 0.1


def _why_failed(record: Record) -> str:
    if record.solve and is_inaccurate(record):
        return f"its solution is off by {percent(record.solve.error or 0)}"
    return record.message


class Search:
    """`plan` has a case for each system, and a scratch folder. A trial's time is their sum."""

    def __init__(
        self, study: Study, plan: Plan, runner: Ranks, journal: optuna.storages.BaseStorage, solves: int
    ) -> None:
        self._study = study
        self._plan = plan
        self._runner = runner
        self._solves = solves
        self._built = self._build_systems()
        self.best: tuple[float, Trial] | None = None
        self.families = {}
        facts = [record.matrix for record in self._built if record.matrix]
        self.structure = facts[0].structure
        started = set[str]()
        for name, space in study.spaces.items():
            if not all(holds(space.when or (), each.traits) for each in facts):
                continue
            starts = [
                start
                for start in space.start or ()
                if start not in started and all(meets_its_conditions(start, each.traits) for each in facts)
            ]
            started.update(starts)
            own = optuna.create_study(
                storage=journal, study_name=f"{name} {self._key(space)}", load_if_exists=True
            )
            self.families[name] = Family(name, space, own, starts)
        for trial in self.trials:
            self._note_if_best(trial)

    def with_solver(self, case: Case, name: str, table: Mapping[str, Any]) -> Case:
        """Return the case with the solver that `table` defines."""
        study = self._study
        spec = (
            study.solvers[table["base"]]
            if set(table) == {"base"}
            else define_solver(table, study.solvers, study.folder)
        )
        spec = spec.fitted(case.problem_spec.provides(), case.ranks)
        return case.model_copy(update={"solver": name, "solver_spec": spec, "definition": ""})

    def _key(self, space: Space) -> str:
        """Hash what a family's trials depend on. Our own code is left out, so that they outlast a release."""
        origin = self._built[0].provenance
        conditions = [origin.machine_id(), origin.threads, origin.ambient_options, self._solves]
        systems = [
            [
                each.system_id(),
                each.case.test,
                each.case.ranks,
                *([each.contents.vectors] if each.contents else []),
            ]
            for each in self._built
        ]
        named = [*(space.start or ()), *((space.solver or {}).get(key) for key in ("base", "p"))]
        solvers = [spec.identity() for name, spec in self._study.solvers.items() if name in named]
        own = [conditions, systems, space.model_dump(mode="json", exclude={"when"}), solvers]
        return fingerprint([*own, *self._user_code(space), *filter(None, [origin.versions.get(BUILD)])])

    def _user_code(self, space: Space) -> list[dict[str, str]]:
        """Return the hashes of the user's own files that the family's solvers name."""
        tables: list[Mapping[str, Any]] = [{"base": start} for start in space.start or ()]
        if space.solver:
            tables += [
                space.solver,
                *(space.table({axis: label}) for axis, labels in space.choices().items() for label in labels),
            ]
        found: list[dict[str, str]] = []
        for table in tables:
            with suppress(InputError, ValidationError):  # Its trials will be refused.
                hashes = SolverCode(self.with_solver(self._plan.cases[0], "", table)).hashes()
                found += [hashes] if hashes and hashes not in found else []
        return found

    @property
    def trials(self) -> list[Trial]:
        return [trial for family in self.families.values() for trial in family.trials]

    @property
    def spent_s(self) -> float:
        return sum(family.spent_s for family in self.families.values())

    def add(self, trial: Trial) -> None:
        self.families[trial.family].add(trial)
        self._note_if_best(trial)

    def spec_of(self, trial: Trial) -> SolverSpec:
        return self.with_solver(self._plan.cases[0], "", trial.table).solver_spec

    def is_direct(self, trial: Trial) -> bool:
        return self.spec_of(trial).is_direct()

    def _sets_the_limit(self, trial: Trial) -> bool:
        """A direct solver sets no limit, or no iterative one would be found where it wins."""
        return not self.is_direct(trial)

    def _note_if_best(self, trial: Trial) -> None:
        seconds = trial.result.seconds or 0
        if trial.result.outcome == "finished" and seconds < self._best_s and self._sets_the_limit(trial):
            self.best = seconds, trial

    @property
    def _best_s(self) -> float:
        return self.best[0] if self.best else math.inf

    def _record_of(self, job: Job) -> Record:
        """Run a job of one case. Raise InputError if the ranks refuse it."""
        (outcome,) = run_job(self._runner, job)
        if isinstance(outcome, Refusal):
            raise InputError(outcome.reason)
        assert outcome
        Store(job.out).path(outcome.case.kind, outcome.key).unlink()
        return outcome

    def _measure(self, case: Case, cutoff: Cutoff, timeout: float) -> Record:
        once = case.model_copy(update={"repeat": 1, "precision": None})
        return self._record_of(Trials.like(self._plan, cases=[once], cutoff=cutoff, timeout=timeout))

    def _build_systems(self) -> list[Record]:
        """Start the ranks and have them build the systems, so that no trial's time limit includes that."""
        records = [self._record_of(Inspection.like(self._plan, cases=[case])) for case in self._plan.cases]
        for record in (each for each in records if each.status in FAILED):
            raise (InputError if record.traceback else RunError)(f"the problem crashed: {record.message}")
        return records

    def _time(self, table: dict[str, Any], cutoff: Cutoff, timeout: float) -> Result:
        """Add up a solver's times on the systems. After a cut-off, the rest are estimated by size."""
        seconds, unused = 0.0, list[set[str]]()
        sizes = [record.dofs or 1 for record in self._built]
        for place, base in enumerate(self._plan.cases, 1):
            case = self.with_solver(base, "this solver", table)
            check_against_problem(case, case.problem_spec.provides(), None)
            left = {name: max(getattr(cutoff, name) - seconds, 1e-3) for name in ("limit_s", "promising_s")}
            record = self._measure(case, cutoff.model_copy(update=left), timeout)
            if (own_s := projected_s(record, self._solves)) is None:
                return Result(
                    outcome=_OUTCOMES.get(record.status, "failed"),
                    message=_why_failed(record),
                )
            seconds += own_s
            if record.status != "converged":
                return Result(outcome="cut", seconds=seconds * sum(sizes) / sum(sizes[:place]))
            unused.append(set(record.unused_options))
        return Result(outcome="finished", seconds=seconds, unused=sorted(set.intersection(*unused)))

    def _share_s(self, budget_s: float, is_start: bool) -> float:
        """Return the part of the budget that one trial may use up."""
        return budget_s / max(1, sum(bool(family.space.vary) for family in self.families.values()))

    def _cutoff(self, is_start: bool, share_s: float, most_s: float = math.inf) -> Cutoff:
        limit_s = (_START_LIMIT if is_start else _LIMIT) * self._best_s
        limit_s = min(limit_s, self._solves * share_s / 2, _LIMIT * most_s + _COLD_S)
        promising_s = limit_s + _COLD_S if is_start else min(limit_s, 1.1 * self._best_s)
        return Cutoff(solves=self._solves, limit_s=limit_s, promising_s=promising_s, interrupt=is_start)

    def _try(self, table: dict[str, Any], is_start: bool, share_s: float) -> Result:
        cutoff = self._cutoff(is_start, share_s)
        try:
            return self._time(table, cutoff, _GRACE_S + min(_PATIENCE * cutoff.limit_s, share_s))
        except (InputError, ValidationError) as error:
            return Result(outcome="refused", message=str(error))

    def _next(self, budget_s: float) -> tuple[Family, str | None] | None:
        """The starts come first, a family at a time, and then whoever has had the least time."""
        if waiting := [family for family in self.families.values() if family.starts_left()]:
            family = min(waiting, key=lambda family: len(family.trials))
            return family, family.starts_left()[0]
        going = [family for family in self.families.values() if not family.exhausted]
        return (
            (min(going, key=lambda family: family.spent_s), None)
            if going and self.spent_s < budget_s
            else None
        )

    def run(self, budget_s: float, listener: Callable[[Trial], None]) -> None:
        while turn := self._next(budget_s):
            family, start = turn
            began = time.monotonic()
            if (chosen := None if start else family.suggest()) is None and not start:
                continue
            table = {"base": start} if chosen is None else family.space.table(chosen)
            result = self._try(table, bool(start), self._share_s(budget_s, bool(start)))
            if not self._runner.has_ranks:  # The time to restart them counts against this family's budget.
                self._build_systems()
            trial = Trial(
                family=family.name,
                table=table,
                chosen=chosen,
                result=result,
                spent_s=time.monotonic() - began,
            )
            self.add(trial)
            listener(trial)
