"""The asv suite, run by asv itself on two commits of a scratch repository."""

import importlib
import json
import math
import os
import shutil
import socket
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
    # asv would drop users' histories of a benchmark whose version changed.
    released, now = (
        json.loads((path / "benchmarks.json").read_bytes())
        for path in (DATA / "asv", tmp_path / ".asv/results")
    )
    for name in ("Solve.track_total_time", "Solve.track_iterations", "Spectrum.track_kappa"):
        assert now[f"solvers.{name}"]["version"] == released[f"solvers.{name}"]["version"]
    assert now["solvers.Solve.track_solve_time"]["rounds"] == 2

    (tmp_path / "mine" / "s.toml").write_text(
        'problems.a.matrix = "a.mtx"\n[[sweep]]\nproblem = "a"\n[[spectra]]\nproblem = "a"\npreconditioner = '
        '"cgnr-plain"'
    )
    (tmp_path / "mine" / "a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n2 2 3\n"
    )
    environment |= {"NORMALBENCH_ASV_STUDY": "mine/s.toml", "NORMALBENCH_ASV_SOLVERS": "lu"}
    sh(sys.executable, "-m", "asv", "run", "HEAD^!", "--bench", "track_(iterations|kappa)")
    own = read_asv(tmp_path / ".asv").query("benchmark.str.startswith('own')")
    assert sorted(own.value) == pytest.approx([1, 9])
    assert set(read_asv(tmp_path / ".asv").solver) == {*history.solver, *own.solver}


@pytest.fixture
def suite(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return importlib.import_module("normalbench.tracking.launch")


@pytest.mark.quick
def test_each_round_has_new_samples_from_a_real_sweep(suite, monkeypatch):
    for name, value in {"MESHES": [12], "NUS": [0.01], "RANKS": [1], "LAUNCHES": 2}.items():
        monkeypatch.setattr(suite.grid, name, value)
    monkeypatch.setattr(suite, "_DISTURBED", math.inf)
    rounds, case = suite.measure("sweep", "--solver", ["cgnr-gamg"], "--repeat=4"), ("cgnr-gamg", 12, 0.01, 1)
    first, second = (rounds.next_samples(case, "solve_s")["samples"] for _ in range(2))
    assert (len({*first, *second}), min(first + second) > 0) == (4, True)
    assert suite.converged(rounds, *case)["solve"]["traffic"]["flops"] > 1e5


def test_disturbed_samples_are_left_out(suite):
    solve = {"setup_s": [1, 1, 1], "solve_s": [2, 5, 3], "waited_s": [0, 3, 0.1]}
    assert suite.undisturbed(solve, ["setup_s", "solve_s"]) == [3, 4]


def test_the_calibration_stays_with_asvs_only_machine_on_another_host(suite, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".asv-machine.json").write_text('{"login": {"machine": "login"}, "version": 1}')
    for host, measured in (("node1", 1.0), ("node2", 2.0)):
        monkeypatch.setattr(socket, "gethostname", lambda host=host: host)
        assert suite.calibration.usual_pace(measured) == 1


def test_another_copy_is_refused_also_for_a_commit_that_is_installed_already(suite, tmp_path, monkeypatch):
    monkeypatch.setenv("ASV_ENV_TYPE", "virtualenv")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    with pytest.raises(RuntimeError, match="not the copy"):
        suite.run(tmp_path, "list")
