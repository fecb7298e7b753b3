"""The checks of `doctor`. Each runs in its own process, because a broken stack can crash or hang."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from typing import NamedTuple

from harness.base import machine
from harness.base.errors import InputError, RunError
from harness.launching import stack
from harness.launching.launcher import Launcher, candidates, choose_launcher, launcher_template, works
from harness.store.provenance import package_versions

_SECONDS = 180
_NONE = "none of them"
_MATRIX = """
from petsc4py import PETSc
A = PETSc.Mat().createAIJ(8, nnz=1)
for i in range(*A.getOwnershipRange()):
    A[i, i] = i + 1
A.assemble()
"""
_PRECONDITIONER = (
    _MATRIX
    + """
pc = PETSc.PC().create(); pc.setOperators(A); pc.setType({type!r})
pc.setFactorSolverType({package!r}); pc.setUp()
from harness.parallel.versions import configured_packages
print(configured_packages()[{name!r}])
"""
)
_SLEPC = (
    _MATRIX
    + """
from slepc4py import SLEPc
eps = SLEPc.EPS().create(); eps.setOperators(A); eps.solve()
assert abs(eps.getEigenvalue(0) - 8) < 1e-6
print("finds an eigenvalue")
"""
)
_TWO_RANKS = """
from mpi4py import MPI
assert MPI.COMM_WORLD.size == 2, "the launcher started separate programs, so it belongs to another MPI"
from harness.parallel.versions import library_versions
if MPI.COMM_WORLD.rank == 0:
    print("they find each other under", library_versions()["mpi"])
"""
_FIREDRAKE = """
from firedrake import *
assert abs(assemble(Constant(1) * dx(domain=UnitSquareMesh(4, 4))) - 1) < 1e-12
if COMM_WORLD.rank == 0:
    print("Firedrake compiles and assembles on two ranks")
"""


class Finding(NamedTuple):
    what: str
    ok: bool
    detail: str
    remedy: str


def _probe(what: str, code: str, remedy: str, name: str | None = None, ranks: int = 1) -> Finding:
    program = [sys.executable, "-P", "-c", code]
    try:
        launcher = choose_launcher(name) if ranks > 1 else Launcher()
        command = launcher.command(ranks, program) if ranks > 1 else program
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=_SECONDS,
            stdin=subprocess.DEVNULL,
            env=launcher.environment(ranks),
        )
    except (InputError, RunError) as error:
        return Finding(what, False, str(error), remedy)
    except subprocess.TimeoutExpired:
        return Finding(what, False, f"no answer in {_SECONDS} s", remedy)
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return Finding(what, done.returncode == 0, lines[-1] if lines else f"status {done.returncode}", remedy)


def launchers_that_work() -> str:
    tried = {launcher.label(): works(launcher) for launcher in candidates()}
    good, bad = ([label for label, ok in tried.items() if ok == wanted] for wanted in (True, False))
    nodes = "two nodes" if len(machine.cores_by_node()) > 1 else "one node"
    return f"on {nodes}, these work: {', '.join(good) or _NONE}" + (
        f". These do not: {', '.join(bad)}" if bad else ""
    )


def _output(*command: str, seconds: float) -> str:
    try:
        return subprocess.check_output(
            command, text=True, timeout=seconds, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ).strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def _slurm() -> Iterator[Finding]:
    """Try each way to start ranks, in the allocation, or else in a small one if that is free at once."""
    if machine.in_allocation() and shutil.which("srun"):
        said = launchers_that_work()
    elif _output("sinfo", "--all", "--noheader", seconds=10):
        small = (
            "salloc",
            "--immediate=10",
            "--nodes=1-2",
            "--ntasks=2",
            "--time=5",
            "--job-name=normalbench",
        )
        code = f"from {__name__} import launchers_that_work as said; print(said())"
        said = _output(*small, sys.executable, "-P", "-c", code, seconds=330)
    else:
        return
    unchecked = "not checked, as no small job started at once. Run `salloc --nodes=2 normalbench doctor`."
    remedy = "Load the module of the MPI that the stack was built with, before you submit."
    yield Finding("Slurm", _NONE not in said, said or unchecked, remedy)


def findings(launcher: str | None) -> Iterator[Finding]:
    if launcher:
        launcher_template(launcher)
    versions = package_versions()
    yield from (Finding(name, True, versions[name], "") for name in ("python", "normalbench"))
    for name in (*stack.SOLVER_MODULES, "firedrake"):
        found = stack.is_installed(name)
        remedy = stack.HOW_TO_INSTALL.get(name, stack.HOW_TO_INSTALL["solvers"])
        yield Finding(name, found, versions[name] if found else "not installed", remedy)
    if not all(map(stack.is_installed, stack.SOLVER_MODULES)):
        return
    for name, kind, package in (
        ("hypre", "hypre", "petsc"),
        ("mumps", "lu", "mumps"),
        ("suitesparse", "cholesky", "cholmod"),
    ):
        code = _PRECONDITIONER.format(type=kind, package=package, name=name)
        yield _probe(name, code, f"Configure PETSc with --download-{name}, or let ./run build the stack.")
    yield _probe("SLEPc", _SLEPC, "Install the slepc and slepc4py that have the version of your PETSc.")
    remedy = "Put the mpiexec of the MPI that mpi4py was built with on the PATH, or choose --launcher."
    yield (two_ranks := _probe("two ranks", _TWO_RANKS, remedy, launcher, ranks=2))
    if two_ranks.ok and stack.is_installed("firedrake"):
        remedy = "Firedrake compiles C code as it runs. Install gcc and g++, and put mpicc on the PATH."
        yield _probe("assembly", _FIREDRAKE, remedy, launcher, ranks=2)
    yield from _slurm()
