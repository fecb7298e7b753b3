"""Problems that users write, through the command."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, command_line, rows, run

from harness.store.dataset import Dataset
from harness.store.folder import Store

PROBLEMS = """
import json
from pathlib import Path

import firedrake as fd

import helper
from normalbench import AdvectionDiffusion


def on(mesh, nu, wind=(1, 0)):
    V = fd.FunctionSpace(mesh, "Lagrange", helper.DEGREE)
    return AdvectionDiffusion(V, nu, wind, 1, [fd.DirichletBC(V, 0, "on_boundary")])


def clean(n, nu, comm):
    return on(fd.UnitSquareMesh(n, n, comm=comm), nu)


def numeric(n, nu, comm):
    return clean(n, float(nu), comm)


def extruded(n, nu, comm):
    return on(fd.ExtrudedMesh(fd.UnitIntervalMesh(n, comm=comm), n), nu)


def from_files(n, nu, comm):
    Path("log.txt").write_text(str(id(nu)))
    wind = json.load(open(Path(__file__).parent / ("wind" + ".json")))
    return on(fd.Mesh(str(Path(__file__).with_name("grid" + ".msh")), comm=comm), nu, wind)
"""


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PROBLEMS)
    Path("helper.py").write_text("DEGREE = 1")


def test_a_problem_may_take_the_value_of_nu_and_may_be_extruded():
    problems = "--problem mine.py:clean mine.py:numeric mine.py:extruded"
    result = run("spectra --preconditioner cgnr-plain --mesh 6 --nu 0.1 0.001 --out out", problems)
    assert result.status == 0, result.err
    found = {(row["problem"], row["nu"]): row for row in rows(Path("out"), "spectra")}
    clean, numeric = (
        [found[f"mine.py:{name}", nu]["sigma_max"] for nu in (0.1, 0.001)] for name in ("clean", "numeric")
    )
    assert numeric == pytest.approx(clean)
    assert clean[0] > 5 * clean[1]
    assert found["mine.py:extruded", 0.1]["dofs"] == 5 * 7


def test_editing_a_mesh_a_data_file_or_a_module_makes_a_new_case():
    mesh = (ROOT / "examples" / "channel.msh").read_text()
    Path("grid.msh").write_text(mesh)
    Path("wind.json").write_text("[1, 0]")

    def is_new_after(name, text):
        Path(name).write_text(text)
        result = run("sweep --problem mine.py:from_files --solver lu --mesh 8 --nu 0.1 --repeat 1 --out out")
        assert result.status == 0, result.err
        return "1 run" in result.err

    edits = [("unread.txt", ""), ("unread.txt", "x"), ("grid.msh", mesh + "\n"), ("wind.json", "[0, 1]")]
    edits += [("helper.py", "DEGREE = 2"), ("helper.py", "DEGREE = 1")]
    assert [is_new_after(*edit) for edit in edits] == [True, False, True, True, True, False]
    records = Store(Path("out")).records()
    assert {tuple(record.inputs) for record in records} == {("grid.msh", "helper.py", "wind.json")}
    assert len(Dataset.of(records).settings) == 4


@pytest.mark.parametrize("how", ["subprocess.call(sys.argv[1:])", "normalbench.cli.main(sys.argv[5:])"])
def test_ranks_start_from_a_process_that_has_imported_firedrake(how):
    script = f"import subprocess, sys, firedrake, normalbench.cli; sys.exit({how})"
    sweep = command_line("sweep --solver lu --mesh 4 --nu 1 --repeat 1 --ranks 2 --out out")
    environment = {name: value for name, value in os.environ.items() if "singleton" not in name}
    subprocess.run([sys.executable, "-c", script, *sweep], env=environment, check=True, timeout=120)
    assert [(row["ranks"], row["status"]) for row in rows(Path("out"))] == [(2, "converged")]
