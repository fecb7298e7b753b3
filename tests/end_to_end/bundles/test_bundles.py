"""`bundle` and `reproduce`, with a problem and a preconditioner as a student writes them."""

import json
import shutil
import zipfile

import pytest
from support import DATA, ROOT, call, put, refusal, rows, run

from harness.studies.problem_specs import GivenProblem
from harness.user.signatures import lacks_nu

PROBLEM = """
import firedrake as fd

def poisson(n, comm, family="CG", degree=1):
    V = fd.FunctionSpace(fd.UnitSquareMesh(n, n, comm=comm), family, degree)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a = (fd.inner(fd.grad(u), fd.grad(v)) + float(open("data/mass.txt").read()) * u * v) * fd.dx
    return fd.LinearVariationalProblem(a, v * fd.dx, fd.Function(V), fd.DirichletBC(V, 0, "on_boundary"))
"""
SWEEPS = """
class Sweeps:
    def apply(self, pc, x, y):
        y.zeroEntries()
        pc.getOperators()[0].SOR(x, y, its={its})
"""
STUDY = """
solvers.mine.options = {{ ksp_type = "cg", pc_type = "python", pc_python_type = "mine.Sweeps" }}

[[sweep]]
problem = "problem.py:poisson"
solver = "mine"
mesh = 8
ranks = 2
param.family = ["CG", "CR"]
rtol = 1e-8
repeat = 1

[[sweep]]
problem = "{matrix}"
solver = "gmres-ilu"
repeat = 1

[[table]]
name = "own"
where.solver = "mine"
rows = "family"
cell = "{{iterations}} ({{kappa}})"
"""


def repacked(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            if (content := change(name, old.read(name))) is not None:
                new.writestr(name, content)
    return target


def test_a_paper_is_measured_again_from_its_bundle_alone(tmp_path):
    home, elsewhere, bundle = tmp_path / "home", tmp_path / "elsewhere", tmp_path / "paper.zip"
    (home / "data").mkdir(parents=True)
    elsewhere.mkdir()
    files = {"problem.py": PROBLEM, "mine.py": SWEEPS.format(its=1), "data/mass.txt": "2"}
    files["study.toml"] = STUDY.format(matrix=shutil.copy(ROOT / "examples" / "convection.mtx", elsewhere))
    for name, text in files.items():
        (home / name).write_text(text)
    assert run("sweep --problem problem.py:poisson --nu 1 --dry-run", cwd=home).status == 2
    (home / "first.toml").write_text(files["study.toml"].partition('\n[[sweep]]\nproblem = "/')[0])
    assert run("sweep first.toml --out results", cwd=home).status == 0
    (home / "mine.py").write_text(SWEEPS.format(its=3))
    result = run("study study.toml --extremes 1 --out results", cwd=home)
    assert result.status == 0, result.err
    latest = {row["family"]: row for row in rows(home / "results") if row["solver"] == "mine"}
    assert {name: (row["dofs"], row["nu"]) for name, row in latest.items()} == {
        "CG": (49, None),
        "CR": (176, None),
    }
    table = (home / "results" / "tables" / "own.tex").read_text()
    assert f"CR & {latest['CR']['iterations']} (" in table
    put(home / "results", problem="given", problem_spec=GivenProblem(content="0", rows=9))
    said = call("bundle", home / "results", "--out", bundle).out
    assert all(name in said for name in (*files, "convection.mtx"))
    with zipfile.ZipFile(bundle) as archive:
        everything = "".join(name + archive.read(name).decode() for name in archive.namelist())
    assert tmp_path.name not in everything
    assert str(ROOT) not in everything
    shutil.rmtree(home)
    shutil.rmtree(elsewhere)
    result = run("reproduce", bundle, "--out", tmp_path / "check")
    assert (result.status, "6 of 6 results agree" in result.out) == (1, True), result.out + result.err
    assert result.err.index("mine.py") < result.err.index("[1/6]")
    assert "1 result could not be measured again" in result.out
    assert "edited" not in said  # The records from before the edit are not packed.
    for text in (said, result.out):
        assert "1 record of given cannot be measured again" in text
    assert {row["ranks"] for row in rows(tmp_path / "check") if row["solver"] == "mine"} == {2}
    assert (tmp_path / "check" / "tables" / "own.tex").read_text() == table


def test_a_count_or_a_kappa_that_differs_is_found_each_time(tmp_path):
    def changed(name, content):
        if not name.startswith("results/s"):
            return None if name.startswith("results") else content
        record = json.loads(content)
        if record["solve"]:
            record["solve"]["iterations"] += 1
        else:
            record["spectrum"]["sigma_max"] *= 1.002 if record["case"]["solver"] == "cg-icc" else 1.0005
        return json.dumps(record)

    bundle = repacked(DATA / "format-7" / "bundle.zip", tmp_path / "changed.zip", changed)
    result = run("reproduce", bundle, "--out", tmp_path)
    assert (result.status, result.out.count("DIFFERS")) == (1, 2), result.err
    assert "iterations 7 → 6" in result.out


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("../out.py", "outside"),
        ("/out.py", "outside"),
        ("a\\..\\b", "outside"),
        ("link", "link"),
        ("big", "unpacks to"),
    ],
)
def test_a_harmful_member_is_refused_before_anything_is_written(tmp_path, name, cause):
    bundle = shutil.copy(DATA / "format-7" / "bundle.zip", tmp_path)
    member = zipfile.ZipInfo(name)
    member.external_attr = (0o120777 if name == "link" else 0o100644) << 16
    with zipfile.ZipFile(bundle, "a") as archive:
        archive.writestr(member, bytes(2_000_000 if name == "big" else 1), zipfile.ZIP_DEFLATED)
    assert cause in refusal(call("reproduce", bundle, "--max-size 0.001 --out", tmp_path / "out"))
    assert [path.name for path in tmp_path.iterdir()] == ["bundle.zip"]


@pytest.mark.quick
def test_nothing_is_confirmed_by_results_that_are_there_or_cannot_be_judged(tmp_path):
    put(tmp_path / "results", status="timeout")
    bundle = tmp_path / "a.zip"
    assert call("bundle", tmp_path / "results", "--out", bundle).status == 0
    assert "holds results already" in refusal(call("reproduce", bundle, "--out", tmp_path / "results"))
    result = call("reproduce", bundle, "--out", tmp_path / "check")
    assert (result.status, "nothing is confirmed" in result.out) == (1, True)
    bundle.write_bytes(bundle.read_bytes()[:100])
    assert "damaged" in refusal(call("reproduce", bundle, "--out", tmp_path / "check"))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("arguments", "lacks"),
    [
        ("n, eps, world", False),
        ("*all", False),
        ("n, comm, nu", False),
        ("n, comm, gamma=1", True),
        ("n", True),
    ],
)
def test_a_function_has_nu_as_it_did_in_earlier_releases(tmp_path, arguments, lacks):
    (tmp_path / "p.py").write_text(f"def problem({arguments}): ...")
    assert lacks_nu(tmp_path / "p.py", "problem") == lacks
