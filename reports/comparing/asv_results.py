"""Reading asv's result files, without asv."""

import ast
import functools
import itertools
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from harness.base.errors import InputError
from harness.base.files import fingerprint
from harness.base.wording import notice
from harness.store.commit_results import ancestry, asv_folder, path_of, read_commit
from harness.store.privacy import machine_label

_COLUMNS = [
    "machine",
    "cpu",
    "commit",
    "date",
    "benchmark",
    "other_version",
    "unit",
    "solver",
    "case",
    "size",
    "status",
    "value",
    "low",
    "high",
    "reason",
]

_PARAMETERS = {
    "solvers": ["solver", "mesh", "nu", "ranks"],
    **{module: ["solver", "case"] for module in ("own", "study")},
    "program": ["solver"],
}


def _interval(result: dict[str, Any], place: int) -> list[float]:
    ends = [(result.get(name) or [])[place : place + 1] for name in ("stats_ci_99_a", "stats_ci_99_b")]
    return [float(end[0]) if end and end[0] is not None else math.nan for end in ends]


def _unit(name: str) -> str:
    """Tell a benchmark's unit from its name, by asv's rules and by ours."""
    method = name.rpartition(".")[2]
    if re.match(r"time(raw)?_|Time[A-Z_]|track_.*_time$", method):
        return "seconds"
    return "bytes" if re.match("(peak)?mem_", method) else "MB" if method.endswith("_memory") else ""


def quantity_of(benchmark: str) -> str:
    """Say what a benchmark measures. One of asv's own kinds, such as `time_assemble`, keeps its name."""
    _, is_tracked, name = f".{benchmark}".rpartition(".track_")
    if not is_tracked:
        return benchmark
    return name.replace("_", " ").replace("kappa", "κ").replace("riesz", "Riesz")


def importance(quantity: str) -> int:
    """Return a key to sort by, with the quantities that a reader wants first."""
    first = ("iterations", "κ", "total time", "calls")
    return first.index(quantity) if quantity in first else len(first)


def _described(name: str, axes: int) -> dict[str, Any]:
    """Return what benchmarks.json said of a benchmark, until a run of other cases rewrote it."""
    names = _PARAMETERS.get(name.split(".")[0])
    return {"param_names": names or [f"p{index}" for index in range(axes)], "unit": _unit(name)}


@functools.cache
def _parameter(text: str) -> Any:
    """asv stores a parameter's `repr`."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _names(benchmark: str, parameters: dict[str, Any]) -> tuple[str, str]:
    """Return the solver and the case."""
    solver = parameters.pop("solver", None) or parameters.pop("preconditioner", "")
    if list(parameters) != ["case"]:
        words = (f"{'ν' if key == 'nu' else key} = {value}" for key, value in parameters.items())
        return str(solver), ", ".join(words)
    # In results of release 0.2, the name of a spectrum has a tolerance that nothing used.
    unused = " atol=1e-05" if benchmark.endswith("Spectrum.track_kappa") else ""
    return str(solver), str(parameters["case"]).replace(unused, "")


def _machine(document: dict[str, Any]) -> str:
    """asv files results under the host's name, and under the path of an existing Python."""
    environment = document["env_name"]
    if environment.startswith("existing"):
        environment = f"existing Python {fingerprint(environment)[:4]}"
    return f"{machine_label(document['params']['machine'])} ({environment})"


def _rows(path: Path, benchmarks: dict[str, Any]) -> Iterator[list[Any]]:
    document = json.loads(path.read_bytes())
    machine, commit = _machine(document), document["commit_hash"]

    @functools.cache
    def reasons() -> dict[tuple[str, str], str]:
        """asv does not store why a value is missing."""
        cases = read_commit(path_of(path.parents[1], path.parent.name, commit)).cases
        return {(name, repr(case.parameters)): why for case in cases for name, why in case.reasons.items()}

    for name, columns in document["results"].items():
        result = dict(zip(document["result_columns"], columns, strict=False))
        about = _described(name, len(result.get("params") or [])) | benchmarks.get(name, {})
        # asv takes results of another version of a benchmark's code for another quantity.
        version = result.get("version") if result.get("version") != about.get("version") else None
        combinations = itertools.product(*(map(_parameter, axis) for axis in result.get("params") or []))
        for size, (combination, value) in enumerate(
            zip(combinations, result["result"] or itertools.repeat(None), strict=False)
        ):
            solver, case = _names(name, dict(zip(about["param_names"], combination, strict=False)))
            # asv writes null for a failure, and NaN for a skip.
            status = "error" if value is None else "missing" if math.isnan(value) else "converged"
            why = (
                ""
                if status == "converged"
                else reasons().get((name.rpartition(".")[2], repr(combination)), "")
            )
            which = [
                machine,
                document["params"].get("cpu", ""),
                commit,
                document["date"],
                name,
                version or "",
                about["unit"],
                solver,
                case,
                size,
            ]
            yield [*which, status, value, *_interval(result, size), why]


def _rows_in(folder: Path) -> list[list[Any]]:
    folder = asv_folder(folder) or folder
    paths = [path for path in sorted(folder.glob("*/*.json")) if path.name != "machine.json"]
    try:
        benchmarks = json.loads((folder / "benchmarks.json").read_bytes())
    except (OSError, ValueError):
        raise InputError(
            f"{folder} holds no asv results: it has no readable benchmarks.json. "
            "Run `asv run`, or name its results folder, .asv/results."
        ) from None
    rows = []
    for path in paths:
        try:
            rows += list(_rows(path, benchmarks))
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            notice(f"skipped the damaged asv result {path}: {error!r}")
    if not rows:
        notice(f"{folder} holds no asv results. `asv run` makes them.")
    return rows


def read_asv(*folders: Path) -> pd.DataFrame:
    """Return a row for each benchmark, parameter set and commit, in the order of the commits."""
    frame = pd.DataFrame([row for folder in folders for row in _rows_in(folder)], columns=_COLUMNS)
    # asv stores the author's date, which a rebase or a cherry-pick leaves out of order.
    order, subjects = ancestry(folders[0], set(frame.commit))
    place = frame.commit.map({commit: place for place, commit in enumerate(order)}) if order else frame.date
    subject = frame.commit.map(lambda commit: subjects.get(commit, ""))
    return frame.assign(place=place, by_ancestry=bool(order), subject=subject).sort_values(
        "place", kind="stable"
    )
