"""One family's share of the search: its starts, then steps from its best and Optuna's TPE by turns."""

import itertools
import math
import warnings
from statistics import median
from typing import Any

import optuna

from harness.files import fingerprint
from harness.store.tuning import Effect
from harness.studies.spaces import UNCHANGED, Space
from harness.tuning.journal import Entry

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)

# The log seconds of a failure: worse than any time, so that the search learns to keep away.
_FAILED = 20.0
_MAX_REPEATS, _MAX_ASKS = 3, 60


def _score(entry: Entry) -> float:
    return min(math.log(entry.result.seconds), _FAILED) if entry.result.seconds else _FAILED


class Family:
    def __init__(self, name: str, space: Space) -> None:
        self.name, self.space, self.entries, self.exhausted = name, space, list[Entry](), False
        self._axes: dict[str, Any] = {
            axis: optuna.distributions.CategoricalDistribution(list(labels))
            for axis, labels in space.choices().items()
        }
        sampler = optuna.samplers.TPESampler(seed=0, multivariate=True, n_startup_trials=1)
        self._study = optuna.create_study(sampler=sampler)

    @property
    def spent_s(self) -> float:
        return sum(entry.spent_s for entry in self.entries)

    def starts_left(self) -> list[str]:
        tried = [entry.table["base"] for entry in self.entries if entry.chosen is None]
        return [name for name in self.space.start or () if name not in tried]

    def learn(self, entry: Entry) -> None:
        self.entries.append(entry)
        if entry.chosen is not None:
            self._study.add_trial(
                optuna.create_trial(params=entry.chosen, distributions=self._axes, value=_score(entry))
            )

    def _ask(self) -> dict[str, str]:
        trial = self._study.ask(self._axes)
        self._study.tell(trial, state=optuna.trial.TrialState.FAIL)  # It comes back through `learn`.
        return trial.params

    def _step(self, searched: list[Entry]) -> dict[str, str] | None:
        """Return the best labels so far with one axis changed. Each axis's earlier choices come first."""
        best, tried = min(searched, key=_score).chosen or {}, [entry.chosen for entry in searched]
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
        searched = [entry for entry in self.entries if entry.chosen is not None]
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
            same = [entry.result.outcome for entry in searched if entry.chosen == chosen]
            if len(same) < _MAX_REPEATS and set(same) <= {"finished"}:
                return chosen
        self.exhausted = True
        return None

    def ranked(self, searched: bool) -> list[tuple[float, Entry]]:
        """Return the starts, or the others, that finished, with their median times, fastest first."""
        same: dict[str, list[Entry]] = {}
        for entry in self.entries:
            if entry.result.outcome == "finished" and (entry.chosen is not None) == searched:
                same.setdefault(fingerprint(entry.table), []).append(entry)
        timed = [(median(entry.result.seconds or 0 for entry in own), own[0]) for own in same.values()]
        return sorted(timed, key=lambda pair: pair[0])

    def effects(self) -> dict[str, Effect]:
        """Return what changing each axis alone did to the time, largest first.

        Optuna's importances will not do: in a settled search, they credit options that PETSc never read.
        """
        found = {}
        for axis in self._axes:
            alike: dict[str, dict[str, list[float]]] = {}
            for entry in self.entries:
                if entry.chosen and entry.result.outcome != "refused":
                    others = alike.setdefault(fingerprint(entry.chosen | {axis: ""}), {})
                    others.setdefault(entry.chosen[axis], []).append(_score(entry))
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
