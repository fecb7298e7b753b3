"""The cases of a study, matrix or recording that the user points the suite at.

asv needs the same list for every commit, so the working tree's own code makes it, once.
"""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from .launch import Record, argument, project

_STUDY, _PROBLEM, _SOLVERS, _RANKS = (
    os.environ.get(f"NORMALBENCH_ASV_{name}") for name in ("STUDY", "PROBLEM", "SOLVERS", "RANKS")
)
_FOR_ANY_MATRIX = "bcgs-ilu fgmres-amg-hmis lu cgnr-factored"
# What the command line would run. `--dry-run` prints it for people, and asv needs it whole.
_LIST = """
import sys
from harness.base.errors import InputError
from harness.studies.grids import SpectraGrid, SweepGrid
from normalbench.cli import build_parser
from normalbench.request import read_request
try:
    kinds = [SweepGrid, SpectraGrid] if sys.argv[1] == "study" else [SweepGrid]
    for case in read_request(build_parser().parse_args(), kinds).cases:
        print(case.model_dump_json())
except InputError as error:
    sys.exit(str(error))
"""


def _path(name: str) -> str:
    path = project().absolute() / name
    return str(path) if path.exists() else argument(name)


ARGUMENTS = [
    *([_path(_STUDY)] if _STUDY else []),
    *(["--problem", _path(_PROBLEM)] if _PROBLEM else []),
    *(["--ranks", *_RANKS.split()] if _RANKS and (_STUDY or _PROBLEM) else []),
]
SOLVER_FLAG = (
    ["--solver", *map(argument, (_SOLVERS or _FOR_ANY_MATRIX).split())] if _SOLVERS or not _STUDY else []
)


def key(case: Record) -> tuple[str, str]:
    """Return a case's solver, and all else that sets it apart."""
    spec = case["problem_spec"]
    values = {name: case[name] for name in ("mesh", "nu", "rtol", "ranks")} | (spec.get("parameters") or {})
    words = [f"{name}={value:.6g}" for name, value in values.items() if value]
    words += [f"atol={case['atol']:g}"] if case["atol"] and not case["rtol"] else []
    words += [f"delta={case['delta']}"] if case["delta"] not in ("supg", "none") else []
    words += ["unstabilised"] if case["delta"] == "none" and spec["kind"] in ("box", "gallery") else []
    words += [] if case["streamline"] else ["streamline=no"]
    if case.get("default_tolerance"):  # The harness may choose another, which is then in the record.
        words = [word for word in words if not word.startswith(("rtol=", "atol="))]
    riesz = case["solver_spec"]["riesz"]
    return case["solver"] + (f" (T {riesz})" if riesz else ""), " ".join([case["problem"], *words])


def _listed(words: Sequence[str]) -> list[Record]:
    times = [path.stat().st_mtime_ns for path in map(Path, words) if path.is_absolute() and path.exists()]
    kept = (
        project() / ".asv" / f"cases-{hashlib.sha256(repr((words, times)).encode()).hexdigest()[:16]}.jsonl"
    )
    if not kept.exists():
        done = subprocess.run(
            [sys.executable, "-c", _LIST, *words], cwd=project(), capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"normalbench: {done.stderr.strip()}")
        kept.parent.mkdir(exist_ok=True)
        kept.write_text(done.stdout)
    return list(map(json.loads, kept.read_text().splitlines()))


def keys(kind: str) -> list[tuple[str, str]]:
    cases = _listed(["study" if _STUDY else "sweep", *ARGUMENTS, *SOLVER_FLAG]) if ARGUMENTS else []
    if any(case["picked"] for case in cases):
        raise SystemExit(
            "normalbench: asv needs the same solvers at every commit, so it cannot track `auto`. "
            "Name them in the study, or in NORMALBENCH_ASV_SOLVERS."
        )
    return list(dict.fromkeys(key(case) for case in cases if case["kind"] == kind))
