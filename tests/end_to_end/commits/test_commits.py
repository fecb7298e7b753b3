"""A commit is that commit, and a failure is a failure: the answers to the asv suite, without asv."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from repositories import LU, STUDY, SWEEPS, Repository
from support import ROOT, put, rows, run

from normalbench.commits import drift, ignored_data
from normalbench.commits.checkout import of_a_commit, of_the_working_tree
from normalbench.commits.readings import readings
from normalbench.commits.requests import Asv, Target, usual_machine
from normalbench.commits.todays_cases import pieces, todays_study

PROGRAM = """
import pathlib, scipy.io
from petsc4py import PETSc
from settings import OPTIONS
S = scipy.io.mmread("data/A.mtx").tocsr()
ksp = PETSc.KSP().create()
ksp.setOptionsPrefix("flow_")
PETSc.Options().insertString(OPTIONS)
ksp.setOperators(A := PETSc.Mat().createAIJ(S.shape, csr=(S.indptr, S.indices, S.data)))
ksp.setFromOptions()
ksp.solve(A.getRowSum(), A.createVecRight())
pathlib.Path("data/output.txt").write_text("overwritten")
"""
PROJECT = '[project]\nname = "mine"\nversion = "1"\n'


@pytest.fixture
def repository(tmp_path, monkeypatch):
    found = Repository(tmp_path / "repository")
    monkeypatch.chdir(found.root)
    found.commit("Add a matrix", {"A.mtx": (ROOT / "examples" / "convection.mtx").read_text()})
    return found


def iterations(found):
    return found["track_iterations"].get("value") or found["track_iterations"]


def python_that_sees(folder, repository):
    """Return an environment whose Python has this folder at the end of its path, as it has site-packages."""
    site = repository.root.parent / "site"
    site.mkdir()
    (site / "sitecustomize.py").write_text(f"import sys\nsys.path.append({str(folder)!r})\n")
    return os.environ | {"PYTHONPATH": str(site)}


def test_a_solvers_options_are_those_of_the_commits_study(repository):
    study = 'solvers.mine.options.pc_type = "{}"\n[[sweep]]\nproblem = "A.mtx"\nsolver = {}\n'
    old = repository.commit("Add a study", {"study.toml": study.format("jacobi", '"mine"')})
    repository.write({"study.toml": 'solvers.new.base = "lu"\n' + study.format("ilu", '["mine", "new"]')})
    found = repository.launch(old)
    assert repository.stored(old).cases[0].record["options"]["pc_type"] == "jacobi"
    assert iterations(found["new"]) == {"reason": "the commit's study does not define new", "failed": False}


def test_a_package_is_installed_and_the_working_tree_is_never_read(repository):
    project = PROJECT + '[tool.setuptools.package-dir]\n"" = "lib"\n'
    files = {"pyproject.toml": project, "lib/mine/__init__.py": "", "study.toml": STUDY, "its.txt": "2"}
    package = repository.commit("Make a package", files | {"lib/mine/smoothing.py": SWEEPS.format(its=2)})
    assert iterations(repository.launch(package)["mine"]) > 1
    reading = SWEEPS.format(its=f"int(open({str(repository.root / 'its.txt')!r}).read())")
    found = repository.launch(repository.commit("Read a file", {"lib/mine/smoothing.py": reading}))
    assert "from the working tree" in iterations(found["mine"])["reason"]
    assert iterations(found["lu"]) == 1


def test_folders_of_data_and_results_do_not_break_the_build_of_a_package(repository):
    files = {
        "pyproject.toml": PROJECT,
        "mine/__init__.py": "",
        "study.toml": LU.replace("A.mtx", "data/A.mtx"),
    }
    matrix = (repository.root / "A.mtx").read_text()
    commit = repository.commit("Make a package", files | {".gitignore": "data\n", "data/A.mtx": matrix})
    repository.write({"report/index.html": ""})
    tracked = run("track study.toml")
    assert tracked.status == 0, tracked.err
    assert iterations(repository.launch(commit)["lu"]) == 1
    assert "/commits/" in repository.stored(commit).cases[0].record["case"]["problem_spec"]["matrix"]


@pytest.mark.parametrize("is_editable", [True, False])
def test_a_package_in_a_sub_folder_comes_from_the_commit_however_it_is_installed(repository, is_editable):
    absent = repository.commit("Add a study", {"study.toml": STUDY})
    files = {
        "python/pyproject.toml": PROJECT,
        "python/mine/__init__.py": "",
        ".gitignore": "build\n*.egg-info\n",
    }
    commit = repository.commit("Add a package", files | {"python/mine/smoothing.py": SWEEPS.format(its=2)})
    repository.write({"python/mine/smoothing.py": "raise SystemExit('today')\nclass Sweeps: ..."})
    folder = repository.root / "python" if is_editable else repository.root.parent / "site-packages"
    if not is_editable:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder, "./python"]
        subprocess.run(pip, check=True)
    environment = python_that_sees(folder, repository)
    assert iterations(repository.launch(commit, env=environment)["mine"]) > 1
    assert "today" not in iterations(repository.launch(absent, env=environment)["mine"])["reason"]


def test_a_solver_that_kills_the_ranks_costs_its_rival_nothing(repository):
    files = {"study.toml": STUDY.replace('["mine", "lu"]', '["lu", "mine"]'), "mine/__init__.py": ""}
    dying = "import os\nclass Sweeps:\n    def setUp(self, pc):\n        os.abort()"
    found = repository.launch(repository.commit("Abort", files | {"mine/smoothing.py": dying}), launches=6)
    assert "SIGABRT" in iterations(found["mine"])["reason"]
    assert isinstance(found["lu"]["track_total_time"]["value"], list)


def test_a_tag_names_its_commit_and_a_bundle_runs_no_strangers_command(repository):
    commit = repository.commit("Add a study", {"study.toml": LU})
    repository.git("tag", "v1.0")
    repository.launch("v1.0", build="touch built")
    repository.write(
        {".asv/results/benchmarks.json": "{}", f".asv/results/{usual_machine()}/v1.0-env.json": "{}"}
    )
    assert [row["user_commit"] for row in rows(repository.root / ".asv")] == [commit]
    refused = run("bundle .asv/results --out paper.zip")
    assert refused.status == 2
    assert "built by `touch built`" in refused.err


def test_a_spectrum_keeps_the_eigenvalues_that_the_study_asks_for(repository):
    grid = '[[spectra]]\nproblem = "A.mtx"\nsolver = "cgnr-factored"\n'
    commit = repository.commit("Add a study", {"study.toml": f"{grid}extremes = 2\n{grid}"})
    cases = repository.ask({"study": "study.toml"})["spectra"][:1]
    repository.ask({"study": "study.toml"}, kind="spectra", commit=commit, cases=cases)
    assert len(repository.stored(commit).cases[0].record["spectrum"]["eigenvalues"]) == 4


def test_an_inaccurate_solve_is_a_failure(repository):
    """The flow through a seal of 1e-10 hardly shows in the residual."""
    n = 24
    inside, wall = np.zeros((2, n, n))
    inside[6:18, 6:18] = wall[0] = 1
    difference, identity = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n)), sp.eye_array(n)
    gradient = sp.vstack([sp.kron(difference, identity), sp.kron(identity, difference)]).tocsr()
    weights = sp.diags_array(np.where(gradient @ inside.ravel(), 1e-10, 1))
    scipy.io.mmwrite("sealed.mtx", gradient.T @ weights @ gradient + sp.diags_array(wall.ravel()))
    np.savetxt("b.txt", wall.ravel())
    study = (
        'problems.p = { matrix = "sealed.mtx", rhs = "b.txt" }\n[[sweep]]\nproblem = "p"\nsolver = "cg-icc"'
    )
    found = repository.launch(repository.commit("Seal it", {"study.toml": study}))["cg-icc"]
    assert {(each["failed"], each["reason"].partition(":")[0]) for each in found.values()} == {
        (True, "inaccurate")
    }


def test_a_program_gets_its_commits_code_and_a_copy_of_the_ignored_data(repository):
    def commit(options):
        return repository.commit("Set the options", {"python/settings.py": f"OPTIONS = {options!r}"})

    def launch(commit, **target):
        target |= {"command": [sys.executable, "program.py"], "build": "git describe --always"}
        request = {"kind": "program", "commit": commit, "cases": [["flow"]]}
        return iterations(repository.ask(target, env=environment, **request)[0])

    data = {"data/A.mtx": (repository.root / "A.mtx").read_text(), "data/output.txt": "mine"}
    repository.write(data | {"program.py": PROGRAM, ".gitignore": "data/\n__pycache__\n"})
    diverging, rough = commit("-flow_ksp_max_it 1"), commit("-flow_ksp_type preonly -flow_pc_type jacobi")
    slow, exact = commit("-flow_pc_type jacobi"), commit("-flow_pc_type lu")
    environment = python_that_sees(repository.root / "python", repository)
    tracked = run(
        "track --build", Path("git describe --always"), "--", sys.executable, "program.py", env=environment
    )
    assert tracked.status == 0, tracked.err
    assert "residuals={'flow': " in (repository.root / "asv.normalbench/suite/program.py").read_text()
    assert launch(exact, residuals={"flow": 1e-15}) == 1
    assert launch(slow) > 10
    assert launch(diverging) == {"reason": "it did not converge in 1 of its 1 call", "failed": True}
    assert "inaccurate" in launch(rough, residuals={"flow": 1e-15})["reason"]
    assert (repository.root / "data" / "output.txt").read_text() == "mine"

    repository.write({"program.py": f"import sys\nsys.path.insert(0, '{repository.root}/python')\n{PROGRAM}"})
    refused = run("track --", sys.executable, "program.py")
    assert refused.status == 2
    assert "settings.py from the working tree" in refused.err


@pytest.mark.quick
def test_only_ignored_data_is_copied_and_a_folder_is_copied_whole_or_not_at_all(repository, monkeypatch):
    code = [
        "old.o",
        "libmine.so.1",
        "generated.py",
        "venv/pyvenv.cfg",
        "cmake/CMakeCache.txt",
        "cmake/mesh.msh",
    ]
    files = dict.fromkeys([*code, "mesh.msh", "small/a", "large/a", "large/b", "large/c"], "")
    repository.write(files | {".gitignore": "*\n", "program": "#!/bin/sh"})
    (repository.root / "program").chmod(0o755)
    monkeypatch.setattr(ignored_data, "_MOST_BYTES", 4 * ignored_data._LEAST_BYTES)
    assert ignored_data.ignored_data(repository.root) == ([".gitignore", "mesh.msh", "small/a"], ["large"])
    assert "Git ignores large" in ignored_data.what_was_left(repository.root)


@pytest.mark.quick
def test_nothing_is_written_through_a_link_that_a_commit_has(repository, tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    for name in ("ignored", "new"):
        (elsewhere / name).write_text("precious")
    (repository.root / "data").symlink_to(elsewhere)
    commit = repository.commit("Link the data", {".gitignore": "ignored\n"})
    (repository.root / "data").unlink()
    repository.write({"data/ignored": "today's", "data/new": "today's"})
    ignored_data.copy_data(of_a_commit(repository.root, commit, tmp_path / "old"), ())
    copy = of_the_working_tree(repository.root, tmp_path / "today")
    assert (copy.tree / "data" / "new").read_text() == "today's"
    assert [path.read_text() for path in elsewhere.iterdir()] == ["precious"] * 2


@pytest.mark.quick
def test_a_cases_name_has_every_parameter_and_a_spectrums_has_no_tolerance(repository):
    problem = "def pde(n, comm, c=1000.0, family='CG'): ..."
    grid = 'problem = "pde.py:pde"\nsolver = "cg-icc"\nmesh = 6\nparam = { c = 0, family = "DG" }\n'
    repository.write({"pde.py": problem, "study.toml": f"[[sweep]]\n{grid}atol = 1e-3\n[[spectra]]\n{grid}"})
    target = Target(study="study.toml")
    assert [
        piece.names for piece in pieces(todays_study(repository.root, target), repository.root, target)
    ] == [
        [("cg-icc", "pde.py:pde mesh=6 ranks=1 c=0 family=DG atol=0.001")],
        [("cg-icc", "pde.py:pde mesh=6 ranks=1 c=0 family=DG")],
    ]


@pytest.mark.quick
def test_times_are_scaled_and_disturbed_samples_are_left_out(tmp_path):
    def total_time(**result):
        record = put(tmp_path, times=[4.0, 8.0, 4.4], result=result)
        return readings(tmp_path, "solves", (repr(result),), record)["track_total_time"]

    assert total_time(waited_s=[0, 4, 0.1], paces=[1.0] * 3) == {"value": pytest.approx([4.0, 4.4])}
    assert total_time(waited_s=[0, 0, 0], paces=[2.0] * 3) == {"value": pytest.approx([2.0, 4.0, 2.2])}
    disturbed = total_time(waited_s=[1, 4, 1], paces=[1.0] * 3)
    assert disturbed["value"] == []
    assert "other programs" in disturbed["reason"]


@pytest.mark.quick
def test_samples_from_a_slow_spell_of_the_machine_are_left_out(tmp_path):
    assert drift.at_the_usual_speed(tmp_path, "case", [1.0, 1.4, 1.05, 0.98, 1.0]) == [0, 2, 3, 4]
    assert drift.at_the_usual_speed(tmp_path, "case", [1.4, 1.3]) == [1]
    assert drift.at_the_usual_speed(tmp_path, "other", [1.4, 1.4]) == [0, 1]


@pytest.mark.quick
def test_the_calibration_stays_with_asvs_only_machine_on_another_host(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".asv-machine.json").write_text(json.dumps({"login": {"machine": "login"}, "version": 1}))
    for host, measured in (("node1", 1.0), ("node2", 2.0)):
        monkeypatch.setattr("socket.gethostname", lambda host=host: host)
        assert drift.usual_pace(tmp_path, measured) == 1


@pytest.mark.quick
def test_the_records_go_where_asv_was_told_to_put_its_results(tmp_path):
    (tmp_path / "other.json").write_text('{\n  // "results_dir": "old",\n  "results_dir": "out/new",\n}')
    words = ["python", "-m", "asv", "run", "--config", "sub/other.json", "-m", "cluster", "HEAD^!"]
    asv = Asv(run="1", words=words, folder=tmp_path)
    assert asv.results() == tmp_path / "out" / "new"
    assert asv.machine() == "cluster"
