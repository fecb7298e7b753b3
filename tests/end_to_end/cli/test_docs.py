"""The manual's examples, run as they stand."""

import re
import subprocess
import sys
from collections import Counter

import pandas as pd
import pytest
from support import ROOT, call, overfull_boxes, rows, run, write_run_script

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(language):
    return [
        code for page in PAGES for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


def test_python_examples_run_and_their_races_make_a_report(tmp_path):
    script = "\n".join(f"exec({code!r}, {{}})" for code in examples("python"))
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = rows(tmp_path / "results")
    assert {(row["problem"], row["status"]) for row in found} == {("burgers", "converged")}
    assert call("report", tmp_path / "results", "--out", tmp_path).status == 0
    assert "burgers" in (tmp_path / "index.html").read_text()


@pytest.mark.usefixtures("one_core")
def test_a_study_enters_firedrakes_multigrid_and_refuses_it_where_it_cannot_apply(tmp_path):
    (study,) = (each for each in examples("toml") if "solvers.geometric" in each)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (path := tmp_path / "study.toml").write_text(study)
    assert run("sweep", path, "--repeat 1 --ranks 2 --out", tmp_path).status == 0
    found = {row["solver"]: row for row in rows(tmp_path)}
    assert (found["geometric"]["levels"], found["fgmres-mg"]["levels"]) == (2, 3)
    assert found["geometric"]["iterations"] < 20
    for flags, cause in (
        ("--problem horizontal", "MeshHierarchy"),
        ("--problem one-dimensional", "bare matrix"),
        ("--mesh 8", "MeshHierarchy"),
    ):
        result = run("sweep", path, flags, "--solver geometric --out", tmp_path)
        assert (result.status, "geometric has pc_type mg" in result.err, cause in result.err) == (
            2,
            True,
            True,
        )


def test_the_tutorial_runs_word_for_word(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "tutorial.md").read_text()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for role in ("AUTHOR", "COMMITTER"):
        monkeypatch.setenv(f"GIT_{role}_NAME", "test")
        monkeypatch.setenv(f"GIT_{role}_EMAIL", "test@example.com")
    write_run_script(tmp_path)
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.S))
    done = subprocess.run(["bash", "-ec", commands], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    own, applied = re.findall(r"mass of the plume: \S+", done.stdout)
    assert own == applied
    assert re.search(r"replaced [1-9]\d* of", done.stderr), done.stderr
    assert len(rows(tmp_path / "sweep")) == 8
    assert "-ksp_type" in (tmp_path / "results" / "index.html").read_text()
    mine = tmp_path / "mine"
    assert "54 of 54 results agree" in done.stdout
    assert "too wide" not in done.stderr
    name = "tables/iterations.tex"
    assert (mine / "results" / name).read_text() == (mine / "check" / name).read_text()
    assert "(“Raise the threshold”) raised the iterations" in (mine / "history" / "index.html").read_text()
    assert overfull_boxes(mine / "paper.tex") == []


def test_the_count_of_reproduced_figures_adds_up_and_covers_the_published_ones():
    readme, paper = ((ROOT / name).read_text() for name in ("README.md", "docs/performance.md"))
    lines = re.findall(r"^\| `([\w-]+)`[^|]*\| (\d+) of (\d+)", paper, re.M)
    published = pd.read_csv(ROOT / "reports" / "data" / "published.csv").table
    assert Counter(name for name, _, count in lines for _ in range(int(count))) == Counter(published)
    agreeing = sum(int(count) for _, count, _ in lines)
    for page in (readme, paper):
        assert re.search(rf"{agreeing} of the (paper's )?{len(published)}\b", page)
