"""Checking chosen solvers in the program itself, against its own: the same solutions, and in less time."""

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harness import noise
from harness.errors import RunError
from harness.launching.processes import how_it_ended
from harness.programs.choices import Choice, for_the_library
from harness.programs.running import Ended, Program
from harness.studies.recordings import ProgramSolver, read_solvers

_MAX_ATTEMPTS, _MAX_ROUNDS = 3, 5
# A run with chosen solvers is stopped at this many times the program's own time, and these seconds besides.
_PATIENCE, _GRACE_S = 2, 5


class Run(NamedTuple):
    """By their keys: the solvers with their calls, and their last solutions."""

    ended: Ended
    solvers: dict[str, ProgramSolver]
    results: dict[str, np.ndarray]


class Checked(NamedTuple):
    """`gain` is the program's own time over that with the `choices`. With none, `why_not` says why."""

    choices: list[Choice]
    own: list[Run]
    tuned: list[Run]
    gain: noise.Ratio | None = None
    difference: float = 0.0
    why_not: str = ""


def _results(folder: Path) -> dict[str, np.ndarray]:
    """The entries are sorted, because a mesh's partition, and so their order, can differ between runs."""
    parts: dict[str, list[np.ndarray]] = {}
    for path in folder.glob("*.result"):
        key, _, values = path.read_bytes().partition(b"\n")
        parts.setdefault(key.decode(errors="replace"), []).append(np.frombuffer(values))
    return {key: np.sort(np.concatenate(own)) for key, own in parts.items()}


def difference(first: Run, second: Run) -> float:
    """Return the largest relative difference between two runs' last solutions."""
    if {key: len(x) for key, x in first.results.items()} != {
        key: len(x) for key, x in second.results.items()
    }:
        return math.inf
    pairs = ((x, second.results[key]) for key, x in first.results.items())
    found = [float(np.linalg.norm(x - y) / (np.linalg.norm(x) or 1)) for x, y in pairs]
    return math.inf if any(map(math.isnan, found)) else max(found, default=math.inf)


def _gain(own: Sequence[Run], tuned: Sequence[Run]) -> noise.Ratio:
    times = ([run.ended.seconds for run in runs] for runs in (own, tuned))
    return noise.ratio(*(noise.Samples(each, dict(enumerate(each))) for each in times))


class Checker:
    """Solutions may differ by `tolerance`. The runs' output is kept in `folder`, and `say` hears of each."""

    def __init__(self, program: Program, folder: Path, tolerance: float, say: Callable[[str], None]) -> None:
        self._program = program
        self._folder = folder
        self._tolerance = tolerance
        self._say = say
        self._own: list[Run] = []
        self._count = 0

    def _run(self, choices: Sequence[Choice]) -> Run:
        self._count += 1
        path = self._folder / f"{self._count}-{'tuned' if choices else 'own'}.log"
        limit_s = _PATIENCE * self._own[0].ended.seconds + _GRACE_S if choices else None
        with tempfile.TemporaryDirectory(dir=self._folder) as log, path.open("wb") as output:
            ended = self._program.run({"log": log} | for_the_library(choices), output, limit_s)
            solvers = {solver.settings.key: solver for solver in read_solvers(Path(log))}
            run = Run(ended, solvers, _results(Path(log)))
        self._say(
            f"the program took {ended.seconds:.3g} s with {'the chosen' if choices else 'its own'} solvers"
        )
        if not choices and ended.status:
            raise RunError(
                f"the program failed with its own solvers: {how_it_ended(ended.status)}. See {path}."
            )
        return run

    def _has_the_same_results(self, run: Run) -> bool:
        """A program whose own runs differ, as with random numbers, cannot be held to more than that."""
        if (found := difference(self._own[0], run)) > self._tolerance and len(self._own) == 1:
            self._own.append(self._run(()))
        scatter = max((difference(self._own[0], other) for other in self._own[1:]), default=0)
        return found < math.inf and found <= max(self._tolerance, min(3 * scatter, 0.1))

    def _faults(self, run: Run, choices: Sequence[Choice]) -> dict[str, str]:
        """Return what was wrong with each choice that cannot stay."""
        keys, own = [each.key for each in choices], self._own[0]
        if run.ended.status != 0:
            ending = how_it_ended(run.ended.status) if run.ended.status else "it took twice its own time"
            return dict.fromkeys(keys, f"the program did not finish: {ending}")
        faults = {}
        for key in keys:
            if key not in run.solvers or key not in own.solvers:
                faults[key] = "the program's solvers differ from run to run"
            elif not all(call.replaced for call in run.solvers[key].calls):
                faults[key] = "the chosen solver failed on some system"
            elif run.solvers[key].seconds >= own.solvers[key].seconds:
                faults[key] = "the chosen solver was no faster in the program"
        if faults or self._has_the_same_results(run):
            return faults
        return dict.fromkeys(keys, f"the final solutions differed by {difference(own, run):.2g}")

    def _timed(self, choices: list[Choice], first: Run) -> Checked:
        """Run both in turns until the gain is beyond the noise, or has no hope of that."""
        own, tuned = self._own, [first]
        for rounds in range(2, _MAX_ROUNDS + 1):
            turns: list[tuple[list[Run], Sequence[Choice]]] = [(own, ()), (tuned, choices)]
            for runs, chosen in turns if rounds % 2 else reversed(turns):
                if len(runs) < rounds:
                    runs.append(self._run(chosen))
            if tuned[-1].ended.status is None:
                why_not = (
                    "one run with the chosen solvers took twice its own time. If the machine was busy, "
                    "try again"
                )
                return Checked([], own, tuned, why_not=why_not)
            if tuned[-1].ended.status or not self._has_the_same_results(tuned[-1]):
                return Checked([], own, tuned, why_not="the chosen solvers did not work in every run")
            if (gain := _gain(own, tuned)).is_a_loss():
                return Checked(choices, own, tuned, gain, difference(own[0], first))
            if gain.value < noise.SMALLEST_DIFFERENCE:
                break
        return Checked([], own, tuned, why_not="the whole program was not faster beyond the noise")

    def check(self, candidates: Mapping[str, Sequence[Choice]]) -> Checked:
        """`candidates` has each solver's choices, with the best first. One that is at fault gives way."""
        left = {key: list(own) for key, own in candidates.items() if own}
        why_not = "no other solver was accurate enough on every recorded system, in the time given"
        for _ in range(_MAX_ATTEMPTS):
            if not (choices := [own[0] for own in left.values() if own]):
                break
            self._own = self._own or [self._run(())]
            if not (faults := self._faults(run := self._run(choices), choices)):
                return self._timed(choices, run)
            for key, why_not in faults.items():
                failed = left[key].pop(0)
                self._say(f"{failed.name}: {why_not}")
                # The sample can flatter a lagged preconditioner. Otherwise the rest are slower still.
                if failed.is_lagged or "no faster" in why_not:
                    left[key] = [each for each in left[key] if failed.is_lagged and not each.is_lagged]
        return Checked([], self._own, [], why_not=why_not)
