"""A stored result is reused only for the same solver code, and a report hides none in silence."""

import pytest
from support import call, put, rows

from harness.store.folder import Store
from harness.user.modules import with_imports

SOLVER = """
import normalbench
{imports}

class Mine(normalbench.Solver):
    matrix_format = "scipy"

    def setup(self, A):
        self.diagonal = A.diagonal()

    def solve(self, b, x, **test):
        {late}
        x[:] = b / self.diagonal
        return {iterations}
"""
PC = """
from .settings import SCALE

class Mine:
    def apply(self, pc, x, y):
        y.array[:] = SCALE * x.array_r
"""
FILES = {
    "A.mtx": "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 1 1\n2 2 2\n3 3 4\n",
    "shared.py": "COUNT = 1\n",
    "late.py": "COUNT = 1\n",
    "count.txt": "1",
    "table.py": "from pathlib import Path\nCOUNT = int(Path('count' + '.txt').read_text())\n",
    "first.py": SOLVER.format(imports="from shared import COUNT", late="", iterations="COUNT"),
    "second.py": SOLVER.format(
        imports="import shared, table", late="print(file=open('log.txt', 'a'))", iterations="table.COUNT"
    ),
    "third.py": SOLVER.format(
        imports="import importlib", late="", iterations="importlib.import_module('la' + 'te').COUNT"
    ),
    "site-packages/pcs/__init__.py": "",
    "site-packages/pcs/scaling.py": PC,
    "site-packages/pcs/settings.py": "SCALE = 1\n",
    "study.toml": """
        [solvers.pc]
        options = { pc_type = "python", pc_python_type = "pcs.scaling.Mine" }
        [[sweep]]
        problem = "A.mtx"
        repeat = 1
    """,
}
SOLVERS = ["first.py:Mine", "second.py:Mine", "third.py:Mine", "pc", "lu"]


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site-packages"), prepend=":")
    return tmp_path


def test_an_edit_reruns_the_solvers_that_use_the_file_and_no_others(project):
    def measured(solvers):
        before = {record.key for record in Store(out).records()} if out.exists() else set()
        result = call("sweep study.toml --out", out, "--solver", *solvers)
        assert result.status == 0, result.err
        return {record.case.solver for record in Store(out).records() if record.key not in before}

    out = project / "out"
    assert measured(SOLVERS) == set(SOLVERS)
    assert measured(SOLVERS[::-1]) == set()
    (project / "shared.py").write_text("COUNT = 2\n")
    (project / "site-packages/pcs/settings.py").write_text("SCALE = 2\n")
    assert measured(SOLVERS[::-1]) == {"first.py:Mine", "second.py:Mine", "pc"}
    (project / "count.txt").write_text("3")
    (project / "late.py").write_text("COUNT = 4\n")
    assert measured(SOLVERS) == {"second.py:Mine", "third.py:Mine"}
    assert sorted(row["iterations"] for row in rows(out) if row["solver"] == "third.py:Mine") == [1, 4]

    assert call("report", out, "--out", out).status == 0
    page = (out / "index.html").read_text()
    assert "from before an edit" in page
    assert "(version" not in page
    assert {row["version"] for row in rows(out) if row["solver"] == "lu"} == {1}


@pytest.mark.quick
def test_imports_are_followed_without_running_them(project):
    (project / "first.py").write_text("raise SystemExit\ndef f():\n    import shared, numpy, absent\n")
    assert with_imports([project / "first.py"]) == {project / "first.py", project / "shared.py"}


def test_a_report_lists_the_records_that_it_does_not_show(tmp_path):
    old = put(tmp_path / "old", times=[1.0], result={"iterations": 21})
    put(tmp_path / "new", times=[1.0], result={"iterations": 7})
    result = call("report", tmp_path / "old", tmp_path / "new", "--out", tmp_path)
    assert "1 record" in result.err
    (row,) = (tmp_path / "tables" / "answer-not-shown.csv").read_text().splitlines()[1:]
    assert old.key in row
    assert row.index("21 iterations") < row.index("7 iterations")


def test_a_stack_is_known_by_its_build(project):
    assert call("sweep study.toml --solver lu --out out").status == 0
    (record,) = Store(project / "out").records()
    versions = record.provenance.versions
    assert versions["petsc build"].split()[0] in ("optimised", "debugging")
    other = record.provenance.model_copy(update={"versions": versions | {"petsc build": "debugging 0"}})
    assert other.code_id() != record.provenance.code_id()
