"""Checking chosen solvers in the program itself, against its own: the same results, and in less time."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from harness.base.errors import RunError
from harness.base.output import Output
from harness.formats.recording import ProgramSolver, read_solvers
from harness.launching.processes import how_it_ended
from harness.store import noise
from normalbench.programs.choices import Choice, for_the_library
from normalbench.programs.private_files import private_settings
from normalbench.programs.results import Results, ResultSource, differences, read_results
from normalbench.programs.running import Ended, Program

RUNS = "runs"
_MAX_ATTEMPTS, _MAX_ROUNDS = 5, 5
# A run with chosen solvers is stopped at this many times the program's own time, and these seconds besides.
_PATIENCE, _GRACE_S = 2, 5
# Once a choice has worked, another is stopped at this many times its time, and is run only if it may be
# faster by the second factor.
_BEHIND, _WORTH_A_RUN = 1.3, 1.15
_TOO_SLOW = "a run with the chosen solvers was stopped after more than twice the program's own time"


class Entry(NamedTuple):
    """A choice that may be tried. Its solves should take at least `expected_s`, if that is known.

    `scale` is its time in the real run over that in this one.
    """

    choice: Choice
    expected_s: float | None = None
    scale: float = 1.0


class _Leader(NamedTuple):
    """An entry that has worked. Its solves would take `real_s` in the real run."""

    entry: Entry
    real_s: float


class ProgramRun(NamedTuple):
    """`solvers` are by their keys, and `output` is the file with all that the program printed."""

    ended: Ended
    solvers: dict[str, ProgramSolver]
    results: Results
    output: Path


class Checked(NamedTuple):
    """`gain` is the program's own time over that with the `choices`. With none, `why_not` says why."""

    choices: list[Choice]
    own: list[ProgramRun]
    tuned: list[ProgramRun]
    gain: noise.Ratio | None = None
    difference: float = 0.0
    why_not: str = ""


class _Fault(NamedTuple):
    why: str
    is_slow: bool = False


class _NotRepeatableError(Exception):
    """The program's own runs differ by more than a choice may."""


def linear_seconds(runs: Sequence[ProgramRun]) -> float:
    """Return the time of all the program's linear solves, as the median over the runs."""
    return median(sum(each.seconds for each in run.solvers.values()) for run in runs)


def _gain(own: Sequence[ProgramRun], tuned: Sequence[ProgramRun]) -> noise.Ratio:
    times = ([run.ended.seconds for run in runs] for runs in (own, tuned))
    return noise.ratio(*(noise.Samples(each, dict(enumerate(each))) for each in times))


def _fault_in_calls(own: ProgramSolver | None, tuned: ProgramSolver | None) -> _Fault | None:
    if not (own and tuned):
        return _Fault("the program's solvers differ from run to run")
    if any(call.fell_back for call in tuned.calls):
        return _Fault("the chosen solver failed on some system")
    if not any(call.replaced for call in tuned.calls):
        return _Fault(f"no solve could be replaced: {tuned.calls[-1].obstacle}", is_slow=True)
    if tuned.seconds >= own.seconds:
        return _Fault("the chosen solver was no faster in the program", is_slow=True)
    return None


def _in_order(entries: Sequence[Entry]) -> list[Entry]:
    """The best of the search comes first, so that it sets a limit for those of which nothing is known."""
    usable = [each for each in entries if each.scale < math.inf]
    known = sorted((each for each in usable if each.expected_s), key=lambda e: (e.expected_s or 0) * e.scale)
    return known[:1] + [each for each in usable if not each.expected_s] + known[1:]


def _still_hopeful(
    left: list[Entry], tried: Entry, fault: _Fault | None, leader: _Leader | None
) -> list[Entry]:
    """The sample can flatter a lagged preconditioner. After any other, the search has none faster."""
    settles_the_search = tried.expected_s and not tried.choice.is_lagged and (not fault or fault.is_slow)

    def is_hopeful(each: Entry) -> bool:
        if not each.expected_s:
            return True
        if settles_the_search or (each.choice.is_lagged and tried.choice.is_lagged and tried.expected_s):
            return False
        return not leader or _WORTH_A_RUN * each.expected_s * each.scale < leader.real_s

    return list(filter(is_hopeful, left))


class Checker:
    """`tolerances` say, by the solvers' keys, how far their results may differ.

    What the runs print is kept in `output`, and `say` hears of each run. The program took
    `recorded_s` while it was recorded. After the `deadline`, no run begins but those that settle a choice.
    No run changes the user's files.
    """

    def __init__(
        self,
        program: Program,
        output: Output,
        tolerances: Mapping[str, float],
        say: Callable[[str], None],
        recorded_s: float = 0.0,
        deadline: float = math.inf,
    ) -> None:
        self._program = program
        self._output = output
        self._tolerances = tolerances
        self._say = say
        self._own: list[ProgramRun] = []
        self._unordered: set[ResultSource] = set()
        self._count = 0
        self._recorded_s = recorded_s
        self._deadline = deadline

    def _run(self, choices: Sequence[Choice], most_s: float = math.inf, options: str = "") -> ProgramRun:
        """Run the program with the choices under `apply`, or else with these PETSc options, or as it is."""
        self._count += 1
        is_own, environment = not (choices or options), dict(self._program.environment)
        name = f"{RUNS}/{self._count}-{'own' if is_own else 'tuned'}.log"
        path = self._output.root / name
        limit_s = None if is_own else min(_PATIENCE * self._own[0].ended.seconds + _GRACE_S, most_s)
        if options:
            environment["PETSC_OPTIONS"] = f"{environment.get('PETSC_OPTIONS', '')} {options}"
        with (
            self._output.scratch() as log,
            self._output.scratch() as copy,
            self._output.log(name) as output,
        ):
            settings = {"log": str(log)} | for_the_library(choices) | private_settings(copy, log, environment)
            ended = self._program._replace(environment=environment).run(settings, output, limit_s)
            solvers = {solver.settings.key: solver for solver in read_solvers(log)}
            results = read_results(log) if ended.status == 0 else {}
        whose = "its own" if is_own else "the chosen"
        ending = "was stopped after" if ended.status is None else "took"
        self._say(
            f"the program {ending} {ended.seconds:.3g} s with {whose} solvers{' as options' * bool(options)}"
        )
        if is_own and ended.status:
            raise RunError(
                f"the program failed with its own solvers: {how_it_ended(ended.status)}. See {path}."
            )
        return ProgramRun(ended, solvers, results, path)

    def _differences(self, run: ProgramRun) -> dict[ResultSource, float]:
        return differences(self._own[0].results, run.results, self._unordered)

    def _beyond_tolerance(self, run: ProgramRun) -> dict[ResultSource, float]:
        found = self._differences(run).items()
        return {source: value for source, value in found if value > self._tolerances.get(source.key, 0)}

    def _describe(self, source: ResultSource, difference: float) -> str:
        solver = self._own[0].solvers.get(source.key)
        name = solver.name if solver else "a solver"
        result = f"a solution of {name}"
        if source.kind != "KSP":
            result = f"a result of the {source.kind} around {name}"
        if difference == math.inf:
            return f"{result} was missing, was not finite or had another size"
        return f"{result} differed by {difference:.2g}, and may by {self._tolerances.get(source.key, 0):.2g}"

    def _changed_results(self, run: ProgramRun) -> dict[ResultSource, float]:
        """Return the results that the chosen solvers have changed, and not the program's own variation."""
        if not self._beyond_tolerance(run):
            return {}
        if len(self._own) == 1:
            self._own.append(self._run(()))
        for other in self._own[1:]:
            # A mesh's partition, and so the order of the unknowns, can differ between runs.
            reordered = set(self._beyond_tolerance(other))
            self._unordered |= reordered
            for source, difference in self._beyond_tolerance(other).items():
                raise _NotRepeatableError(self._describe(source, difference))
            if reordered:
                self._say(
                    "the program's own runs order the unknowns differently, so they are compared sorted."
                )
        return self._beyond_tolerance(run)

    def _faults(self, run: ProgramRun, choices: Sequence[Choice]) -> dict[str, _Fault]:
        """Return what was wrong with each choice that cannot stay."""
        keys = [each.key for each in choices]
        if run.ended.status is None:
            return dict.fromkeys(keys, _Fault(_TOO_SLOW))
        if run.ended.status:
            ending = how_it_ended(run.ended.status)
            return dict.fromkeys(keys, _Fault(f"the program failed with the chosen solvers: {ending}"))
        in_calls = {key: _fault_in_calls(self._own[0].solvers.get(key), run.solvers.get(key)) for key in keys}
        if faults := {key: fault for key, fault in in_calls.items() if fault}:
            return faults
        if not self._own[0].results:
            return dict.fromkeys(keys, _Fault("the program ends without letting its results be saved"))
        changed = {
            source.key: _Fault(self._describe(source, difference))
            for source, difference in self._changed_results(run).items()
        }
        # If only other solvers' results have changed, any of the choices may be the cause.
        of_chosen = {key: changed[key] for key in keys if key in changed}
        return of_chosen or ({key: next(iter(changed.values())) for key in keys} if changed else {})

    def _timed(self, choices: list[Choice], first: ProgramRun) -> Checked:
        """Run both in turns until the gain is beyond the noise, or has no hope of that."""
        own, tuned = self._own, [first]
        # A wide gap needs no further run of the program's own, since the recording was one.
        own_s = min(own[0].ended.seconds, self._recorded_s)
        if own_s > noise.DRIFT * first.ended.seconds:
            tuned.append(second := self._run(choices))
            least = own_s / max(first.ended.seconds, second.ended.seconds)
            if least > noise.DRIFT and not self._faults(second, choices):
                value = own[0].ended.seconds / median(run.ended.seconds for run in tuned)
                gain = noise.Ratio(value, None, least, bounded=True)
                return Checked(choices, own, tuned, gain, max(self._differences(first).values()))
        for rounds in range(2, _MAX_ROUNDS + 1):
            turns: list[tuple[list[ProgramRun], Sequence[Choice]]] = [(own, ()), (tuned, choices)]
            for runs, chosen in turns if rounds % 2 else reversed(turns):
                if len(runs) < rounds:
                    runs.append(self._run(chosen))
            if tuned[-1].ended.status is None:
                return Checked([], own, tuned, why_not=f"{_TOO_SLOW}. If the machine was busy, try again")
            if tuned[-1].ended.status or self._changed_results(tuned[-1]):
                return Checked([], own, tuned, why_not="the chosen solvers did not work in every run")
            if (gain := _gain(own, tuned)).is_a_loss():
                return Checked(choices, own, tuned, gain, max(self._differences(first).values()))
            if gain.value < noise.SMALLEST_DIFFERENCE or time.monotonic() > self._deadline:
                break
        return Checked([], own, tuned, why_not="the whole program was not faster beyond the noise")

    def _worth_waiting_s(self, trying: Mapping[str, Entry], leaders: Mapping[str, _Leader]) -> float:
        """Return the time after which a run has lost to the leaders."""
        if not trying.keys() <= leaders.keys():
            return math.inf
        own = self._own[0]
        seconds = own.ended.seconds
        for key, leader in leaders.items():
            seconds += leader.real_s / trying.get(key, leader.entry).scale - own.solvers[key].seconds
        return _BEHIND * seconds + 1

    def _try(
        self,
        trying: dict[str, Entry],
        leaders: dict[str, _Leader],
        runs: list[tuple[list[Choice], ProgramRun]],
    ) -> dict[str, _Fault]:
        """Run these beside the other solvers' leaders. If nothing is at fault, the faster ones now lead."""
        entries = {key: each.entry for key, each in leaders.items()} | trying
        choices = [entries[key].choice for key in sorted(entries)]
        run = self._run(choices, most_s := self._worth_waiting_s(trying, leaders))
        if run.ended.status is None and most_s < math.inf:
            return dict.fromkeys(trying, _Fault("it was slower than an earlier choice", is_slow=True))
        if faults := self._faults(run, choices):
            own = {key: fault for key, fault in faults.items() if key in trying}
            return own or dict.fromkeys(trying, next(iter(faults.values())))
        runs.append((choices, run))
        for key, entry in trying.items():
            real_s = run.solvers[key].seconds * entry.scale
            if key not in leaders or real_s < leaders[key].real_s:
                leaders[key] = _Leader(entry, real_s)
        return {}

    def _check(self, left: dict[str, list[Entry]]) -> Checked:
        why_not = "no other solver was faster and accurate enough on every recorded system, in the time given"
        leaders, runs = dict[str, _Leader](), list[tuple[list[Choice], ProgramRun]]()
        for _ in range(_MAX_ATTEMPTS):
            trying = {key: own[0] for key, own in left.items() if own}
            if not trying or (self._own and time.monotonic() > self._deadline):
                break
            self._own = self._own or [self._run(())]
            faults = self._try(trying, leaders, runs)
            for key in faults or trying:  # Where another was at fault, an entry is tried again.
                if fault := faults.get(key):
                    why_not = fault.why
                    self._say(f"{trying[key].choice.name}: {why_not}")
                left[key] = _still_hopeful(left[key][1:], trying[key], fault, leaders.get(key))
        if not (choices := [leaders[key].entry.choice for key in sorted(leaders)]):
            return Checked([], self._own, [], why_not=why_not)
        first = next((run for tried, run in runs if tried == choices), None) or self._run(choices)
        if faults := self._faults(first, choices):
            return Checked([], self._own, [], why_not=next(iter(faults.values())).why)
        checked = self._timed(choices, first)
        ran = [each.as_it_ran(first.solvers[each.key].calls) for each in checked.choices]
        if why := self._why_not_as_options(ran):
            left_out = {"prefix": None, "why_no_prefix": why}
            ran = [each if each.prefix is None else each.model_copy(update=left_out) for each in ran]
        return checked._replace(choices=ran)

    def _why_not_as_options(self, choices: Sequence[Choice]) -> str | None:
        """Run what the options file would have. There the choices have no test and no fallback."""
        if not (options := " ".join(line for each in choices for line in each.option_lines())):
            return None
        own, run = self._own[0], self._run((), options=options)
        if run.ended.status != 0 or len(run.solvers) != len(own.solvers):
            return "without `apply`, the program failed or was too slow with it"
        # A key has the solver's types, which the options have changed.
        keys = dict(zip(run.solvers, own.solvers, strict=True))
        results = {source._replace(key=keys[source.key]): each for source, each in run.results.items()}
        for source, difference in self._beyond_tolerance(run._replace(results=results)).items():
            return f"without `apply`, {self._describe(source, difference)}"
        return None

    def beats(self, checked: Checked, earlier: Sequence[Choice]) -> bool:
        """Say whether the choices that were checked are better than earlier ones, on the program as it is
        now.
        """
        run = self._run(earlier)
        has_failed = any(call.fell_back for solver in run.solvers.values() for call in solver.calls)
        if run.ended.status != 0 or has_failed or self._beyond_tolerance(run):
            return True
        return noise.SMALLEST_DIFFERENCE * linear_seconds(checked.tuned) < linear_seconds([run])

    def check(self, candidates: Mapping[str, Sequence[Entry]]) -> Checked:
        """`candidates` has each solver's entries. Of those that work, the fastest in the real run is kept."""
        try:
            return self._check({key: _in_order(own) for key, own in candidates.items()})
        except _NotRepeatableError as error:
            why_not = (
                f"no choice can be checked: between two of its own runs, {error}. If it draws random "
                "numbers, give them a fixed seed"
            )
            return Checked([], self._own, [], why_not=why_not)
