"""The manual's examples, run as they stand."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter

import pandas as pd
from support import PROGRAM, ROOT, call, rows, run

from reports.asv_results import read_asv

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
    assert {(row["problem"], row["status"]) for row in found} == {
        ("problem", "converged"),
        ("burgers", "converged"),
    }
    assert call("report", tmp_path / "results", "--out", tmp_path).status == 0
    assert "burgers" in (tmp_path / "index.html").read_text()


def test_a_study_enters_firedrakes_multigrid_and_refuses_it_where_it_cannot_apply(tmp_path):
    (study,) = examples("toml")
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


def test_the_tutorial_runs_word_for_word(tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text()
    for name in ("examples", "benchmarks", "scripts"):
        (tmp_path / name).symlink_to(ROOT / name)
    repository = tmp_path / "repository"  # The tests may run in a copy that has no history.
    for name in ("harness", "spectra", "reports", "normalbench"):
        shutil.copytree(ROOT / name, repository / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, repository)
    for words in ("init -q", "add .", "-c user.name=test -c user.email=test@example.com commit -qm test"):
        subprocess.run(["git", *words.split()], cwd=repository, check=True)
    settings = json.loads((ROOT / "asv.conf.json").read_text()) | {"repo": str(repository)}
    (tmp_path / "asv.conf.json").write_text(json.dumps(settings))
    subprocess.run([sys.executable, ROOT / "scripts" / "register_machine.py"], check=True)
    # The real one would install normalbench again, in the checkout.
    (tmp_path / "run").write_text(
        f'#!/bin/sh\n[ "$1" = exec ] && shift && exec "$@"\nexec {shlex.join(PROGRAM)} "$@"\n'
    )
    (tmp_path / "run").chmod(0o755)
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.S))
    done = subprocess.run(["bash", "-ec", commands], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    own, applied = re.findall(r"mass of the plume: \S+", done.stdout)
    assert own == applied
    assert re.search(r"replaced [1-9]\d* of", done.stderr), done.stderr
    assert len(rows(tmp_path / "sweep")) == 8
    assert (tmp_path / "kappa" / "appendix.tex").exists()
    assert set(read_asv(tmp_path / ".asv").status) == {"converged"}
    assert "-ksp_type" in (tmp_path / "results" / "index.html").read_text()
    (document,) = re.findall(r"```latex\n(.*?)```", page, re.S)
    label, name = re.findall(r"\\(?:ref|input){(.*?)}", document)
    assert rf"\label{{{label}}}" in (tmp_path / name).read_text()
    if shutil.which("pdflatex"):
        (tmp_path / "paper.tex").write_text(document)
        subprocess.run(
            ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, stdin=subprocess.DEVNULL, check=True
        )


def test_the_count_of_reproduced_figures_adds_up_and_covers_the_published_ones():
    readme, paper = ((ROOT / name).read_text() for name in ("README.md", "docs/paper.md"))
    lines = re.findall(r"^\| `([\w-]+)`[^|]*\| (\d+) of (\d+)", paper, re.M)
    published = pd.read_csv(ROOT / "reports" / "data" / "published.csv").table
    assert Counter(name for name, _, count in lines for _ in range(int(count))) == Counter(published)
    agreeing = sum(int(count) for _, count, _ in lines)
    for page in (readme, paper):
        assert re.search(rf"{agreeing} of the (paper's )?{len(published)}\b", page)
