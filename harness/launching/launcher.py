"""Starting MPI ranks, and noticing that this process already is one."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from typing import NamedTuple

from harness.errors import InputError, choose

LAUNCHERS = {
    "mpiexec": "mpiexec -n {ranks}",
    "openmpi": "mpiexec -n {ranks}",
    "mpich": "mpiexec -n {ranks} -bind-to core",
    "srun": "srun --ntasks={ranks} --kill-on-bad-exit=1",
}
_OF_A_SINGLETON = re.compile(
    r"PMIX_|ORTE_SCHIZO|OMPI_APP_CTX|OMPI_MCA_(ess$|pmix$|orte_(ess_|launch$|precondition|hnp_uri|local_daemon))"
)


class World(NamedTuple):
    """This process's place in a job that a launcher started."""

    rank: int
    size: int
    nodes: int


def _first(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def launched_world() -> World | None:
    """Read the launcher's environment, which tells the job's size without initialising MPI."""
    size = _first("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
    # `srun --pty bash` is a step of one task too, but what runs in that shell is not yet a rank.
    if size is None and ((_first("SLURM_STEP_NUM_TASKS") or 1) > 1 or "PMIX_RANK" in os.environ):
        size = _first("SLURM_STEP_NUM_TASKS")
    if size is None:
        return None
    local = _first("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
    nodes = -(-size // local) if local else _first("SLURM_STEP_NUM_NODES") or 1
    return World(_first("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID") or 0, size, nodes)


def _forget_the_parents_mpi() -> None:
    """Drop what Open MPI left in the environment of a script or notebook that initialised it by itself."""
    if os.environ.get("OMPI_MCA_ess") == "singleton" and "mpi4py.MPI" not in sys.modules:  # noqa: SIM112
        for name in filter(_OF_A_SINGLETON.match, list(os.environ)):
            del os.environ[name]


def prepare_environment() -> None:
    """Set what must be set before MPI and the BLAS load, unless the user has chosen otherwise."""
    _forget_the_parents_mpi()
    defaults = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        # With threads, PT-Scotch partitions differently each time, and so G and the counts would differ.
        "SCOTCH_PTHREAD_NUMBER": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
        "OMPI_MCA_orte_execute_quiet": "1",
        "OMPI_MCA_ess_singleton_isolated": "1",
    }
    if os.geteuid() == 0:
        defaults |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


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


def launch_command(launcher: str | None, ranks: int, program: Sequence[str]) -> list[str]:
    """Return the command that runs `program` on `ranks` ranks. With no launcher, one rank starts directly."""
    launcher = launcher or os.environ.get("NORMALBENCH_LAUNCHER")
    if not launcher and ranks == 1:
        return list(program)
    words = [word.replace("{ranks}", str(ranks)) for word in launcher_template(launcher or "mpiexec")]
    if not shutil.which(words[0]):
        raise InputError(f"the launcher {words[0]} is not on the PATH. Load your MPI, or choose --launcher.")
    return [*words, *program]
