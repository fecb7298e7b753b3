"""Users' subclasses of `normalbench.Solver`, and new files of the other kinds, through the command."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA, ROOT, call, refusal, rows, run

SMALL = "--mesh 12 --nu 0.1 --rtol 1e-8 --repeat 2 --out out"
NAMES = ("Direct", "Krylov", "Vandal", "Raises", "Segfaults", "Forgetful", "Choosy")
STUDY = "".join(f'solvers.{name}.python = "own_solvers.py:{name}"\n' for name in NAMES) + (
    'solvers.Blocks = { base = "Krylov", arguments.pc = "bjacobi" }\n'
    'solvers.Options.options = { ksp_type = "gmres", pc_type = "jacobi" }\n'
    f"sweep.solver = {[*NAMES, 'Blocks', 'Options']}\n"
)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "own_solvers.py", ".")
    Path("study.toml").write_text(STUDY)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_studys_own_classes_are_checked_and_contained_like_any_solver(ranks):
    result = run("sweep study.toml", SMALL, f"--ranks {ranks}")
    found = {row["solver"]: row for row in rows(Path("out"))}
    assert {name: row["status"] for name, row in found.items()} == {
        **dict.fromkeys(["Krylov", "Blocks", "Options"], "converged"),
        **dict.fromkeys(["Raises", "Segfaults", "Forgetful"], "error"),
        "Direct": "converged" if ranks == 1 else "unsuitable",
        "Vandal": "not-converged",
        "Choosy": "unsuitable",
    }
    assert result.status == 1
    assert found["Options"]["iterations"] == found["Krylov"]["iterations"] > found["Blocks"]["iterations"]
    assert max(found[name]["error"] for name in ("Krylov", "Blocks", "Options")) < 1e-6
    line = Path("own_solvers.py").read_text().splitlines().index('        return {}["no such key"]') + 1
    assert f'own_solvers.py, line {line}: return {{}}["no such key"]' in found["Raises"]["message"]
    assert f"line {line}" in result.out
    assert "iterations" in found["Forgetful"]["message"]
    assert "<symmetry>" in call("explain out").out
    assert call("report out --out out").status == 0
    assert "&lt;symmetry&gt;" in Path("out/index.html").read_text()


@pytest.mark.quick
def test_editing_the_source_makes_a_new_case_and_moving_it_does_not():
    def records_after(file):
        assert run("sweep --problem one-dimensional --solver", f"{file}:Direct", SMALL).status == 0
        return len(rows(Path("out")))

    Path("moved").mkdir()
    shutil.copy("own_solvers.py", "moved")
    assert (records_after("own_solvers.py"), records_after("moved/own_solvers.py")) == (1, 1)
    Path("own_solvers.py").write_text(Path("own_solvers.py").read_text() + "# edited")
    assert records_after("own_solvers.py") == 2


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        ("absent.py:Direct", "absent.py"),
        ("own_solvers.py", "file.py:Class"),
        ("own_solvers.py:Direc", "'Direct'"),
        ("own_solvers.py:NoSolver", "normalbench.Solver"),
        ("broken.py:Any", "line 1: import no_such_module"),
    ],
)
def test_a_class_that_cannot_be_found_is_refused(solver, cause):
    Path("broken.py").write_text("import no_such_module")
    assert cause in refusal(run("sweep --problem one-dimensional --solver", solver, SMALL))


def test_a_class_takes_part_in_tune():
    Path("study.toml").write_text(STUDY + 'spaces.own.start = ["Direct", "Choosy"]')
    result = run("tune study.toml --family own --mesh 12 --budget 1 --out out")
    assert result.status == 0, result.err
    assert run("sweep out/tuned.toml --repeat 1 --out again").status == 0
    assert {(row["solver"], row["iterations"]) for row in rows(Path("again"))} == {("tuned", 1)}


NEW_FILES = {
    "harness/solvers/methods/richardson.toml": """
solvers.stationary = { base = "cgnr-projected", method = "richardson" }
""",
    "harness/problems/fem/gallery/line.toml": """
problems.line = { gallery = "line:build", unknowns = "n - 1", dimension = 1 }
""",
    "harness/solvers/methods/richardson.py": """
from harness.solvers.krylov import NormalSolver, residual

class METHOD(NormalSolver):
    def _set_up(self):
        pass

    def iterate(self, b, x, monitor):
        equation, r, Tr, step = self.equation, b.copy(), b.duplicate(), b.duplicate()
        while not monitor(residual(equation.A, b, x, r).norm(), stepped=bool(monitor.norms)):
            equation.T.apply(r, Tr)
            equation.A.multTranspose(Tr, r)
            equation.G_inverse.apply(r, step)
            x.axpy(1, step)
""",
    "harness/problems/fem/gallery/line.py": """
import firedrake as fd
from harness.problems.fem.forms import AdvectionDiffusion

def build(n, nu, comm):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(n, comm=comm), "Lagrange", 1)
    return AdvectionDiffusion(V, nu, (1,), 1, [fd.DirichletBC(V, 0, "on_boundary")])
""",
    "harness/formats/identity.py": """
from scipy.sparse import eye_array
from harness.formats.base import Contents, MatrixFile

class Identity(MatrixFile):
    NAME = "identity"
    recognises = staticmethod(lambda start: start.startswith(b"identity"))

    def _load(self, rows):
        return Contents(eye_array(int(self.source.whole().split()[1]), format="csr"))
""",
    "reports/sections/greeting.py": """
from reports.content import Part, Section

PLACE = 99

def section(report):
    return Section("Greeting", [Part(text=[f"Hello to {len(report.records)} records"])])
""",
}


def test_a_method_a_problem_a_format_and_a_section_each_take_one_new_file():
    for name in ("harness", "spectra", "reports", "normalbench"):
        shutil.copytree(ROOT / name, Path("copy", name))
    for name, text in NEW_FILES.items():
        Path("copy", name).write_text(text)
    Path("I.txt").write_text("identity 7")
    Path("study.toml").write_text(
        "sweep = [{problem = 'line', solver = 'stationary', delta = 'none'}, "
        "{problem = 'I.txt', solver = 'lu'}]"
    )
    command = [sys.executable, "-P", "-m", "normalbench", "study", "study.toml", *SMALL.split()]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(Path("copy").absolute())}, check=True)
    assert "Hello to 2 records" in Path("out/index.html").read_text()
    exported = subprocess.check_output([*command[:4], "export", "out"], env={"PYTHONPATH": "copy"}, text=True)
    assert (
        "line,stationary,12,0.1,1,11,converged,1," in exported,
        "I.txt,lu,,,1,7,converged" in exported,
    ) == (True, True)
