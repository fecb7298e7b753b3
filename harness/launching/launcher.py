"""The command that starts MPI ranks on the fewest nodes that hold them, and which one a Slurm site allows."""

import functools
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from harness.base import machine
from harness.base.errors import InputError, RunError, choose
from harness.launching.environment import NO_NETWORK, YIELDING

LAUNCHERS = {
    "mpiexec": "mpiexec -n {ranks}",
    "openmpi": "mpiexec -n {ranks}",
    "mpich": "mpiexec -n {ranks}",
    "srun": "srun --ntasks={ranks} --kill-on-bad-exit=1",
}
# A site with CR_Pack_Nodes would fill the first nodes with srun's tasks, and with the daemons of mpiexec.
_UNPACKED = {"SLURM_DISTRIBUTION": "block,NoPack"}


class Spread(NamedTuple):
    """How ranks are to lie on nodes. `per_node` is None where the launcher must work that out."""

    nodes: int
    per_node: int | None
    crowded: bool


def spread(ranks: int, limit: int | None) -> Spread:
    """Share the ranks evenly among the fewest nodes that have a core for each, or that take `limit` each."""
    cores = machine.cores_by_node()
    if limit:
        nodes = -(-ranks // limit)
        if machine.in_allocation() and nodes > len(cores):
            raise InputError(
                f"{ranks} ranks at {limit} per node need {nodes} nodes, and the job has {len(cores)}"
            )
    else:
        totals = itertools.accumulate(sorted(cores, reverse=True))
        nodes = next((count for count, total in enumerate(totals, 1) if total >= ranks), len(cores))
    per_node = -(-ranks // nodes)
    known = limit or (machine.in_allocation() and len(set(cores)) == 1)
    return Spread(
        nodes, per_node if known else None, per_node > max(cores) or (not limit and ranks > sum(cores))
    )


def launcher_template(launcher: str) -> list[str]:
    """Return the words of a launcher, given by name or as a command with `{ranks}` in it."""
    if "{ranks}" in launcher:
        try:
            return shlex.split(launcher)
        except ValueError as error:
            raise InputError(f"cannot read the launcher {launcher!r}: {error}") from None
    if " " in launcher.strip():
        raise InputError(f"the launcher {launcher!r} needs {{ranks}} where the rank count goes")
    name = choose("launcher", launcher, LAUNCHERS)
    program, *flags = LAUNCHERS[name].split()
    # Debian installs each MPI's launcher under a name of its own.
    return [f"{program}.{name}" if shutil.which(f"{program}.{name}") else program, *flags]


@functools.cache
def _is_open_mpi(program: str) -> bool:
    return b"open" in subprocess.run([program, "--version"], capture_output=True).stdout[:60].lower()


def _placing(program: str, layout: Spread) -> list[str]:
    """Return a named launcher's flags for a spread."""
    if program == "srun":
        nodes = [f"--nodes={layout.nodes}"] if layout.per_node or machine.in_allocation() else []
        # A job's --ntasks-per-core makes Slurm bind the ranks. They bind themselves, if asked to.
        return [
            *nodes,
            "--cpu-bind=none",
            *(["--overcommit"] if layout.crowded and machine.in_allocation() else []),
        ]
    if not layout.per_node:
        return []
    if _is_open_mpi(program):
        return ["--map-by", f"ppr:{layout.per_node}:node:oversubscribe"]
    return ["-ppn", str(layout.per_node)]


class Launcher(NamedTuple):
    """A launcher's name or command, or None for the default. `mpi` is srun's way to join its tasks.

    An mpiexec is taken from the `folder` of another stack's MPI.
    """

    name: str | None = None
    mpi: str | None = None
    ranks_per_node: int | None = None
    folder: Path | None = None

    def label(self) -> str:
        return (self.name or "mpiexec") + (f" --mpi={self.mpi}" if self.mpi else "")

    def command(self, ranks: int, program: Sequence[str]) -> list[str]:
        """Return the command that runs `program`. By default, one rank outside Slurm starts directly."""
        if not self.name and ranks == 1 and not machine.in_allocation():
            return list(program)
        name, layout = self.name or "mpiexec", spread(ranks, self.ranks_per_node)
        words = launcher_template(name)
        if self.folder and words[0].startswith(("mpiexec", "mpirun")):
            words[0] = str(self.folder / "mpiexec")
        if not shutil.which(words[0]):
            raise InputError(
                f"the launcher {words[0]} is not on the PATH. Load your MPI, or choose --launcher."
            )
        if "{ranks}" not in name:
            words += _placing(words[0], layout) + ([f"--mpi={self.mpi}"] if self.mpi else [])
        elif self.ranks_per_node and "{nodes}" not in name and "{ranks_per_node}" not in name:
            raise InputError(
                "with --ranks-per-node, the launcher's command needs {nodes} or {ranks_per_node}"
            )
        values = {"ranks": ranks, "nodes": layout.nodes, "ranks_per_node": -(-ranks // layout.nodes)}
        for key, value in values.items():
            words = [word.replace(f"{{{key}}}", str(value)) for word in words]
        return [*words, *program]

    def environment(self, ranks: int) -> dict[str, str]:
        """Return the ranks' environment, without what an MPI in this process has set behind Python's back."""
        queued = self.name == "srun" and not machine.in_allocation()
        crowded = not queued and spread(ranks, self.ranks_per_node).crowded
        return (YIELDING if crowded else NO_NETWORK if ranks == 1 else {}) | _UNPACKED | dict(os.environ)


_SECONDS = 60
# Best first.
_PLUGINS = ("pmix", "cray_shasta", "pmi2")
_PROBE = (sys.executable, "-P", "-c", "from mpi4py import MPI; print('ranks', MPI.COMM_WORLD.allreduce(1))")


def candidates() -> Iterator[Launcher]:
    """Yield srun as the site has set it, then with each MPI plug-in that it offers, and then mpiexec."""
    yield Launcher("srun")
    listed = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True, errors="replace")
    offered = re.findall(r"\w+", listed.stdout + listed.stderr)
    yield from (Launcher("srun", plugin) for plugin in _PLUGINS if plugin in offered)
    if machine.in_allocation():
        yield Launcher("mpiexec")


def works(launcher: Launcher) -> bool:
    """Say whether two ranks, on two nodes if there are two, find each other."""
    launcher = launcher._replace(ranks_per_node=1 if len(machine.cores_by_node()) > 1 else None)
    try:
        process = subprocess.Popen(
            launcher.command(2, _PROBE),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=launcher.environment(2),
        )
    except InputError:
        return False
    try:  # Outside an allocation, srun waits in the queue.
        said, _ = process.communicate(timeout=_SECONDS if machine.in_allocation() else None)
    except subprocess.TimeoutExpired:
        return False
    finally:
        process.terminate()
    return process.returncode == 0 and b"ranks 2" in said


def choose_launcher(name: str | None, ranks_per_node: int | None = None) -> Launcher:
    """Return the named launcher, or the environment's. `srun` stands for the first candidate that works."""
    name = name or os.environ.get("NORMALBENCH_LAUNCHER") or None
    if not name or name.strip().casefold() != "srun":
        return Launcher(name, ranks_per_node=ranks_per_node)
    Launcher("srun").command(1, [])  # It refuses if there is no srun.
    tried = []
    for launcher in candidates():
        if works(launcher):
            return launcher._replace(ranks_per_node=ranks_per_node)
        tried.append(launcher.label())
    raise RunError(
        f"none of these could start two ranks: {', '.join(tried)}. Load the MPI that the stack was built "
        "with, and try `salloc --nodes=2 normalbench doctor`."
    )
