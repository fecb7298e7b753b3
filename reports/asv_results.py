"""Reading asv's result files, without asv."""

import itertools
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from harness.base import git
from harness.base.errors import InputError
from harness.base.wording import notice

_COLUMNS = [
    "machine",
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
]


_PARAMETERS = {
    "solvers": ["solver", "mesh", "nu", "ranks"],
    **{module: ["solver", "case"] for module in ("own", "study")},
    "program": ["solver"],
}


def _interval(result: dict[str, Any], place: int) -> list[float]:
    ends = [(result.get(name) or [])[place : place + 1] for name in ("stats_ci_99_a", "stats_ci_99_b")]
    return [float(end[0]) if end and end[0] is not None else math.nan for end in ends]


def _described(name: str, axes: int) -> dict[str, Any]:
    """Return what benchmarks.json said of one of our benchmarks, until a run of other cases rewrote it."""
    names = _PARAMETERS.get(name.split(".")[0])
    unit = "seconds" if name.endswith("_time") else "MB" if name.endswith("_memory") else ""
    return {"param_names": names or [f"p{index}" for index in range(axes)], "unit": unit}


def _ancestry(folder: Path, commits: set[str]) -> tuple[list[str], dict[str, str]]:
    """Return the commits with parents first, and their subjects, if the results' or the shell's repository
    has them all.
    """
    known = [commit for commit in commits if re.fullmatch(r"[0-9a-f]+", commit)]
    for place in (folder, Path()) if known else ():
        listed = git.ask(
            place, "rev-list", "--date-order", "--reverse", "--stdin", given="\n".join([*known, ""])
        )
        if commits <= set(order := (listed or "").split()):
            return order, git.subjects(place, known)
    return [], {}


def _rows(path: Path, benchmarks: dict[str, Any]) -> Iterator[list[Any]]:
    document = json.loads(path.read_bytes())
    machine = f"{document['params']['machine']} ({document['env_name']})"
    for name, columns in document["results"].items():
        result = dict(zip(document["result_columns"], columns, strict=False))
        about = _described(name, len(result.get("params") or [])) | benchmarks.get(name, {})
        # asv takes results of another version of a benchmark's code for another quantity.
        version = result.get("version") if result.get("version") != about.get("version") else None
        combinations = list(itertools.product(*result.get("params") or []))
        for size, (combination, value) in enumerate(
            zip(combinations, result["result"] or itertools.repeat(None), strict=False)
        ):
            texts = (text.strip("'") for text in combination)
            parameters = dict(zip(about["param_names"], texts, strict=False))
            solver = parameters.pop("solver", None) or parameters.pop("preconditioner", "")
            case = parameters.get("case") or ", ".join(
                f"{key.replace('nu', 'ν')} = {text}" for key, text in parameters.items()
            )
            # asv writes null for a failure, and NaN for a skip.
            status = "error" if value is None else "missing" if math.isnan(value) else "converged"
            when = document["commit_hash"], document["date"]
            yield [
                machine,
                *when,
                name,
                version or "",
                about["unit"],
                solver,
                case,
                size,
                status,
                value,
                *_interval(result, size),
            ]


def read_asv(folder: Path) -> pd.DataFrame:
    """Return a row for each benchmark, parameter set and commit, in the order of the commits."""
    if (folder / "results").is_dir():
        folder = folder / "results"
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
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    if frame.empty:
        notice(f"{folder} holds no asv results. `asv run` makes them.")
    # asv stores the author's date, which a rebase or a cherry-pick leaves out of order.
    order, subjects = _ancestry(folder, set(frame.commit))
    place = frame.commit.map({commit: place for place, commit in enumerate(order)}) if order else frame.date
    subject = frame.commit.map(lambda commit: subjects.get(commit, ""))
    return frame.assign(place=place, by_ancestry=bool(order), subject=subject).sort_values(
        "place", kind="stable"
    )
