"""The benchmarks of a study or a program. benchmarks/ and the files that `track` writes call these."""

import json
import math
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from . import asv_process, host
from .asv_rounds import give_rounds_to_tracked_times
from .launches import Launches

_TIMES = dict.fromkeys(["track_setup_time", "track_solve_time", "track_total_time"], "seconds")
# For each kind of case, the name of its class and the unit of each benchmark.
BENCHMARKS = {
    "solves": (
        "Solve",
        _TIMES
        | {"track_iterations": "iterations", "track_riesz_solves": "solves", "track_peak_memory": "MB"}
        | {"track_flops": "flops", "track_messages": "messages", "track_reductions": "reductions"},
    ),
    "spectra": ("Spectrum", {"track_kappa": "ratio"}),
    "program": (
        "Program",
        {"track_calls": "calls", "track_iterations": "iterations", "track_total_time": "seconds"},
    ),
}
# asv drops a benchmark's history when its version changes, and by default that is a hash of its text.
_VERSION = "1"
_LAUNCHES = "3"


def _launch_count() -> int:
    text = os.environ.get("NORMALBENCH_ASV_LAUNCHES") or _LAUNCHES
    if not (text.strip().isdecimal() and int(text)):
        raise SystemExit(f"normalbench: NORMALBENCH_ASV_LAUNCHES must be a whole number from 1, not {text!r}")
    return int(text)


def _benchmark(
    name: str, unit: str, launches: Launches, cases: Sequence[tuple[Any, ...]]
) -> Callable[..., Any]:
    is_time = unit == "seconds"

    def track(_self: object, _cache: object, *case: Any) -> Any:
        # asv tries every combination of the parameters, and the study may have only some of them.
        reading = launches.reading(name, case, is_time) if case in cases else {}
        if "reason" in reading:
            print(reading["reason"], file=sys.stderr, flush=True)
        if reading.get("failed"):
            os._exit(1)  # asv would print a traceback for any exception, even for SystemExit.
        return reading.get("value", math.nan)

    vars(track).update(unit=unit, gives_samples=is_time, pretty_source=f"# normalbench measures {name}.")
    return track


def _class(
    target: dict[str, Any],
    kind: str,
    cases: Sequence[Sequence[Any]],
    parameters: Sequence[str],
    version: str = _VERSION,
    module: str | None = None,
) -> type:
    asv_process.end_with_parent()
    give_rounds_to_tracked_times(_launch_count())
    distinct = list(dict.fromkeys(map(tuple, cases)))
    launches = Launches(target | {"launches": _launch_count()}, kind, distinct)
    class_name, units = BENCHMARKS[kind]
    methods = {name: _benchmark(name, unit, launches, distinct) for name, unit in units.items()}
    for name, method in methods.items():
        vars(method)["version"] = version
        if module:
            vars(method)["benchmark_name"] = f"{module}.{class_name}.{name}"

    def setup_cache(_self: object) -> bool:
        """asv gives the benchmarks of a commit one working folder only if they have this method."""
        return True

    axes = [list(dict.fromkeys(axis)) for axis in zip(*distinct, strict=True)]
    settings = {"params": axes, "param_names": parameters, "timeout": 24 * 3600, "setup_cache": setup_cache}
    return type(class_name, (), methods | settings)


def _cases(target: dict[str, Any]) -> dict[str, list[Any]]:
    """Return each kind's cases. asv imports the suite many times, so the list is kept for its whole run."""
    path, asked = host.repository() / host.STATE / "cases.json", [target, asv_process.describe()["run"]]
    with suppress(OSError, ValueError):
        kept_for, cases = json.loads(path.read_bytes())
        if kept_for == asked:
            return cases
    cases = host.ask(target)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([asked, cases]))
    return cases


def study_suite(
    study: str | None,
    build: str | None = None,
    folder: str = ".",
    *,
    changes: Mapping[str, list[str]] | None = None,
    parameters: Sequence[str] = ("case",),
    is_normalbench: bool = False,
    spectra_version: str = _VERSION,
    module: str | None = None,
) -> tuple[type | None, type | None]:
    """Return the classes for a study's sweeps and for its spectra, or None where it has none.

    `changes` replace keys of its grids. asv names a case by its solver and the `parameters`, of which "case"
    is all the rest in one text. Where they lack the tolerance, it is part of the solves' version. `module`
    begins the benchmarks' names in place of the caller's. normalbench/commits/requests.py explains the other
    arguments.
    """
    target: dict[str, Any] = {
        "study": study,
        "build": build,
        "folder": folder,
        "is_normalbench": is_normalbench,
    }
    target |= {"changes": dict(changes or {}), "parameters": list(parameters)}
    cases = _cases(target)
    solves_version = _VERSION if "case" in parameters else " ".join([*cases["tests"], _VERSION])
    kinds = ("solves", "solver", solves_version), ("spectra", "preconditioner", spectra_version)
    solve, spectrum = (
        _class(target, kind, cases[kind], [first, *parameters], version, module) if cases[kind] else None
        for kind, first, version in kinds
    )
    return solve, spectrum


def program_suite(
    command: list[str],
    solvers: list[str],
    build: str | None = None,
    folder: str = ".",
    residuals: Mapping[str, float] | None = None,
) -> type:
    target = {"command": command, "build": build, "folder": folder, "residuals": dict(residuals or {})}
    return _class(target, "program", [[name] for name in solvers], ["solver"])
