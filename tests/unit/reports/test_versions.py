"""Tables hold only what can be compared, after an edit, another tolerance or a doubtful run."""

import os

import pytest
import scipy.io
from support import call, overfull_boxes, put, rows, run
from writers import flow

import normalbench


def table(folder, **keys):
    keys = {"rows": "solver", "columns": "mesh", "cell": "{iterations}", "format": "markdown"} | keys
    return normalbench.table(folder, **keys)


def lines(text):
    return [line for line in text.splitlines() if line.startswith("|")][2:]


def solve(folder, mesh, iterations, solver="mine", definition="old", **case):
    return put(folder, solver, mesh=mesh, definition=definition, result={"iterations": iterations}, **case)


@pytest.fixture
def edited(tmp_path):
    solve(tmp_path, 32, 10)
    solve(tmp_path, 64, 20)
    solve(tmp_path, 64, 30, definition="new", ranks=1)
    solve(tmp_path, 32, 7, "rival")
    return tmp_path


@pytest.mark.quick
def test_a_cell_is_not_filled_from_an_older_version(edited):
    assert lines(table(edited)) == ["| mine | – | 30 |", "| rival | 7 | – |"]
    assert lines(table(edited, where={"version": 1})) == ["| mine | 10 | 20 |", "| rival | 7 | – |"]
    assert [row["version"] for row in rows(edited)] == [1, 1, 2, 1]
    assert "leaves out 2 records of mine" in call("explain", edited).err
    assert call("report", edited, "--out", edited / "report").status == 0
    assert "(version" not in (edited / "report" / "index.html").read_text()


@pytest.mark.quick
def test_an_edit_of_one_meshs_file_leaves_the_other_meshes_alone(tmp_path):
    for mesh, iterations, content in ((32, 1, "a"), (64, 2, "b"), (32, 3, "c")):
        record = solve(tmp_path, mesh, iterations)
        record.inputs = {f"{mesh}.msh": content}
        (tmp_path / "solves" / f"{record.key}.json").write_text(record.model_dump_json())
    assert lines(table(tmp_path)) == ["| mine | 3 | 2 |"]


@pytest.mark.quick
def test_best_and_growth_reach_across_no_version_and_no_tolerance(edited, tmp_path_factory):
    assert "**" not in table(
        edited, rows="mesh", columns="version", best="iterations", where={"solver": "mine"}
    )
    mixed = tmp_path_factory.mktemp("mixed")
    solve(mixed, 32, 10)
    solve(mixed, 64, 20, atol=1e-9)
    solve(mixed, 32, 5, "rival")
    solve(mixed, 64, 5, "rival")
    text = table(mixed, best="iterations", growth="iterations")
    assert lines(text) == ["| mine | 10ᵃ | 20ᵇ | – |", "| rival | **5ᵃ** | 5ᵃ | 0.00 |"]
    assert "ᵇ The stopping test is ‖b − Ax‖₂ \\< 1e-09." in text


@pytest.mark.quick
@pytest.mark.parametrize("float_", [True, False])
def test_doubtful_cells_are_marked_in_each_format(tmp_path, float_):
    put(tmp_path, "crowded", times=[2.0], origin={"oversubscribed": True})
    record = put(tmp_path, "misspelt", times=[1.0])
    record.unused_options = ["pc_tpye"]
    (tmp_path / "solves" / f"{record.key}.json").write_text(record.model_dump_json())
    keys = {"cell": "{total_s:.1f}", "float": float_}
    text = table(tmp_path, **keys)
    assert lines(text) == ["| crowded | 2.0† |", "| misspelt | 1.0‡ |"]
    assert "† The ranks were oversubscribed" in text
    assert "PETSc never used the option pc_tpye of misspelt." in table(tmp_path, **keys, format="csv")
    latex = table(tmp_path, **keys, format="latex")
    assert latex.count(r"$\ddagger$") == 2
    document = tmp_path / "paper.tex"
    document.write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{latex}\end{{document}}"
    )
    assert overfull_boxes(document) == []
    assert "†" not in table(tmp_path)  # A count does not depend on the cores.


@pytest.mark.quick
def test_a_table_says_which_kappa_each_cell_holds(tmp_path):
    put(tmp_path, "cgnr", kind="spectra")
    assert "ᵃ" not in table(tmp_path, cell="{kappa}")
    record = put(tmp_path, "gmres", kind="spectra", result={"side": "left"})
    record.operator = "nonsymmetric"
    (tmp_path / "spectra" / f"{record.key}.json").write_text(record.model_dump_json())
    text = table(tmp_path, cell="{kappa}")
    assert "ᵃ κ\\_T is the ratio of the extreme eigenvalues" in text
    assert "ᵇ κ is the ratio of the extreme singular values of P⁻¹A." in text


SWEEPS = """
import os
class Sweeps:
    def apply(self, pc, x, y):
        y.zeroEntries()
        pc.getOperators()[0].SOR(x, y, its=int(os.getenv("my_" + "sweeps")))
"""
STUDY = """
solvers.mine.options = { ksp_type = "fgmres", pc_type = "python", pc_python_type = "mine.Sweeps" }
sweep = { problem = "A.mtx", solver = "mine", repeat = 1 }
"""


def test_a_variable_makes_a_version_and_going_back_makes_the_old_one_the_newest(tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", flow(12))
    (tmp_path / "mine.py").write_text(SWEEPS)
    (tmp_path / "s.toml").write_text(STUDY)
    shown = []
    for number, value in enumerate(("1", "000000007", "1")):
        environment = os.environ | {"my_sweeps": value, "UNRELATED": str(number)}
        assert run("sweep s.toml --out o", cwd=tmp_path, env=environment).status == 0
        shown += lines(table(tmp_path / "o", columns=None))
    assert shown[0] == shown[2] != shown[1]
    stored = [path.read_text() for path in (tmp_path / "o" / "solves").glob("*.json")]
    assert len(stored) == 2
    assert "000000007" not in "".join(stored)
