"""One family's share of the search: its starts, then steps from its best and Optuna's TPE by turns."""

import itertools
import math
import warnings
from collections import Counter
from statistics import median
from typing import Any

import optuna

from harness.base.files import fingerprint
from harness.store.search_summary import Effect, FamilySummary
from harness.studies.spaces import UNCHANGED, Space
from harness.tuning.journal import Trial

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)

# The log seconds of a failure: worse than any time, so that the search learns to keep away.
_FAILED = 20.0
_MAX_REPEATS, _MAX_ASKS = 3, 60


def _score(trial: Trial) -> float:
    return min(math.log(trial.result.seconds), _FAILED) if trial.result.seconds else _FAILED


class Family:
    """`journal` is the family's own study in Optuna's journal, which has the trials that have run.

    `starts` are those of the space's that it is to try.
    """

    def __init__(self, name: str, space: Space, journal: optuna.Study, starts: list[str]) -> None:
        self.starts = starts
        self.name = name
        self.space = space
        self.trials: list[Trial] = []
        self.exhausted = False
        self._journal = journal
        self._axes: dict[str, Any] = {
            axis: optuna.distributions.CategoricalDistribution(list(labels))
            for axis, labels in space.choices().items()
        }
        # Most of what the sampler is asked has been tried already, so it works on a copy in memory.
        self._study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(seed=0, multivariate=True, n_startup_trials=1)
        )
        for stored in journal.trials:
            self._learn(Trial.model_validate(stored.user_attrs), stored)

    @property
    def spent_s(self) -> float:
        return sum(trial.spent_s for trial in self.trials)

    def starts_left(self) -> list[str]:
        tried = [trial.table["base"] for trial in self.trials if trial.chosen is None]
        return [name for name in self.starts if name not in tried]

    def add(self, trial: Trial) -> None:
        stored = optuna.create_trial(
            params=trial.chosen or {},
            distributions=self._axes if trial.chosen else {},
            value=_score(trial),
            user_attrs=trial.model_dump(mode="json"),
        )
        self._journal.add_trial(stored)
        self._learn(trial, stored)

    def _learn(self, trial: Trial, stored: optuna.trial.FrozenTrial) -> None:
        self.trials.append(trial)
        if trial.chosen is not None:
            self._study.add_trial(stored)

    def _ask(self) -> dict[str, str]:
        asked = self._study.ask(self._axes)
        self._study.tell(asked, state=optuna.trial.TrialState.FAIL)  # It comes back through `add`.
        return asked.params

    def _step(self, searched: list[Trial]) -> dict[str, str] | None:
        """Return the best labels so far with one axis changed. Each axis's earlier choices come first."""
        best, tried = min(searched, key=_score).chosen or {}, [trial.chosen for trial in searched]
        changes = sorted(
            (sum(bool(old and old[axis] == label) for old in tried), place, axis, label)
            for axis, values in self._axes.items()
            for place, label in enumerate(values.choices)
        )
        return next(
            (step for *_, axis, label in changes if (step := best | {axis: label}) not in tried), None
        )

    def suggest(self) -> dict[str, str] | None:
        """Return labels that are worth a trial, or None if no more can be found."""
        searched = [trial for trial in self.trials if trial.chosen is not None]
        if self.space.solver is not None and not searched:
            return dict.fromkeys(self._axes, UNCHANGED)
        # A model needs some trials, and a few at random are mostly dear and bad.
        stepping = len(searched) <= len(self._axes) or len(searched) % 2
        if searched and stepping and (step := self._step(searched)):
            return step
        sampler = self._study.sampler
        for attempt in range(_MAX_ASKS if self._axes else 0):
            # TPE keeps to what it knows. Where that is used up, chance goes on.
            self._study.sampler = (
                sampler if attempt < 2 else optuna.samplers.RandomSampler(len(self._study.get_trials(False)))
            )
            chosen, self._study.sampler = self._ask(), sampler
            same = [trial.result.outcome for trial in searched if trial.chosen == chosen]
            if len(same) < _MAX_REPEATS and set(same) <= {"finished"}:
                return chosen
        self.exhausted = True
        return None

    def ranked(self, searched: bool) -> list[tuple[float, Trial]]:
        """Return the starts, or the others, that finished, with their median times, fastest first."""
        same: dict[str, list[Trial]] = {}
        for trial in self.trials:
            if trial.result.outcome == "finished" and (trial.chosen is not None) == searched:
                same.setdefault(fingerprint(trial.table), []).append(trial)
        timed = [(median(trial.result.seconds or 0 for trial in own), own[0]) for own in same.values()]
        return sorted(timed, key=lambda pair: pair[0])

    def effects(self) -> dict[str, Effect]:
        """Return what changing each axis alone did to the time, largest first.

        Optuna's importances will not do: in a settled search, they credit options that PETSc never read.
        """
        found = {}
        for axis in self._axes:
            alike: dict[str, dict[str, list[float]]] = {}
            for trial in self.trials:
                if trial.chosen and trial.result.outcome != "refused":
                    others = alike.setdefault(fingerprint(trial.chosen | {axis: ""}), {})
                    others.setdefault(trial.chosen[axis], []).append(_score(trial))
            pairs = [
                sorted(pair)
                for own in alike.values()
                for pair in itertools.combinations(map(median, own.values()), 2)
            ]
            gaps = [high - low for low, high in pairs if high < _FAILED]
            failures = sum(low < _FAILED == high for low, high in pairs)
            if gaps or failures:
                found[axis] = Effect(factor=math.exp(median(gaps or [0])), pairs=len(gaps), failures=failures)
        return dict(sorted(found.items(), key=lambda item: -item[1].factor))

    def summary(self) -> FamilySummary:
        timed = [*self.ranked(searched=False)[:1], *self.ranked(searched=True)[:1]]
        hopeful = [
            (trial.result.seconds, trial) for trial in self.trials if trial.chosen and trial.result.seconds
        ]
        best = min(self.ranked(searched=True) or hopeful, key=lambda pair: pair[0], default=None)
        return FamilySummary(
            name=self.name,
            outcomes=Counter(trial.result.outcome for trial in self.trials),
            spent_s=self.spent_s,
            best_s=min((seconds for seconds, _ in timed), default=None),
            best=(best and best[1].chosen) or {},
            effects=self.effects(),
        )
