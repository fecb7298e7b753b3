"""`track`, and the real asv in the repositories that it has set up."""

import html
import os
import shlex
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from programs import petsc_flags
from repositories import LU, STUDY, SWEEPS, Repository
from support import DATA, ROOT, call, refusal, rows, run, wait_for

from normalbench.commits.building import SUITE
from reports.comparing.asv_results import read_asv

SUBJECT = "Sweep <b>once</b> & save 5%"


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
    assert run("track study.toml").status == 0
    assert repository.git("status", "--porcelain").split() == [
        "??",
        "asv.conf.json",
        "??",
        "asv.normalbench/",
    ]
    repository.write({"mine/smoothing.py": "raise SystemExit('the working tree was used')"})
    said = repository.asv("run ALL --bench track_(iterations|kappa)").stdout
    history = read_asv(repository.root / ".asv")
    mine = history[history.solver == "mine"]
    expected = {repository.first: "missing", good: "converged", broken: "error", worse: "converged"}
    for _, own in mine.groupby("benchmark"):
        assert dict(zip(own.commit, own.status, strict=True)) == expected, said
        assert own.value.iloc[3] > 1.15 * own.value.iloc[1]
    iterations = mine[mine.benchmark == "study.Solve.track_iterations"]
    assert "because the commit has no mine.smoothing.Sweeps" in said
    assert list(history[history.solver == "lu"].value) == [1] * 4
    assert call("report --asv .asv/results --out report").status == 0
    first = (repository.root / "report" / "index.html").read_text().partition("<h2>")[2].partition("</p>")[0]
    assert first.startswith("What changed")
    assert (
        f"Commit {worse[:7]} (“{html.escape(SUBJECT)}”), or another since {good[:7]}, raised the iterations"
        in first
    )
    table = "table .asv/results --where solver=mine --rows user_commit --cell {iterations} --format csv"
    _, *lines = (line.split(",") for line in call(table).out.splitlines())
    assert [commit for commit, _ in lines] == [good[:7], broken[:7], worse[:7]]
    assert [lines[0][1], lines[2][1]] == [f"{value:.0f}" for value in iterations.value.iloc[[1, 3]]]

    # The bundle has the commit's files, although its copy is gone and the working tree has others.
    shutil.rmtree(repository.root / ".asv" / "normalbench" / "commits")
    assert run("bundle .asv/results --out paper.zip").status == 0
    assert zipfile.ZipFile("paper.zip").read("files/mine/smoothing.py").decode() == SWEEPS.format(its=1)
    assert "3 of 3 results agree" in run("reproduce paper.zip --out check").out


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
    said = repository.asv("run ALL --config asv.normalbench.conf.json --bench iterations").stdout
    history = read_asv(repository.root / ".asv" / "normalbench").query("solver == 'heat'").set_index("commit")
    assert list(history.status[[good, broken, better]]) == ["converged", "error", "converged"], said
    assert history.value[good] > 2 * history.value[better]
    assert "the build command" in said
    assert "the build command" in history.reason[broken]


def test_a_repository_that_release_0_2_set_up_goes_on_working_and_can_be_moved(repository):
    shutil.copytree(DATA / "tracked", repository.root, dirs_exist_ok=True)
    (repository.root / ".asv").mkdir()
    shutil.move(repository.root / "results", repository.root / ".asv" / "results")
    package = {"pyproject.toml": '[project]\nname = "flow"\nversion = "1"\n', "flow/__init__.py": ""}
    repository.commit("Track a study", package | {".gitignore": ".asv\n"})
    assert repository.asv("run HEAD^! --bench kappa").returncode == 0
    assert "Moved asv_normalbench" in run("track study.toml").out
    assert not (repository.root / "asv_normalbench").exists()
    repository.commit("Move the suite")
    assert repository.asv("run HEAD^! --bench kappa").returncode == 0
    kappas = read_asv(repository.root / ".asv").query("benchmark == 'study.Spectrum.track_kappa'")
    assert list(kappas.value) == pytest.approx([4.046] * 3, rel=1e-3)
    assert list(kappas.case + kappas.other_version) == ["A.mtx ranks=1"] * 3


@pytest.mark.parametrize("finder", ["find_packages", "find_namespace_packages"])
def test_the_users_build_does_not_find_the_suite(repository, finder):
    repository.write({"study.toml": LU, "flow/__init__.py": ""})
    assert run("track study.toml").status == 0
    code = f"import setuptools; print(setuptools.{finder}())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "['flow']"


def test_a_new_repository_with_a_submodule_is_tracked_from_a_sub_folder(
    repository, tmp_path_factory, monkeypatch
):
    library = Repository(tmp_path_factory.mktemp("library"))
    library.commit("Add a matrix", {"A.mtx": (repository.root / "A.mtx").read_text()})
    repository.git("submodule", "--quiet", "add", f"../{library.root.name}", "lib")
    repository.commit("Add a study", {"bench/study.toml": LU.replace("A.mtx", "../lib/A.mtx")})
    monkeypatch.setenv("XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")))
    monkeypatch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
    assert run("track study.toml", cwd="bench").status == 0
    done = repository.asv("run HEAD^! --bench iterations")
    assert list(read_asv(repository.root / ".asv").value) == [1], done.stdout

    # An existing environment measures the working tree, and nothing is stored of that.
    repository.write({"bench/study.toml": LU.replace("A.mtx", "../lib/A.mtx").replace('"lu"', '"bcgs-ilu"')})
    done = repository.asv("run --python=same --quick --bench iterations")
    assert done.returncode == 0, done.stdout
    assert "bcgs-ilu" in done.stdout
    assert [row["solver"] for row in rows(repository.root / ".asv")] == ["lu"]


def test_a_time_that_is_left_out_says_why_in_asvs_output_and_in_the_report(repository):
    repository.commit("Add a study", {"study.toml": f"{LU}ranks = {os.cpu_count() + 1}\n"})
    assert run("track study.toml").status == 0
    done = repository.asv("run HEAD^! --bench total_time")
    assert done.returncode == 0, done.stdout
    assert "because there are more ranks than cores" in done.stdout
    assert call("report .asv/results --out report").status == 0
    assert "more ranks than cores" in Path("report/tables/asv-reasons.csv").read_text()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_ending_asv_ends_the_ranks(repository, ending):
    marks = repository.root / ".git" / "ranks"
    marks.mkdir()
    waiting = f"import os, time\nopen(f'{marks}/{{os.getpid()}}', 'w')\ntime.sleep(300)\nclass Sweeps: ..."
    study = STUDY.replace('"lu"]', "]\nranks = 2")
    repository.commit("Wait", {"study.toml": study, "mine/__init__.py": "", "mine/smoothing.py": waiting})
    assert run("track study.toml").status == 0
    command = [sys.executable, "-m", "asv", "run", "HEAD^!", "--bench", "iterations"]
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as asv:
        wait_for(lambda: len(list(marks.iterdir())) == 2)
        asv.send_signal(ending)
    wait_for(lambda: not any(Path("/proc", mark.name, "cwd").exists() for mark in marks.iterdir()))
    assert wait_for(lambda: not list((repository.root / ".asv" / "normalbench").glob("launch-*")))


def test_what_cannot_be_tracked_is_refused_and_an_edited_file_is_kept(repository):
    repository.write({"auto.toml": '[[sweep]]\nproblem = "A.mtx"', "study.toml": STUDY})
    assert "auto" in refusal(call("track auto.toml"))
    assert "not a file in the repository" in refusal(call("track quick"))
    assert [call("track study.toml").status for _ in range(2)] == [0, 0]
    (path := repository.root / SUITE / "study.py").write_text(edited := path.read_text() + "# Mine\n")
    assert "not replaced" in refusal(call("track study.toml"))
    assert path.read_text() == edited
    assert "the build command `false` failed" in call("track study.toml --build false").err
    repository.write(
        {".gitignore": "mine\n", "mine/__init__.py": "", "mine/smoothing.py": "class Sweeps: ..."}
    )
    assert "the code that git ignores" in refusal(call("track study.toml"))
    shutil.rmtree(repository.root / ".git")
    assert "not in a git repository" in refusal(call("track study.toml"))


def test_records_name_the_users_commit(repository):
    sweep = "sweep --problem A.mtx --solver lu --repeat 1 --out"
    assert run(sweep, "clean").status == 0
    repository.write({"A.mtx": (repository.root / "A.mtx").read_text() + "\n"})
    assert run(sweep, "dirty").status == 0
    found = [(row["user_commit"], row["user_dirty"]) for name in ("clean", "dirty") for row in rows(name)]
    assert found == [(repository.first, False), (repository.first, True)]
