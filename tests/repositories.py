"""Scratch git repositories, the real asv in them, and the requests that its suite makes."""

import json
import os
import shutil
import subprocess
import sys
import tempfile

from support import ROOT

from harness.store.commit_results import path_of, read_commit
from normalbench.commits.requests import usual_machine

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
LU = '[[sweep]]\nproblem = "A.mtx"\nsolver = "lu"\n'


class Repository:
    def __init__(self, root):
        self.root = root
        root.mkdir(exist_ok=True)
        self.git("init", "--quiet")

    def git(self, *words):
        settings = ["user.name=test", "user.email=test@example.com", "protocol.file.allow=always"]
        command = ["git", *(word for each in settings for word in ("-c", each)), *map(str, words)]
        return subprocess.check_output(command, cwd=self.root, text=True).strip()

    def write(self, files):
        for name, text in files.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_text(text)

    def commit(self, subject, files=()):
        self.write(dict(files))
        self.git("add", ".")
        self.git("commit", "--quiet", "--allow-empty", "-m", subject)
        return self.git("rev-parse", "HEAD")

    def asv(self, words, **variables):
        return subprocess.run(
            [sys.executable, "-m", "asv", *words.split()],
            cwd=self.root,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    def ask(self, target, prefix=(), env=None, **request):
        """Make a request as the suite does, but without asv. The results go into the folder .asv/results."""
        self.write({".asv/asv.conf.json": "{}", ".asv/.gitignore": "*"})
        asv = {"run": "1", "words": [], "folder": str(self.root / ".asv")}
        request |= {"root": str(self.root), "target": {"launches": 18} | target, "asv": asv}
        with tempfile.NamedTemporaryFile() as answer:
            command = [*prefix, sys.executable, "-P", "-m", "normalbench.commits", answer.name]
            subprocess.run(command, input=json.dumps(request), text=True, cwd=self.root, env=env, check=True)
            return json.load(answer)

    def launch(self, commit, study="study.toml", prefix=(), env=None, **target):
        """Launch a study's solves once, and return the readings of each solver."""
        target["study"] = study
        cases = self.ask(target, env=env)["solves"]
        found = self.ask(target, prefix, env, kind="solves", commit=commit, cases=cases)
        return {solver: readings for (solver, _), readings in zip(cases, found, strict=True)}

    def stored(self, commit):
        return read_commit(path_of(self.root / ".asv" / "results", usual_machine(), commit))


def copy_normalbench(folder):
    """Copy what asv needs of the working tree."""
    for name in ("harness", "spectra", "reports", "normalbench", "benchmarks", "scripts"):
        shutil.copytree(
            ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True
        )
    for name in ("asv.conf.json", "pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    subprocess.run([sys.executable, ROOT / "scripts" / "register_machine.py"], cwd=folder, check=True)
