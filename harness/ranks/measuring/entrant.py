"""One solver in a race: its warm-up and checks, and then a sample a round."""

import math
from collections.abc import Iterable
from typing import Any

from harness.launching.sampling import Tally
from harness.ranks.krylov.base import Solver
from harness.ranks.krylov.build import options_of
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.measuring.bench import Bench, Entry
from harness.ranks.measuring.plateau import stages
from harness.ranks.measuring.reference import Reference
from harness.ranks.measuring.trial import Times, Trial
from harness.ranks.parallel import memory
from harness.ranks.parallel.event_log import event_log
from harness.ranks.parallel.traffic import traffic
from harness.ranks.problems.system import System
from harness.store.records import Solve, Stage, waited_too_long

_RETAKES = 2
# A run this short feels what the solver before it left in the caches, so its sample is the median of three.
_SHORT_S, _SHORT_RUNS = 5e-3, 3


def _finite(values: Iterable[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def _disturbed(times: Times) -> bool:
    return waited_too_long(times.waited_s, times.total_s)


class Entrant:
    """It adds to its entry's record, which may hold the samples of an interrupted run."""

    def __init__(self, entry: Entry, system: System, bench: Bench) -> None:
        self.entry, self._bench, self._case = entry, bench, entry.record.case
        self._trial = Trial(self._case, system, bench.trace)

    @property
    def _solve(self) -> Solve:
        assert self.entry.record.solve
        return self.entry.record.solve

    def qualify(self, round_: int, reference: Reference | None) -> None:
        """Warm up, take the first sample, and store all that need be found only once."""
        case, trial, record, built = self._case, self._trial, self.entry.record, dict[str, Any]()
        before = memory.peak_mb(trial.system.comm)
        with options_of(case.solver_spec) as options:
            # The warm-up: the whole set-up, and one pass through the loop.
            trial.run(max_it=1, inspect=lambda solver: built.update(solver.description()))
            solver, stop = trial.run(case.max_it)
            peak, first, norm = memory.peak_mb(trial.system.comm), trial.times, trial.residual().norm()
            converged = trial.passes(norm)
            earlier = (
                record.solve.model_dump(include=set(Solve.SAMPLES)) if record.solve and converged else {}
            )
            record.solve = Solve(**self._outcome(solver, stop, norm, reference), **built, **earlier)
            record.solve.traffic = traffic(trial.system.comm, trial.counts, record.solve.view)
            # A failure's time is not compared, so it is not worth repeating.
            self._add(self._best_of([first]) if converged else first, round_)
            if case.log_events:
                trial.run(
                    case.max_it,
                    event_log(trial.system.comm, self._bench.store.attachment(record.key, ".log")),
                )
            record.options, record.unused_options = options.resolved, options.unused()
        record.solve.assembly_s = trial.system.assembly_samples(case)
        if case.save_solution and converged:
            stem = self._bench.store.attachment(record.key, "")
            stem.parent.mkdir(exist_ok=True)
            trial.system.save_solution(trial.x, stem)
        if converged:
            self._find_plateau()
        record.peak_memory_mb, record.solve.memory_mb = peak, peak - before
        record.status, record.message = ("converged", "") if converged else ("not-converged", self._why(stop))

    def _find_plateau(self) -> None:
        solve, trial = self._solve, self._trial
        if solve.exact_error is None or solve.residual is None or not solve.rhs_norm or solve.iterations < 2:
            return
        final = Stage(
            iterations=solve.iterations,
            relative_residual=solve.residual / solve.rhs_norm,
            exact_error=solve.exact_error,
        )
        with options_of(self._case.solver_spec):
            trial.run(
                max_it=1, inspect=lambda solver: solve.stages.extend(stages(solver, trial.system, final))
            )

    def _outcome(
        self, solver: Solver, stop: StoppingTest, norm: float, reference: Reference | None
    ) -> dict[str, Any]:
        trial = self._trial
        figures = {"residual": norm, "rhs_norm": trial.rhs_norm, "backward_error": trial.backward_error()}
        if (exact_error := trial.system.exact_error(trial.x)) is not None:
            figures["exact_error"] = exact_error
        if reference:
            figures |= {"error": reference.error(trial.x), "reference_error": reference.uncertainty}
        return dict(zip(figures, _finite(figures.values()), strict=True)) | {
            "iterations": stop.iterations,
            "inner_iterations": solver.inner_iterations,
            "refinements": solver.refinements,
            "riesz_solves": solver.riesz_solves,
            "reason": stop.reason_name(),
            "history": _finite(stop.norms),
            "history_t": _finite(stop.t_norms),
            "history_s": stop.seconds,
        }

    def _why(self, stop: StoppingTest) -> str:
        if stop.reason > 0:
            return "the recomputed residual is above the tolerance"
        if stop.iterations >= self._case.max_it:
            return f"reached the limit of {self._case.max_it} iterations"
        return f"PETSc: {stop.reason_name()}"

    def sample(self, round_: int) -> None:
        with options_of(self._case.solver_spec):
            self._add(self._best_of([self._run()]), round_)

    def _run(self) -> Times:
        self._trial.run(self._case.max_it)
        return self._trial.times

    def _best_of(self, runs: list[Times]) -> Times:
        """Run again while a run is short or disturbed, and return the sample that stands for them all."""
        if self._bench.shares_cores:
            return runs[0]
        hopeless = self._solve.disturbed()[-2:] == [True, True]
        retakes = (
            0 if hopeless or not self._bench.has_time(self.entry, _RETAKES * runs[0].total_s) else _RETAKES
        )
        while True:
            clean = sorted((run for run in runs if not _disturbed(run)), key=lambda run: run.total_s)
            if clean and (clean[0].total_s > _SHORT_S or len(clean) >= _SHORT_RUNS):
                break
            if len(runs) - len(clean) > retakes:
                break
            runs.append(self._run())
        return clean[(len(clean) - 1) // 2] if clean else min(runs, key=lambda run: run.waited_s)

    def _add(self, times: Times, round_: int) -> None:
        solve = self._solve
        solve.setup_s.append(times.setup_s)
        solve.solve_s.append(times.solve_s)
        solve.rounds.append(round_)
        if (
            not self._bench.shares_cores
        ):  # There the ranks wait for each other, and the record says so already.
            solve.waited_s.append(times.waited_s)

    def tally(self) -> Tally:
        affordable = self._bench.has_time(self.entry, 0) and not self._bench.shares_cores
        spare = (self._case.budget or 0) - self.entry.sampling_s if affordable else 0.0
        return Tally(self._case, self._solve.samples(), spare)
