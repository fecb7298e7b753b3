"""What keeps a large run within its memory and its time, shown on small ones."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from support import call, put, refusal, rows, run

from harness.base import machine
from harness.formats import open_matrix
from harness.launching.runner import culprits
from harness.store.folder import Store

COUNTING_LOADS = """
import os, sys, scipy.sparse
load = scipy.sparse.load_npz
def counted(file):
    print("loaded by", os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ["PMI_RANK"], flush=True)
    return load(file)
scipy.sparse.load_npz = counted
from normalbench.cli import main
sys.exit(main(sys.argv[1:]))
"""


def test_only_rank_0_loads_a_file_that_is_read_whole(tmp_path):
    scipy.sparse.save_npz(
        tmp_path / "A.npz", scipy.sparse.diags([-1.0, 3, -1], [-1, 0, 1], shape=(99, 99)).tocsr()
    )
    sweep = f"sweep --problem {tmp_path}/A.npz --solver gmres-ilu --repeat 1 --out {tmp_path}".split()
    said = subprocess.check_output(
        ["mpiexec", "-n", "2", sys.executable, "-P", "-c", COUNTING_LOADS, *sweep], text=True
    )
    assert ("loaded by 0" in said, "loaded by 1" in said) == (True, False)
    assert rows(tmp_path)[0]["error"] < 1e-6


@pytest.mark.quick
def test_some_rows_of_a_petsc_file_take_no_memory_for_the_others(tmp_path):
    n = 200_000
    integers = np.r_[1211216, n, n, n, np.ones(n, int), np.arange(n)]
    (path := tmp_path / "A").write_bytes(
        integers.astype(">i4").tobytes() + np.arange(n).astype(">f8").tobytes()
    )
    file, last = open_matrix(path), slice(n - 10, n)
    before = file.entries_in(slice(0, last.start))
    tracemalloc.start()
    found = file.read(last, before).matrix
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (
        list(found.data) == list(found.indices) == list(file.read(last).matrix.data) == list(range(n - 10, n))
    )
    assert peak < n


@pytest.mark.parametrize("command", ["sweep --dry-run", "sweep --force --out x", "tune --out x"])
def test_too_many_unknowns_for_32_bit_indices_are_refused(command):
    assert "32-bit" in refusal(call(command, "--problem cube --mesh 1400 --nu 1e-2"))


@pytest.mark.quick
def test_memory_is_estimated_for_a_rank_and_for_the_nodes_that_a_case_really_uses(monkeypatch):
    monkeypatch.setattr(machine, "_cpus_a_core", lambda _: 1)
    for name, value in {"JOB_ID": "1", "JOB_CPUS_PER_NODE": "4(x8)", "MEM_PER_NODE": "16000"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    sweep = "sweep --mesh 4096 --nu 1e-2 --solver fgmres-mg --ranks 1 32"
    one, many = (line for line in call(sweep, "--dry-run").out.splitlines() if "fgmres-mg" in line)
    per_rank, per_node = (float(word) for word in many.replace(" GB", "").split()[-2:])
    assert (per_node / per_rank, "too large" in one) == (pytest.approx(4, rel=0.05), True)
    assert "--force" in refusal(call(sweep, "--out x"))


def test_a_batch_script_is_refused_if_its_study_cannot_fit(monkeypatch, tmp_path):
    (study := tmp_path / "s.toml").write_text('[[sweep]]\nproblem = "cube"\nmesh = 300\nsolver = "fgmres-mg"')
    monkeypatch.setattr(machine, "largest_node", lambda _: machine.Node(64e9, 32, 64))
    assert "--force" in refusal(call("slurm", study, "--ranks 32"))
    assert call("slurm", study, "--ranks 256").status == 0
    assert " --force" in call("slurm", study, "--ranks 32 --force").out
    study.write_text(study.read_text().replace("300", "1400"))
    assert "32-bit" in refusal(call("slurm", study, "--ranks 4096 --force"))


def test_the_reference_solution_can_be_turned_off(tmp_path):
    result = call(
        "sweep --problem one-dimensional --mesh 50 --nu 1 --solver lu --reference-limit 0 --out", tmp_path
    )
    (row,) = rows(tmp_path)
    assert (row["status"], row["error"], "--reference-limit" in result.err) == ("converged", None, True)


def test_slurms_word_that_memory_ran_out_is_passed_on(tmp_path):
    (srun := tmp_path / "srun").write_text(
        '#!/bin/sh\necho "srun: error: node1: task 0: Out Of Memory"\nexit 1\n'
    )
    srun.chmod(0o755)
    launcher = {"NORMALBENCH_LAUNCHER": f"{srun} {{ranks}}"}
    result = run("sweep --problem one-dimensional --solver lu --out", tmp_path, env=os.environ | launcher)
    assert (result.status, "lack of memory" in result.err) == (1, True)


def transport(path, n):
    line = scipy.sparse.diags_array([-1.5, 2.6, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line, "csr")
    scipy.sparse.save_npz(path, A, compressed=False)
    return path


def test_a_large_race_on_two_ranks_names_the_lu_that_it_cannot_risk_and_runs_what_was_named(tmp_path):
    """This LU would take 20 minutes, so no load on the machine changes the verdict."""
    (tmp_path / "slow.py").write_text(
        "import time, normalbench\n"
        "class Slow(normalbench.Solver):\n"
        "    def setup(self, A): time.sleep((A.getSize()[0] / 5000) ** 2)\n"
        "    def solve(self, b, x, **test): return 1\n"
    )
    (study := tmp_path / "study.toml").write_text('solvers.lu.python = "slow.py:Slow"')
    matrix = transport(tmp_path / "A.npz", 56)
    flags = "--solver auto cgnr-plain --max-it 60 --ranks 2 --repeat 1 --reference-limit 0 --out"
    result = run("sweep", study, "--problem", matrix, flags, tmp_path)
    found = {row["solver"]: row for row in rows(tmp_path)}
    assert (found["lu"]["status"], "not run at full size" in found["lu"]["message"]) == ("stopped", True)
    assert found["cgnr-plain"]["status"] == "not-converged"
    assert (result.status, "not run at full size" in result.out) == (0, True)
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    assert "The verdict does not cover lu: it was not run" in " ".join(call("explain", tmp_path).out.split())


def test_a_lost_set_up_is_stopped_on_two_ranks(tmp_path):
    (tmp_path / "endless.py").write_text(
        "import time, normalbench\n"
        "class Endless(normalbench.Solver):\n"
        "    def setup(self, A): time.sleep(1000)\n"
        "    def solve(self, b, x, **test): return 1\n"
    )
    (study := tmp_path / "study.toml").write_text('solvers.lu.python = "endless.py:Endless"')
    result = run(
        "sweep", study, "--problem", transport(tmp_path / "A.npz", 15), "--ranks 2 --repeat 1 --out", tmp_path
    )
    found = {row["solver"]: row for row in rows(tmp_path)}
    assert (result.status, found["lu"]["status"], found["lu"]["total_low_s"] > 5) == (0, "stopped", True)
    assert {row["status"] for row in found.values()} <= {"converged", "stopped", "not-converged"}


@pytest.mark.quick
def test_a_crash_is_not_blamed_on_an_older_failure_that_was_to_be_tried_again(tmp_path):
    store, old = Store(tmp_path), put(tmp_path, status="stopped")
    before, crashed = store.stamps(), put(tmp_path / "elsewhere")
    store.note_start(crashed)
    running = {0: ("solves", old.key), 1: ("solves", crashed.key)}
    assert culprits(running, store, before) == [1]
    running[2] = ("solves", put(tmp_path, status="stopped").key)
    assert culprits(running, store, before) == [2]
