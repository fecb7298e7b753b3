"""Running the commit's own normalbench under mpiexec, through its command line and stored records alone."""

import hashlib
import importlib.util
import json
import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from . import calibration, grid

Record = dict[str, Any]
Records = Mapping[tuple[Any, ...], Record]

# A sample that waited for a core for more than this share of its time is disturbed, as in the harness.
_DISTURBED = 0.05
# -P keeps the working directory, which may be a checkout of other code, off the path.
_PROGRAM = [sys.executable, "-P", "-m", "normalbench"]


def _check_whose_code() -> None:
    """asv installs the commit into this environment. Another copy would give all commits one time."""
    found = importlib.util.find_spec("harness")
    installed_by_asv = os.environ.get("ASV_ENV_TYPE", "existing") != "existing"
    if (
        installed_by_asv
        and found
        and not Path(found.origin or "").resolve().is_relative_to(Path(sys.prefix).resolve())
    ):
        raise RuntimeError(f"{found.origin} is not the copy that asv installed in {sys.prefix}")


def project() -> Path:
    return Path(os.environ.get("ASV_CONF_DIR", "."))


def argument(name: str) -> str:
    return str(project().absolute() / name) if ".py:" in name else name


def known(names: Sequence[str]) -> list[str]:
    """Return the solvers that this commit has. Status 2 is an unknown name, and any other fault must show."""
    if importlib.util.find_spec("normalbench") is None:
        return []
    return [
        name
        for name in names
        if subprocess.run([*_PROGRAM, "list", argument(name)], capture_output=True).returncode != 2
    ]


@contextmanager
def scratch() -> Iterator[Path]:
    """asv runs a benchmark in a temporary folder, which a cluster's other nodes cannot see."""
    (shared := project() / ".asv").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="launch-", dir=shared) as folder:
        yield Path(folder).absolute()


def run(folder: Path, *arguments: object) -> list[Record]:
    """Run a command of the commit, which starts its ranks once for each rank count."""
    _check_whose_code()
    launcher = os.environ.get("NORMALBENCH_LAUNCHER", "mpiexec")
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path, calibration.LOG: str(folder / "calibration.log")}
    words = [*_PROGRAM, *map(str, arguments), "--launcher", launcher, "--out", str(folder)]
    subprocess.run(words, check=False, env=environment)
    return [json.loads(path.read_bytes()) for path in folder.glob("s*/*.json")]


def _on_the_grid(folder: Path, names: Sequence[str], *arguments: object) -> dict[tuple[Any, ...], Record]:
    axes = ["--mesh", *grid.MESHES, "--nu", *grid.NUS, "--ranks", *grid.RANKS]
    given = {Path(name).name: name for name in names}  # A record names a class without its folder.
    return {
        (given[r["case"]["solver"]], r["case"]["mesh"], r["case"]["nu"], r["case"]["ranks"]): r
        for r in run(folder, *arguments, *map(argument, names), *axes)
    }


def _paced(names: Sequence[str], repeat: int) -> Records:
    """Sweep once, and give each record the calibration's `pace` while its matrix was raced."""
    with scratch() as folder:
        shutil.copy(calibration.__file__, folder)
        (study := folder / "calibration.toml").write_text(calibration.STUDY)
        records = _on_the_grid(
            folder, ["calibration", *names], "sweep", study, f"--repeat={repeat}", "--solver"
        )
        starts = sorted(
            (datetime.fromisoformat(records.pop(case)["started"]).timestamp(), case[1:])
            for case in list(records)
            if case[0] == "calibration"
        )
        paces = calibration.paces(folder / "calibration.log", [start for start, _ in starts])
    by_matrix = {matrix: pace for (_, matrix), pace in zip(starts, paces, strict=True)}
    return {case: record | {"pace": by_matrix.get(case[1:], math.nan)} for case, record in records.items()}


class Rounds(Mapping[tuple[Any, ...], Record]):
    """A sweep that is launched anew for each of asv's rounds. It maps to the first launch's records.

    asv starts a process for every benchmark and case, so the launches are kept in its working folder.
    """

    def __init__(self, launch: Callable[[], Records]) -> None:
        self._launch = launch

    def _records(self, number: int) -> Records:
        if not (path := Path(f"launch-{number}.pickle")).exists():
            path.write_bytes(pickle.dumps(self._launch()))
        return pickle.loads(path.read_bytes())

    def __getitem__(self, case: tuple[Any, ...]) -> Record:
        return self._records(0)[case]

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self._records(0))

    def __len__(self) -> int:
        return len(self._records(0))

    def next_samples(self, case: tuple[Any, ...], *phases: str) -> dict[str, Any]:
        """Return times that asv has not had yet, corrected for drift. NaN tells asv that there are none."""
        taken = Path(f"taken-{_hash((case, phases))}")
        number = int(taken.read_text()) if taken.exists() else 0
        taken.write_text(str(number + 1))
        records = self._records(number)
        record, seconds = converged(records, *case), []
        if record["pace"] > 0 and not record["provenance"]["oversubscribed"]:
            usual = calibration.usual_pace(
                median(each["pace"] for each in records.values() if each["pace"] > 0),
                record["provenance"]["versions"].get("scipy"),
            )
            solve, pace = record["solve"], record["pace"]
            kept = None
            if paces := solve.get("paces"):
                kept = calibration.at_the_usual_speed(paces, _hash(case))
                pace = median(paces[place] for place in kept)
            seconds = [usual / pace * each for each in undisturbed(solve, phases, kept)]
        # asv adds these to those of the earlier rounds, whose statistics a NaN would spoil.
        return {"samples": seconds if seconds or number else [math.nan], "number": 1}


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def undisturbed(solve: Record, phases: Sequence[str], among: Sequence[int] | None = None) -> list[float]:
    """Return the samples of these phases together, but for those that waited for a core."""
    return [
        sum(solve[phase][place] for phase in phases)
        for place, waited_s in enumerate(solve.get("waited_s") or [0] * len(solve["solve_s"]))
        if waited_s <= _DISTURBED * (solve["setup_s"][place] + solve["solve_s"][place])
        and (among is None or place in among)
    ]


def measure(command: str, flag: str, names: Sequence[str], repeat: str = "") -> Records:
    """Run the grid. A sweep's samples are spread over several launches, as those of one are alike."""
    if not names:
        return {}
    if command == "sweep":
        return Rounds(
            partial(_paced, names, math.ceil(int(repeat.removeprefix("--repeat=")) / grid.LAUNCHES))
        )
    with scratch() as folder:
        return _on_the_grid(folder, names, command, flag)


def converged(records: Records, *case: Any) -> Record:
    """Raise for anything else: asv would count a NaN as a skip, and `asv compare` would ignore it."""
    record = records.get(case)
    if record is None or record["status"] != "converged":
        raise RuntimeError(
            f"{case}: {record['status']}: {record['message']}" if record else f"{case} left no record"
        )
    return record
