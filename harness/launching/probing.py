"""Finding, by trying, how a Slurm site can start this stack's MPI."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator

from harness import machine
from harness.errors import InputError, RunError
from harness.launching.launcher import Launcher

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
