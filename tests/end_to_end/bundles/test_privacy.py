"""Reports and bundles hold nothing private, and a bundle takes only the files that it may."""

import os
import re
import socket
import subprocess
import zipfile

import pytest
import scipy.io
from support import call, run
from writers import flow

from harness.store.privacy import Privacy

SOLVER = """
import os
from pathlib import Path
import normalbench, scipy.sparse.linalg
from petsc4py import PETSc

HERE = Path(__file__).parent
NEVER_OPENED, HIDDEN = HERE.parent / "private.cfg", HERE / ".env"

class Direct(normalbench.Solver):
    matrix_format = "scipy"
    def setup(self, A):
        self.named = NEVER_OPENED, HIDDEN, (HERE / "weights.txt").read_text()
        self.data = Path(os.environ["DATA"], "coefficient.txt").read_text()
        self.count = PETSc.Options().getInt("my_count", 1)
        self.factors = scipy.sparse.linalg.splu(A.tocsc())
    def solve(self, b, x, *, rtol, atol, max_it):
        x[:] = self.factors.solve(b)
        return self.count

class Broken(Direct):
    def setup(self, A):
        open(HERE / "missing.txt")
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    top = tmp_path_factory.mktemp("top")
    project, data = top / "home/jane roe/o'brien (old)", top / "scratch/jane roe"
    for folder in (project, data):
        folder.mkdir(parents=True)
    texts = {"mine.py": SOLVER, "weights.txt": "1", ".env": "secret", "../private.cfg": "secret"}
    texts["my.opts"] = "-my_count 3\n-app_licence made-up-value\n"
    for name, text in texts.items():
        (project / name).write_text(text)
    (data / "coefficient.txt").write_text("2")
    scipy.io.mmwrite(project / "A.mtx", flow(4))
    commit = "git init -q && git add . && git -c user.name=a -c user.email=a@example.org commit -qm Placate"
    subprocess.run(commit, shell=True, cwd=project, check=True)
    environment = os.environ | {"DATA": str(data), "PETSC_OPTIONS": "-options_file my.opts"}
    flags = "--solver mine.py:Direct mine.py:Broken lu --repeat 1 --out"
    run("sweep --problem", project / "A.mtx", flags, project / "o", cwd=project, env=environment)
    return project


def leaks(text):
    private = ["jane", "roe\\b", "brien", "made-up-value", "Placate", "secret", "/tmp/", "my.opts"]
    return [word for word in [*private, rf"\b{re.escape(socket.gethostname())}\b"] if re.search(word, text)]


def test_a_report_holds_nothing_private(project):
    assert call("report", project / "o", "--out", project / "report").status == 0
    paths = [
        path for path in (project / "report").rglob("*.*") if path.suffix in (".html", ".tex", ".md", ".csv")
    ]
    text = "".join(path.name + re.sub(r"base64,[^\"]+", "", path.read_text()) for path in paths)
    assert leaks(text) == []
    assert "-my_count 3" in text
    assert "missing.txt" in text


def members(path):
    with zipfile.ZipFile(path) as bundle:
        return {name: bundle.read(name).decode() for name in bundle.namelist()}


def test_a_bundle_holds_nothing_private_and_names_what_it_leaves_out(project, tmp_path):
    said = call("bundle", project / "o", "--out", tmp_path / "b.zip").out
    packed = members(tmp_path / "b.zip")
    assert leaks(str(packed)) == []
    assert {name for name in packed if name.startswith("files")} == {
        f"files/{name}" for name in ("A.mtx", "mine.py", "weights.txt")
    }
    assert len(re.findall("(private.cfg|coefficient.txt|\\.env), which is not packed", said)) == 3
    assert "environment variable DATA" in packed["README.md"]


def test_an_included_file_is_packed_and_the_options_that_were_read_are_set_again(project, tmp_path):
    data = project.parents[2] / "scratch/jane roe"
    call("bundle", project / "o", "--include", data, "--out", tmp_path / "b.zip")
    packed = members(tmp_path / "b.zip")
    assert leaks(str(packed)) == []
    assert [name for name in packed if name.endswith("coefficient.txt")] == ["files/2/coefficient.txt"]
    assert run("reproduce b.zip --out lacking", cwd=tmp_path).status == 1
    environment = os.environ | {"DATA": str(tmp_path / "check/bundle/files/2")}
    done = run("reproduce b.zip --out check", cwd=tmp_path, env=environment)
    assert done.status == 0, done.out + done.err
    assert "2 of 2 results agree" in done.out


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "shared"),
    [
        ("cannot read /home/jane roe/my data/A.mtx: no such file", "cannot read …/A.mtx: no such file"),
        ("it ran in /home/jane", "it ran in …/"),
        ("B/A, σ_max/σ_min, 1/64 and tables/a.tex", "B/A, σ_max/σ_min, 1/64 and tables/a.tex"),
        ("–/4/5 and $a$/$b$/$c$", "–/4/5 and $a$/$b$/$c$"),
        ("https://petsc.org/release/faq/", "https://petsc.org/release/faq/"),
    ],
)
def test_only_absolute_paths_are_shortened(text, shared):
    assert Privacy().text(text) == shared


@pytest.mark.quick
def test_a_command_loses_its_folders_and_its_launcher():
    command = "normalbench sweep --problem '/a b/c/p.py:f' --out=/d/e --launcher 'ssh me@node {ranks}'"
    assert Privacy().command(command) == "normalbench sweep --problem …/p.py:f --out=…/e --launcher …"
