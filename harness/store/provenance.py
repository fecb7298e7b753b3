"""Finding out which code runs on which machine."""

import json
import os
import platform
import socket
import subprocess
from importlib import metadata
from pathlib import Path

from harness import machine
from harness.files import file_fingerprint, fingerprint
from harness.store.records import Provenance

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("normalbench", "firedrake", "petsc4py", "slepc4py", "mpi4py", "petsctools", "numpy", "scipy")


def code_fingerprint() -> str:
    """Hash the code that measures. A commit would miss local edits, and would count edits to docs."""
    paths = [path for package in ("harness", "spectra") for path in (_ROOT / package).rglob("*.py")]
    return fingerprint({str(path.relative_to(_ROOT)): file_fingerprint(path) for path in paths})


def commit() -> str | None:
    """Return the commit of the checkout, or the one that pip installed from."""
    try:
        if (_ROOT / ".git").exists():
            describe = [
                "git",
                "-C",
                str(_ROOT),
                "describe",
                "--always",
                "--dirty",
                "--abbrev=40",
                "--exclude=*",
            ]
            return subprocess.check_output(describe, text=True, stderr=subprocess.DEVNULL).strip()
        origin = json.loads(metadata.distribution("normalbench").read_text("direct_url.json") or "{}")
    except (OSError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return None
    return origin.get("vcs_info", {}).get("commit_id")


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def _cpu() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _machine() -> str:
    """A job lands on other nodes each time, so under Slurm the machine is the partition."""
    cluster = "/".join(filter(None, map(os.environ.get, ("SLURM_CLUSTER_NAME", "SLURM_JOB_PARTITION"))))
    return os.environ.get("NORMALBENCH_MACHINE") or cluster or socket.gethostname()


def describe_here(libraries: dict[str, str], ambient_options: dict[str, str]) -> Provenance:
    """Describe this process. The arguments are what only a running PETSc can tell."""
    return Provenance(
        machine=_machine(),
        host=socket.gethostname(),
        cpu=_cpu(),
        cores=machine.count_cores(range(os.cpu_count() or 1)),
        threads="/".join(
            os.environ.get(name, "unset") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
        ),
        commit=commit(),
        code=code_fingerprint(),
        versions=package_versions() | libraries,
        petsc_options=os.environ.get("PETSC_OPTIONS", ""),
        ambient_options=ambient_options,
    )
