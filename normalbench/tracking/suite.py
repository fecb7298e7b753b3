"""The benchmarks of a user's repository. The files that `track` writes call these two functions."""

import hashlib
import json
import math
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from . import grid, host, tracked
from .asv_rounds import give_rounds_to_tracked_times
from .launch import Records, Rounds, converged, project
from .tracked import Cache, _with

# A whole program is one sample, so it gets fewer than a study's solvers do.
_PROGRAM_RUNS = 3
# By default asv takes a benchmark's text for its version. Ours may change without a user's history being
# lost.
_VERSION = "1"


def _cases(study: str) -> list[list[str]]:
    """asv imports the suite anew for every benchmark and case, so the list is kept."""
    try:
        content = hashlib.sha256((project() / study).read_bytes()).hexdigest()[:16]
    except OSError as error:
        raise SystemExit(f"normalbench: cannot read the tracked study {study}: {error.strerror}") from None
    if not (kept := project() / host.STATE / f"cases-{content}.json").exists():
        if "cases" not in (answer := host.ask(study=study)):
            raise SystemExit(f"normalbench: {answer['others']['message']}")
        kept.write_text(json.dumps(answer["cases"]))
    return json.loads(kept.read_bytes())


def _launch(cases: Sequence[tuple[str, ...]], **request: object) -> Records:
    answer = host.ask(commit=os.environ["ASV_COMMIT"], **request)
    found = {tuple(case): outcome for case, outcome in answer["outcomes"]}
    return {case: {"pace": math.nan} | found.get(case, answer["others"]) for case in cases}


def _skip_if_lacking(records: Records, case: tuple[Any, ...]) -> None:
    if case not in records or records[case]["status"] == "skipped":
        raise NotImplementedError(
            records[case]["message"] if case in records else "the study lacks this case"
        )


def _axes(cases: Sequence[tuple[str, ...]]) -> list[list[str]]:
    return [list(dict.fromkeys(axis)) for axis in zip(*cases, strict=True)]


def study_suite(study: str, build: str | None = None, folder: str = ".") -> tuple[type | None, type | None]:
    """Return the classes for the study's sweeps and for its spectra, or None where it has none."""
    give_rounds_to_tracked_times()
    solves, spectra = (
        list(dict.fromkeys(tuple(case) for own, *case in _cases(study) if own == kind))
        for kind in ("solves", "spectra")
    )
    launch = partial(
        _launch, study=study, build=build, folder=folder, repeat=math.ceil(grid.SAMPLES / grid.LAUNCHES)
    )

    class Solve(tracked.Solve):
        params = _axes(solves)
        param_names = ("solver", "case")
        version = _VERSION

        def setup_cache(self) -> Cache:
            return [], Rounds(partial(launch, solves, kind="solves"))

        def setup(self, cache: Cache, *case: Any) -> None:
            self.records = cache[1]
            _skip_if_lacking(self.records, case)

    class Spectrum:
        params = _axes(spectra)
        param_names = ("preconditioner", "case")
        version = _VERSION

        @_with(timeout=tracked.Solve.timeout)
        def setup_cache(self) -> Records:
            return launch(spectra, kind="spectra")

        def setup(self, records: Records, *case: Any) -> None:
            _skip_if_lacking(records, case)

        @_with(unit="ratio")
        def track_kappa(self, records: Records, *case: Any) -> float:
            spectrum = converged(records, *case)["spectrum"]
            return spectrum["sigma_max"] / spectrum["sigma_min"] if spectrum["whole"] else math.nan

    return Solve if solves else None, Spectrum if spectra else None


def program_suite(
    command: list[str], solvers: list[str], build: str | None = None, folder: str = "."
) -> type:
    give_rounds_to_tracked_times()
    cases = [(name,) for name in solvers]
    launch = partial(_launch, cases, command=command, build=build, folder=folder, repeat=_PROGRAM_RUNS)

    class Program:
        params = _axes(cases)
        param_names = ("solver",)
        timeout = tracked.Solve.timeout
        version = _VERSION

        def setup_cache(self) -> Rounds:
            return Rounds(launch)

        def setup(self, records: Rounds, *case: Any) -> None:
            _skip_if_lacking(records, case)

        @_with(unit="calls")
        def track_calls(self, records: Rounds, *case: Any) -> int:
            return converged(records, *case)["solve"]["calls"]

        @_with(unit="iterations")
        def track_iterations(self, records: Rounds, *case: Any) -> int:
            return converged(records, *case)["solve"]["iterations"]

        @_with(unit="seconds")
        def track_total_time(self, records: Rounds, *case: Any) -> dict[str, Any]:
            return records.next_samples(case, "solve_s")

    return Program
