"""The manual's examples, run as they stand."""

import re
import subprocess
import sys

from support import ROOT, call, rows, run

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
