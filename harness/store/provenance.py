"""Which code ran on which machine, and where its ranks were."""

import json
import os
import platform
import socket
from collections import Counter
from importlib import metadata
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field

from harness.base import git, machine
from harness.base.files import file_fingerprint, fingerprint, once_for_each
from harness.studies.cases import Case

# Among the versions, this one tells apart two builds of the same releases.
BUILD = "petsc build"


def ranges(numbers: list[int]) -> str:
    """Write sorted numbers as the kernel does: 0-3,8."""
    runs = (
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


class Placement(BaseModel):
    """`hosts` and `cpus` have an entry for each rank. Each list of ranks in `sharing` had too few cores.

    `binding` is `core` if no rank could leave its core, `none` if the ranks of a node could all run in
    the same places, and otherwise `set`.
    """

    hosts: list[str]
    cpus: list[str]
    binding: Literal["core", "set", "none"]
    sharing: list[list[int]]

    def sharing_text(self) -> str:
        return " ".join(map(ranges, self.sharing))

    def ranks_by_node(self) -> list[int]:
        return sorted(Counter(self.hosts).values(), reverse=True)


class TrackedCommit(NamedTuple):
    """A commit that asv has measured, and its `place` among those that are read together, oldest first."""

    place: int
    hash: str


class Provenance(BaseModel):
    """Where and with what a record was made.

    `stack` is its name, if several took turns. The fields that begin with `user_` are of the user's
    repository. `tracked` is not stored: it is set where several commits of asv's results are read together.
    """

    model_config = ConfigDict(frozen=True)

    machine: str
    host: str
    cpu: str
    cores: int
    threads: str
    commit: str | None
    code: str
    versions: dict[str, str]
    petsc_options: str
    oversubscribed: bool = False
    groups: int = 1
    command: str = ""
    ambient_options: dict[str, str] = Field(default_factory=dict)
    placement: Placement | None = None
    stack: str = ""
    user_commit: str | None = None
    user_subject: str = ""
    user_dirty: bool | None = None
    tracked: TrackedCommit | None = Field(default=None, exclude=True)

    @property
    def nodes(self) -> int:
        """Return the number of nodes, taken as 1 for a record that has no placement."""
        return len(set(self.placement.hosts)) if self.placement else 1

    def of(self, case: Case) -> Self:
        """Return what applies to a case, so that installing Firedrake makes no matrix's records stale."""
        if case.problem_spec.NEEDS_FIREDRAKE:
            return self
        versions = {name: version for name, version in self.versions.items() if name != "firedrake"}
        return self.model_copy(update={"versions": versions})

    def at(self, state: git.State | None) -> Self:
        changes = {f"user_{name}": value for name, value in state._asdict().items()} if state else {}
        return self.model_copy(update=changes)

    @once_for_each
    def machine_id(self) -> str:
        return fingerprint([self.machine, self.cpu])

    @once_for_each
    def code_id(self) -> str:
        """Hash the project's code, the stack, and the environment that changes how they run."""
        ambient = [self.ambient_options] if self.ambient_options else []
        names = filter(None, [self.stack, self.tracked and self.tracked.hash])
        return fingerprint([self.code, self.versions, self.threads, self.petsc_options, *ambient, *names])


OUR_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ("normalbench", "firedrake", "petsc4py", "slepc4py", "mpi4py", "petsctools", "numpy", "scipy")


def code_fingerprint() -> str:
    """Hash the code that measures. A commit would miss local edits, and would count edits to docs."""
    files = (
        path
        for package in ("harness", "spectra", "normalbench/api")
        for path in (OUR_ROOT / package).rglob("*")
    )
    paths = (path for path in files if path.suffix in (".py", ".c", ".h"))
    return fingerprint({str(path.relative_to(OUR_ROOT)): file_fingerprint(path) for path in paths})


def commit() -> str | None:
    """Return the commit of the checkout, or the one that pip installed from."""
    if (OUR_ROOT / ".git").exists():
        return git.ask(OUR_ROOT, "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")
    try:
        origin = json.loads(metadata.distribution("normalbench").read_text("direct_url.json") or "{}")
    except (OSError, metadata.PackageNotFoundError):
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
