"""The asv suite, run by asv itself on two commits of a scratch repository."""

import os
import shutil
import subprocess
import sys

import pytest
from support import DATA, ROOT

from reports.asv_results import read_asv


def test_asv_times_each_commits_own_code(tmp_path):
    for name in ("harness", "spectra", "reports", "normalbench", "benchmarks", "scripts"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("asv.conf.json", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "mine").mkdir()
    shutil.copy(DATA / "own_solvers.py", tmp_path / "mine")
    grid = {
        "SOLVERS": "fgmres-air added mine/own_solvers.py:Direct",
        "MESH": "12",
        "NU": "1e-2",
        "RANKS": "1",
        "LAUNCHES": "2",
    }
    environment = os.environ | {f"NORMALBENCH_ASV_{name}": value for name, value in grid.items()}

    def sh(*command, check=True):
        return subprocess.run(command, cwd=tmp_path, env=environment, check=check, stdin=subprocess.DEVNULL)

    def commit():
        sh("git", "add", ".")
        sh(
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.com",
            "commit",
            "--quiet",
            "-m",
            "test",
        )

    sh("git", "init", "--quiet")
    commit()
    with (tmp_path / "harness" / "studies" / "solvers.toml").open("a") as file:
        file.write('[solvers.added]\noptions = { ksp_type = "preonly", pc_type = "none" }\n')
    commit()
    sh(sys.executable, "scripts/register_machine.py")
    sh(sys.executable, "-m", "asv", "run", "ALL", "--bench", "track_(iterations|solve_time)", check=False)

    history = read_asv(tmp_path / ".asv")
    commits = subprocess.check_output(
        ["git", "rev-list", "--reverse", "HEAD"], cwd=tmp_path, text=True
    ).split()
    outcomes = [
        set(zip(own.solver, own.status, strict=True))
        for own in (history[history.commit == c] for c in commits)
    ]
    # The first commit lacks the solver: a skip. In the second it does not converge: a failure.
    assert outcomes == [
        {("fgmres-air", "converged"), ("mine/own_solvers.py:Direct", "converged"), ("added", "missing")},
        {("fgmres-air", "converged"), ("mine/own_solvers.py:Direct", "converged"), ("added", "error")},
    ]


@pytest.mark.quick
def test_the_suite_takes_a_solvers_samples_from_a_real_sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import grid, launch

    for name, value in {"MESHES": [12], "NUS": [0.01], "RANKS": [1], "LAUNCHES": 1}.items():
        monkeypatch.setattr(grid, name, value)
    records = launch.measure("sweep", "--solver", ["cgnr-gamg"], "--repeat=2")
    solve = launch.converged(records, "cgnr-gamg", 12, 0.01, 1)["solve"]
    assert (len(solve["solve_s"]), min(solve["solve_s"]) > 0) == (2, True)
