"""`track`, and the real asv in the repositories that it has set up."""

import html
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from programs import petsc_flags
from support import DATA, ROOT, call, refusal, rows, run

from normalbench.commits.__main__ import answer
from normalbench.tracking import calibration
from reports.asv_results import read_asv

STUDY = """
[solvers.mine]
options = { ksp_type = "gmres", pc_type = "python", pc_python_type = "mine.smoothing.Sweeps" }

[[sweep]]
problem = "A.mtx"
solver = ["mine", "lu"]

[[spectra]]
problem = "A.mtx"
solver = "mine"
"""
SWEEPS = """
class Sweeps:
    def setUp(self, pc):
        self.A = pc.getOperators()[0]

    def apply(self, pc, x, y):
        y.zeroEntries()
        self.A.SOR(x, y, its={its})
"""
SUBJECT = "Sweep <b>once</b> & save 5%"


class Repository:
    def __init__(self, root):
        self.root = root
        self.git("init", "--quiet")

    def git(self, *words):
        command = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", *words]
        return subprocess.check_output(command, cwd=self.root, text=True).strip()

    def write(self, files):
        for name, text in files.items():
            (self.root / name).parent.mkdir(exist_ok=True)
            (self.root / name).write_text(text)

    def commit(self, subject, files):
        self.write(files)
        self.git("add", ".")
        self.git("commit", "--quiet", "-m", subject)
        return self.git("rev-parse", "HEAD")

    def asv(self, words):
        command = [sys.executable, "-m", "asv", *words.split()]
        return subprocess.run(
            command, cwd=self.root, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )


@pytest.fixture
def repository(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = Repository(tmp_path)
    found.first = found.commit("Add a matrix", {"A.mtx": (ROOT / "examples" / "convection.mtx").read_text()})
    return found


def test_asv_tracks_a_study_across_commits_from_before_it_was_written(repository):
    good = repository.commit(
        "Add a smoother", {"mine/__init__.py": "", "mine/smoothing.py": SWEEPS.format(its=3)}
    )
    broken = repository.commit("Break it", {"mine/smoothing.py": "class Sweeps(:"})
    worse = repository.commit(SUBJECT, {"mine/smoothing.py": SWEEPS.format(its=1), "study.toml": STUDY})
    assert call("track study.toml").status == 0
    assert repository.git("status", "--porcelain").split() == [
        "??",
        "asv.conf.json",
        "??",
        "asv_normalbench/",
    ]
    repository.write({"mine/smoothing.py": "raise SystemExit('the working tree was used')"})
    said = repository.asv("run ALL --bench track_(iterations|kappa) --show-stderr").stdout
    history = read_asv(repository.root / ".asv")
    mine = history[history.solver == "mine"]
    expected = {repository.first: "missing", good: "converged", broken: "error", worse: "converged"}
    for _, own in mine.groupby("benchmark"):
        assert dict(zip(own.commit, own.status, strict=True)) == expected, said
        assert own.value.iloc[3] > 1.15 * own.value.iloc[1]
    assert list(history[history.solver == "lu"].value) == [1] * 4
    assert call("report --asv .asv/results --out report").status == 0
    first = (repository.root / "report" / "index.html").read_text().partition("<h2>")[2].partition("</p>")[0]
    assert first.startswith("What changed")
    assert (
        f"Commit {worse[:7]} (“{html.escape(SUBJECT)}”), or another since {good[:7]}, raised the iterations"
        in first
    )


def test_a_program_is_built_at_each_commit_and_a_failed_build_is_a_failure(repository):
    source = (DATA / "programs" / "heat.c").read_text()
    build = shlex.join(["mpicc", "heat.c", "-o", "heat", *petsc_flags()])
    good = repository.commit("Add the program", {"heat.c": source, "options": "-heat_pc_type jacobi\n"})
    broken = repository.commit("Break it", {"heat.c": source + "}"})
    better = repository.commit("Use LU", {"heat.c": source, "options": "-heat_pc_type lu\n"})
    repository.write({"asv.conf.json": "{}"})
    result = run("track --build", Path(build), "-- ./heat -options_file options")
    assert "--config asv.normalbench.conf.json" in result.out, result.err
    assert (repository.root / "asv.conf.json").read_text() == "{}"
    assert not (repository.root / "heat").exists()
    said = repository.asv(
        "run ALL --config asv.normalbench.conf.json --bench iterations --show-stderr"
    ).stdout
    history = read_asv(repository.root / ".asv" / "normalbench").query("solver == 'heat'").set_index("commit")
    assert list(history.status[[good, broken, better]]) == ["converged", "error", "converged"], said
    assert history.value[good] > 2 * history.value[better]
    assert "the build command" in said


def outcomes(repository, commit, monkeypatch, tmp_path_factory):
    """Measure a commit as the suite does, but without asv."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONPATH", os.environ.get("PYTHONPATH", ""))
    request = {"root": str(repository.root), "commit": commit, "study": "study.toml", "kind": "solves"}
    found = answer(request | {"build": None, "folder": ".", "repeat": 1}, tmp_path_factory.mktemp("out"))
    return {solver: outcome for (solver, _), outcome in found["outcomes"]}


def test_a_solvers_options_are_those_of_the_commits_study(repository, monkeypatch, tmp_path_factory):
    study = 'solvers.mine.options.pc_type = "{}"\n[[sweep]]\nproblem = "A.mtx"\nsolver = {}\n'
    old = repository.commit("Add a study", {"study.toml": study.format("jacobi", '"mine"')})
    repository.write({"study.toml": 'solvers.new.base = "lu"\n' + study.format("ilu", '["mine", "new"]')})
    found = outcomes(repository, old, monkeypatch, tmp_path_factory)
    assert found["mine"]["options"]["pc_type"] == "jacobi"
    assert found["new"]["status"] == "skipped"


def test_a_package_is_installed_and_the_working_tree_is_never_read(repository, monkeypatch, tmp_path_factory):
    project = '[project]\nname = "mine"\nversion = "1"\n[tool.setuptools.package-dir]\n"" = "lib"\n'
    (repository.root / "lib").mkdir()
    files = {"pyproject.toml": project, "lib/mine/__init__.py": "", "study.toml": STUDY, "its.txt": "2"}
    package = repository.commit("Make a package", files | {"lib/mine/smoothing.py": SWEEPS.format(its=2)})
    assert outcomes(repository, package, monkeypatch, tmp_path_factory)["mine"]["status"] == "converged"
    reading = SWEEPS.format(its=f"int(open({str(repository.root / 'its.txt')!r}).read())")
    commit = repository.commit("Read a file", {"lib/mine/smoothing.py": reading})
    assert (
        "from the working tree"
        in outcomes(repository, commit, monkeypatch, tmp_path_factory)["mine"]["message"]
    )


def test_what_cannot_be_tracked_is_refused_and_an_edited_file_is_kept(repository):
    repository.write({"auto.toml": '[[sweep]]\nproblem = "A.mtx"', "study.toml": STUDY})
    assert "auto" in refusal(call("track auto.toml"))
    assert "not a file in the repository" in refusal(call("track quick"))
    assert [call("track study.toml").status for _ in range(2)] == [0, 0]
    (path := repository.root / "asv_normalbench" / "study.py").write_text(
        edited := path.read_text() + "# Mine\n"
    )
    assert "not replaced" in refusal(call("track study.toml"))
    assert path.read_text() == edited
    shutil.rmtree(repository.root / ".git")
    assert "not in a git repository" in refusal(call("track study.toml"))


def test_records_name_the_users_commit(repository):
    sweep = "sweep --problem A.mtx --solver lu --repeat 1 --out"
    assert run(sweep, "clean").status == 0
    repository.write({"A.mtx": (repository.root / "A.mtx").read_text() + "\n"})
    assert run(sweep, "dirty").status == 0
    found = [(row["user_commit"], row["user_dirty"]) for name in ("clean", "dirty") for row in rows(name)]
    assert found == [(repository.first, False), (repository.first, True)]


@pytest.mark.quick
def test_samples_from_a_slow_spell_of_the_machine_are_left_out(tmp_path, monkeypatch):
    monkeypatch.setenv("ASV_CONF_DIR", str(tmp_path))
    assert calibration.at_the_usual_speed([1.0, 1.4, 1.05, 0.98, 1.0], "case") == [0, 2, 3, 4]
    assert calibration.at_the_usual_speed([1.4, 1.3], "case") == [1]
    assert calibration.at_the_usual_speed([1.4, 1.4], "other") == [0, 1]
