"""The real asv on commits of normalbench itself."""

import json
import os
import re
import shutil
import subprocess

import pytest
from repositories import Repository, copy_normalbench
from support import DATA, ROOT, overfull_boxes, rows, write_run_script

from normalbench.commits.launch import OLDEST_COMMIT
from reports.comparing.asv_results import read_asv

SMALL = {"MESH": "12", "NU": "1e-2", "RANKS": "1", "LAUNCHES": "1"}


def variables(**values):
    return {f"NORMALBENCH_ASV_{name}": value for name, value in (SMALL | values).items()}


@pytest.fixture
def ours(tmp_path):
    repository = Repository(tmp_path)
    copy_normalbench(tmp_path)
    repository.first = repository.commit("Begin")
    return repository


def test_the_readmes_first_commands_lead_to_one_report(ours):
    commits = [ours.commit(f"Change {number}") for number in range(3)]
    write_run_script(ours.root)
    commands = re.search(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    assert commands.count("-n 64") == commands.count("--mesh 256") == 2
    small = commands.replace("-n 64", "-n 2").replace("--mesh 256", "--mesh 16")
    environment = os.environ | variables(RANKS="2", SOLVERS="cgnr-gamg fgmres-air")
    done = subprocess.run(
        ["bash", "-ec", small], cwd=ours.root, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    report = ours.root / "report"
    answer = (report / "index.html").read_text().partition("<h2>The answer</h2>")[2]
    assert "Of the 3 races that both ran" in answer.partition("</p>")[0]
    assert f"commit {commits[-1][:7]} (“Change 2”)" in answer
    header, *lines = (report / "tables" / "answer-cgnr-against-air.md").read_text().strip().splitlines()[2:]
    place = header.split("|").index(r" κ\_T ")
    assert [1 < float(line.split("|")[place]) < 100 for line in lines[1:]] == [True] * 3
    assert "Condition numbers" in (report / "appendix.tex").read_text()
    assert overfull_boxes(report / "appendix.tex") == []
    assert [
        row["commit"] for row in rows(ours.root / ".asv/results") if row["solver"] == "cgnr-gamg"
    ] == commits
    assert ours.asv("publish").returncode == 0


def test_each_commit_is_measured_with_its_own_code(ours):
    (ours.root / "mine").mkdir()
    shutil.copy(DATA / "own_solvers.py", ours.root / "mine")
    with (ours.root / "harness" / "studies" / "solvers.toml").open("a") as file:
        file.write('[solvers.added]\noptions = { ksp_type = "preonly", pc_type = "none" }\n')
    second = ours.commit("Add a solver that cannot converge")
    ours.write({"harness/solvers/ksp.py": "raise SystemExit('the working tree was used')"})
    direct = "mine/own_solvers.py:Direct"
    grid = variables(SOLVERS=f"fgmres-air added {direct}", LAUNCHES="2")
    said = ours.asv("run ALL --bench track_(iterations|solve_time)", **grid).stdout
    history = read_asv(ours.root / ".asv")
    counts = history[history.benchmark == "solvers.Solve.track_iterations"].set_index(["commit", "solver"])
    assert counts.status[ours.first].to_dict() == {
        "fgmres-air": "converged",
        direct: "converged",
        "added": "missing",
    }
    assert counts.status[second].to_dict() == {
        "fgmres-air": "converged",
        direct: "converged",
        "added": "error",
    }
    assert "no value for ('added', 12, 0.01, 1), because the commit has no added" in said.replace(
        "time", "value"
    )
    assert counts.reason[second, "added"].startswith("not-converged")
    assert [len(case.launches) for case in ours.stored(second).cases] == [2, 1, 2]

    # Times and counts at another tolerance are another version. κ_T keeps its history.
    released, now = (
        json.loads((path / "benchmarks.json").read_bytes())
        for path in (DATA / "asv", ours.root / ".asv/results")
    )
    for name in ("Solve.track_total_time", "Solve.track_iterations", "Spectrum.track_kappa"):
        expected = released[f"solvers.{name}"]["version"] if "kappa" in name else "rtol=1e-08 1"
        assert now[f"solvers.{name}"]["version"] == expected
        assert now[f"solvers.{name}"]["param_names"] == released[f"solvers.{name}"]["param_names"]
    assert now["solvers.Solve.track_solve_time"]["rounds"] == 2

    study = 'problems.a.matrix = "a.mtx"\n[[sweep]]\nproblem = "a"\n[[spectra]]\nproblem = "a"\n'
    matrix = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n2 2 3\n"
    ours.write({"mine/s.toml": study + 'solver = "cgnr-plain"', "mine/a.mtx": matrix})
    ours.asv("run HEAD^! --bench track_(iterations|kappa)", **variables(STUDY="mine/s.toml", SOLVERS="lu"))
    both = read_asv(ours.root / ".asv")
    own = both[both.benchmark.str.startswith("own")]
    assert sorted(own.value) == pytest.approx([1, 9])
    assert len(both) == len(history) + len(own)


def test_the_oldest_commit_is_measured_and_an_older_one_is_skipped_with_the_reason(tmp_path):
    if subprocess.run(["git", "-C", ROOT, "cat-file", "-e", f"{OLDEST_COMMIT}~2"]).returncode:
        pytest.skip("this checkout does not have the history")
    subprocess.run(["git", "clone", "--quiet", "--shared", ROOT, tmp_path], check=True)
    copy_normalbench(tmp_path)
    words = f"run {OLDEST_COMMIT}~2..{OLDEST_COMMIT} --bench iterations"
    done = Repository(tmp_path).asv(words, **variables(SOLVERS="cgnr-gamg"))
    assert done.returncode == 0, done.stdout
    assert list(read_asv(tmp_path / ".asv").status) == ["missing", "converged"]
    assert f"because the commit is older than {OLDEST_COMMIT[:7]}" in done.stdout
    (row,) = rows(tmp_path / ".asv")
    assert row["commit"].startswith(OLDEST_COMMIT)
    assert (row["rtol"], row["atol"]) == (1e-8, 0)  # Its own default was another.
