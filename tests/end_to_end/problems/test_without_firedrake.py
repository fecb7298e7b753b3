"""Matrices, in processes where Firedrake and its libraries cannot be imported."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support import refusal, rows, run
from writers import flow

BLOCKED = "import sys; sys.modules.update(dict.fromkeys(['firedrake', 'ufl', 'pyop2', 'finat', 'tsfc']))"
RACE = """
import normalbench, scipy.io
from petsc4py import PETSc

A = scipy.io.mmread("A.mtx").tocsr()
b = PETSc.Vec().createMPI(A.shape[0])
own = A[slice(*b.getOwnershipRange())]
for matrix in (A, PETSc.Mat().createAIJ((b.getSizes(),) * 2, csr=(own.indptr, own.indices, own.data))):
    solvers = {"cgnr": "cgnr-factored", "cycle": "fgmres-mg", "mine": {"pc_type": "jacobi"}}
    frame = normalbench.race(matrix, solvers, repeat=1)
    assert (frame.error < 1e-6).all() and {"fastest", "slowdown"} < set(frame), frame
try:
    normalbench.Problem
except ImportError as error:
    print(error)
"""


@pytest.fixture(autouse=True)
def _without_firedrake(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sitecustomize.py").write_text(BLOCKED)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.delenv("NORMALBENCH_INSTALLER", raising=False)
    scipy.io.mmwrite("A.mtx", flow(20))


@pytest.mark.quick
def test_a_matrix_is_raced_its_kappa_found_and_both_explained():
    result = run("sweep --problem A.mtx --rtol 1e-8 --repeat 2 --out out", ranks=2)
    assert result.status == 0, result.err
    found = {row["solver"]: row["status"] for row in rows(Path("out"))}
    assert (found["cgnr-factored"], found["fgmres-mg"], found["lu"]) == ("converged",) * 3
    assert run("spectra --problem A.mtx --preconditioner cgnr-plain --out out").status == 0
    (spectrum,) = rows(Path("out"), "spectra")
    assert spectrum["kappa"] == pytest.approx(np.linalg.cond(flow(20).toarray()) ** 2, rel=1e-3)
    assert run("explain out").status == 0


def test_tune_explain_measure_and_report():
    result = run("tune --problem A.mtx --family ilu cycle normal --budget 2 --out out")
    assert (result.status, Path("out/tuned.toml").exists(), Path("out/index.html").exists()) == (
        0,
        True,
        True,
    )
    assert run("sweep --problem A.mtx --solver gmres-ilu --repeat 1 --out one").status == 0
    assert run("explain --measure one").status == 0
    assert rows(Path("one"), "gmres")


@pytest.mark.parametrize("launcher", [[], ["mpiexec", "-n", "3"]])
def test_race_takes_scipy_and_petsc_matrices(launcher):
    done = subprocess.run([*launcher, sys.executable, "-c", RACE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "normalbench.Problem needs firedrake" in done.stdout


@pytest.mark.quick
def test_a_problem_that_needs_firedrake_says_so_or_has_it_installed():
    assert "glazing needs Firedrake" in refusal(run("sweep --problem glazing --out out"))
    (installer := Path("installer")).write_text('#!/bin/sh\necho "$@" >>asked\nexit 1\n')
    installer.chmod(0o755)
    environment = os.environ | {"NORMALBENCH_INSTALLER": str(installer.absolute())}
    assert run("sweep --problem A.mtx --solver lu --repeat 1 --out out", env=environment).status == 0
    assert not Path("asked").exists()
    assert run("sweep --problem glazing --out out", env=environment).status == 1
    assert Path("asked").read_text() == "install firedrake\n"


def test_installing_firedrake_makes_no_record_of_a_matrix_stale():
    run("sweep --problem A.mtx --solver lu --repeat 1 --out out")
    assert "firedrake" not in next(Path("out/solves").iterdir()).read_text().partition('"versions"')[2]
