"""Running the commit's own normalbench under mpiexec, through its command line and stored records alone."""

import importlib.util
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import Any

from . import calibration, grid

Record = dict[str, Any]
Records = dict[tuple[str, int, float, int], Record]

# -P keeps the working directory, which may be a checkout of other code, off the path.
_PROGRAM = [sys.executable, "-P", "-m", "normalbench"]


def _check_whose_code() -> None:
    """asv installs the commit into this environment. Another copy would give all commits one time."""
    found = importlib.util.find_spec("harness")
    installed_by_asv = "ASV_BUILD_DIR" in os.environ
    if (
        installed_by_asv
        and found
        and not Path(found.origin or "").resolve().is_relative_to(Path(sys.prefix).resolve())
    ):
        raise RuntimeError(f"{found.origin} is not the copy that asv installed in {sys.prefix}")


def _project() -> Path:
    return Path(os.environ.get("ASV_CONF_DIR", "."))


def _argument(name: str) -> str:
    return str(_project().absolute() / name) if ".py:" in name else name


def known(names: Sequence[str]) -> list[str]:
    """Return the solvers that this commit has. Status 2 is an unknown name, and any other fault must show."""
    if importlib.util.find_spec("normalbench") is None:
        return []
    return [
        name
        for name in names
        if subprocess.run([*_PROGRAM, "list", _argument(name)], capture_output=True).returncode != 2
    ]


def _launch(folder: Path, command: str, flag: str, names: Sequence[str], *extra: str) -> Records:
    """Run the whole grid, with one launch for each rank count."""
    launcher = os.environ.get("NORMALBENCH_LAUNCHER", "mpiexec")
    axes = ["--mesh", *grid.MESHES, "--nu", *grid.NUS, "--ranks", *grid.RANKS, "--launcher", launcher]
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path, calibration.LOG: str(folder / "calibration.log")}
    words = [*_PROGRAM, command, *extra, flag, *map(_argument, names), *map(str, axes), "--out", str(folder)]
    subprocess.run(words, check=False, env=environment)
    records = [json.loads(path.read_bytes()) for path in folder.glob("s*/*.json")]
    given = {Path(name).name: name for name in names}  # A record names a class without its folder.
    return {
        (given[r["case"]["solver"]], r["case"]["mesh"], r["case"]["nu"], r["case"]["ranks"]): r
        for r in records
    }


def _paced(folder: Path, names: Sequence[str], repeat: int) -> Records:
    """Sweep once, and give each record the calibration's `pace` while its matrix was raced."""
    shutil.copy(calibration.__file__, folder)
    (study := folder / "calibration.toml").write_text(calibration.STUDY)
    records = _launch(folder, "sweep", "--solver", ["calibration", *names], str(study), f"--repeat={repeat}")
    starts = sorted(
        (datetime.fromisoformat(records.pop(case)["started"]).timestamp(), case[1:])
        for case in list(records)
        if case[0] == "calibration"
    )
    paces = calibration.paces(folder / "calibration.log", [start for start, _ in starts])
    by_matrix = {matrix: pace for (_, matrix), pace in zip(starts, paces, strict=True)}
    return {case: record | {"pace": by_matrix.get(case[1:], math.nan)} for case, record in records.items()}


def _merged(passes: Sequence[Record], usual: float) -> Record:
    """Return a case's first failure, or else one record with all the samples, corrected for drift."""
    if failed := [record for record in passes if record["status"] != "converged"]:
        return failed[0]
    times = {
        phase: [seconds * usual / record["pace"] for record in passes for seconds in record["solve"][phase]]
        for phase in ("setup_s", "solve_s")
    }
    return passes[0] | {"solve": passes[0]["solve"] | times}


def measure(command: str, flag: str, names: Sequence[str], repeat: str = "") -> Records:
    """Run the grid. A sweep's samples are spread over several launches, as those of one are alike."""
    _check_whose_code()
    if not names:
        return {}
    # asv runs this in a temporary folder, which a cluster's other nodes cannot see.
    (shared := _project() / ".asv").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="launch-", dir=shared) as scratch:
        if command != "sweep":
            return _launch(Path(scratch).absolute(), command, flag, names)
        share = -(-int(repeat.removeprefix("--repeat=")) // grid.LAUNCHES)
        folders = (Path(tempfile.mkdtemp(dir=scratch)).absolute() for _ in range(grid.LAUNCHES))
        passes = [_paced(folder, names, share) for folder in folders]
    paces = [record["pace"] for records in passes for record in records.values() if record["pace"] > 0]
    usual = calibration.usual_pace(median(paces)) if paces else math.nan
    cases = set(passes[0]).intersection(*passes)
    return {case: _merged([records[case] for records in passes], usual) for case in cases}


def converged(records: Records, *case: Any) -> Record:
    """Raise for anything else: asv would count a NaN as a skip, and `asv compare` would ignore it."""
    record = records.get(case)
    if record is None or record["status"] != "converged":
        raise RuntimeError(
            f"{case}: {record['status']}: {record['message']}" if record else f"{case} left no record"
        )
    return record
