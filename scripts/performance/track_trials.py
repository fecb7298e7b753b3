"""track_trials.py [counts] [times] [stacks]: how often tracking finds a planted change, and one that is not
there.

Each benchmark has a scratch repository of nine commits, with problems and a preconditioner of its
own.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import scipy.sparse
from common import main, verdict

TRIALS = 10
STUDY = """
[solvers]
mine.options = {{ ksp_type = "cg", pc_type = "python", pc_python_type = "mine.Sweeps" }}
icc.options = {{ ksp_type = "cg", pc_type = "icc" }}
sor.options = {{ ksp_type = "cg", pc_type = "sor" }}

[[sweep]]
problem = "{problem}"
solver = ["mine", "icc", "sor"]
mesh = 96
ranks = {ranks}
rtol = 1e-8

[[spectra]]
problem = "{problem}"
solver = "mine"
mesh = 96
ranks = {ranks}
"""
PROBLEM = """
import firedrake as fd

def poisson(mesh, comm):
    V = fd.FunctionSpace(fd.UnitSquareMesh(mesh, mesh, comm=comm), "Lagrange", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    return fd.LinearVariationalProblem(a, v * fd.dx, fd.Function(V), fd.DirichletBC(V, 0, "on_boundary"))
"""
SWEEPS = """
from time import perf_counter

class Sweeps:
    def setUp(self, pc):
        self.A = pc.getOperators()[0]

    def apply(self, pc, x, y):
        start = perf_counter()
        y.zeroEntries()
        self.A.SOR(x, y, omega={omega}, its=1, lits=4)
        end = start + {slowdown} * (perf_counter() - start)
        while perf_counter() < end:
            pass
"""
GOOD, WORSE = {"omega": 1.3, "slowdown": 1}, {"omega": 1.15, "slowdown": 1}


def run(folder: Path, *words: str) -> str:
    return subprocess.run(words, cwd=folder, stdout=subprocess.PIPE, text=True).stdout


def module(folder: Path, *words: str) -> str:
    return run(folder, sys.executable, "-P", "-m", *words)


@contextmanager
def repository(
    versions: list[dict[str, float]], ranks: int, problem: str
) -> Iterator[tuple[Path, list[str]]]:
    """Yield a tracked repository with a commit for each version of the preconditioner, and their hashes."""
    with tempfile.TemporaryDirectory() as name:
        folder, commits = Path(name), []
        git = ["git", "-c", "user.name=benchmark", "-c", "user.email=benchmark@example.com"]
        run(folder, *git, "init", "--quiet")
        (folder / "problem.py").write_text(PROBLEM)
        line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(96, 96))
        scipy.sparse.save_npz(folder / "poisson.npz", scipy.sparse.kronsum(line, line, "csr"))
        for number, version in enumerate(versions):
            (folder / "mine.py").write_text(f"# Version {number}\n{SWEEPS.format(**version)}")
            run(folder, *git, "add", ".")
            run(folder, *git, "commit", "--quiet", "-m", f"Version {number}")
            commits.append(run(folder, *git, "rev-parse", "HEAD").strip())
        (folder / "study.toml").write_text(STUDY.format(ranks=ranks, problem=problem))
        module(folder, "normalbench", "track", "study.toml")
        yield folder, commits


def counts() -> None:
    found = 0
    for ranks, guilty, benchmark in ((1, 3, "iterations"), (2, 7, "iterations"), (2, 5, "kappa")):
        with repository([GOOD] * guilty + [WORSE] * (9 - guilty), ranks, "problem.py:poisson") as (
            folder,
            commits,
        ):
            said = module(folder, "asv", "find", "HEAD~8..HEAD", rf"track_{benchmark}\('mine'")
            print(said, flush=True)
            found += bool(re.search(rf"Greatest regression found: {commits[guilty][:8]}", said))
    verdict("planted rises of 3 whose commit `asv find` named", found, at_least=3)


def times() -> None:
    marks = []
    with repository([GOOD] * 8 + [GOOD | {"slowdown": 1.2}], 1, "poisson.npz") as (folder, _):
        for _ in range(TRIALS):
            said = module(folder, "asv", "continuous", "--bench", "track_total_time", "HEAD~1", "HEAD")
            if not re.search("CHANGED|PERFORMANCE", said):
                sys.exit(said)
            print(*re.findall(r"^\| [-+!] .*", said, re.M) or ["nothing was flagged"], sep="\n", flush=True)
            marks.append({name: mark for mark, name in re.findall(r"^\| ([-+!]) .*?\('(.*?)'", said, re.M)})
    found = sum(own.get("mine") == "+" for own in marks)
    verdict(f"trials of {TRIALS} that found the slowdown", found, at_least=0.9 * TRIALS)
    alarms = sum(name in own for own in marks for name in ("icc", "sor"))
    verdict(f"false alarms in {2 * TRIALS} comparisons", alarms, at_most=TRIALS / 10)


def stacks() -> None:
    sweep = "sweep --solver bcgs-ilu fgmres-air-hypre fgmres-boomeramg lu --mesh 96 --rtol 1e-8"
    sweep += " --nu 1e-1 3e-2 1e-2 3e-3 1e-3 --stack 3.23 3.23 --out results"
    with tempfile.TemporaryDirectory() as folder:
        print(said := module(Path(folder), "normalbench", *sweep.split()))
    (regressed,) = re.findall(r"(\d+) of 20 cases regressed", said)
    verdict("cases of 20 in which a stack regressed from itself", int(regressed), at_most=1)


if __name__ == "__main__":
    main(counts, times, stacks)
