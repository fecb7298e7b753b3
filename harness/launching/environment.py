"""What a launcher left in the environment, and what must be there before MPI loads."""

import os
import re
import sys
from typing import NamedTuple

from harness.base.machine import number

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
# What a job step gives its tasks. Left in a shell, it would mislead whatever that shell starts.
STEP_PREFIXES = ("SLURM_STEP", "SLURM_PTY_", "SLURM_CPU_BIND", "SLURM_PMIX", "PMI_", "PMIX_")
_WIRING = ("PMIX_RANK", "PMI_RANK", "PMI_CONTROL_PORT")
_OF_A_SINGLETON = re.compile(
    r"PMIX_|ORTE_SCHIZO|OMPI_APP_CTX|OMPI_MCA_(ess$|pmix$|orte_(ess_|launch$|precondition|hnp_uri|local_daemon))"
)
# For ranks that share cores: one that spins while it waits slows the others a thousandfold.
YIELDING = {"OMPI_MCA_mpi_yield_when_idle": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"}
# For a lone rank: Open MPI 5 would spend a second on starting a network transport that it cannot use.
NO_NETWORK = {"OMPI_MCA_btl": "self"}


class World(NamedTuple):
    """This process's place in a job that a launcher started, going by the environment variable `source`.

    srun's tasks are not `wired` if it was given no way to join them into an MPI job.
    """

    rank: int
    size: int
    nodes: int
    source: str
    wired: bool = True


def _is_in_srun_shell() -> bool:
    """Say whether this was started from the shell of `srun --pty bash`, which has a task's variables.

    Ranks that such a shell launches inherit the port, but have no terminal, or have mpiexec's variables.
    """
    if "SLURM_PTY_PORT" not in os.environ or number(*_LOCAL_SIZES):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def launched_world() -> World | None:
    """Read the launcher's environment, which claims the job's size without initialising MPI."""
    source = next((name for name in _SIZES if number(name)), "SLURM_STEP_NUM_TASKS")
    size, wired = number(source), source in _SIZES or any(name in os.environ for name in _WIRING)
    if not size or (size == 1 and not wired) or _is_in_srun_shell():
        return None
    local = number(*_LOCAL_SIZES)
    nodes = -(-size // local) if local else number("SLURM_STEP_NUM_NODES") or 1
    return World(number("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID") or 0, size, nodes, source, wired)


def _forget_the_parents_mpi() -> None:
    """Drop what Open MPI left in the environment of a script or notebook that initialised it by itself."""
    if os.environ.get("OMPI_MCA_ess") == "singleton" and "mpi4py.MPI" not in sys.modules:  # noqa: SIM112
        for name in filter(_OF_A_SINGLETON.match, list(os.environ)):
            del os.environ[name]


def prepare_environment() -> None:
    """Set what must be set before MPI and the BLAS load, unless the user has chosen otherwise."""
    _forget_the_parents_mpi()
    if _is_in_srun_shell():
        for name in [name for name in os.environ if name.startswith(STEP_PREFIXES) and "_MCA_" not in name]:
            del os.environ[name]
    if not launched_world():  # Or Open MPI would abort in a step of one task, for want of a PMI.
        os.environ.pop("SLURM_STEP_ID", None)
    defaults = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        # With threads, PT-Scotch partitions differently each time, and so G and the counts would differ.
        "SCOTCH_PTHREAD_NUMBER": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
        "PRTE_MCA_rmaps_default_mapping_policy": "slot:oversubscribe",  # Open MPI 5
        # The ranks bind themselves. Open MPI's own binding ignores the CPUs that the user allowed.
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        "OMPI_MCA_orte_execute_quiet": "1",
        # Where a machine has an IPv6 address but no route, Open MPI 5 would print a warning for each rank.
        "OMPI_MCA_btl_tcp_disable_family": "6",
        "OMPI_MCA_ess_singleton_isolated": "1",
        "SLURM_OVERLAP": "1",  # Or srun, from within a step, would wait for that step to end.
    }
    if os.geteuid() == 0:
        defaults |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
