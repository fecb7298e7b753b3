"""The cores and memory that a run may use: this machine's, or those of its Slurm allocation."""

import functools
import os
import re
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

CPUS = Path("/sys/devices/system/cpu")

# A socket, and the first hardware thread of a core in it.
Core = tuple[int, int]


def number(*names: str) -> int | None:
    """Return the first of these environment variables that holds a whole number."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)


def allowed_cpus() -> set[int]:
    """Return the hardware threads that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def core_of(cpu: int) -> Core:
    try:
        socket, siblings = (
            (CPUS / f"cpu{cpu}" / "topology" / name).read_text()
            for name in ("physical_package_id", "thread_siblings_list")
        )
        return int(socket), int(re.split("[-,]", siblings)[0])
    except (OSError, ValueError):
        return 0, cpu


def count_cores(cpus: Iterable[int]) -> int:
    return len(set(map(core_of, cpus)))


def in_allocation() -> bool:
    return "SLURM_JOB_ID" in os.environ and "SLURM_JOB_CPUS_PER_NODE" in os.environ


class Node(NamedTuple):
    """What Slurm calls a CPU is a hardware thread at some sites, and a core at others."""

    memory: int  # In bytes.
    cores: int
    cpus: int


def _slurm_nodes(*selection: str) -> list[Node]:
    """Without --all, sinfo would leave out the nodes of a hidden partition."""
    command = ["sinfo", "--all", "--noheader", "--Node", *selection, "--format=%m %X %Y %c"]
    with suppress(OSError, subprocess.SubprocessError, ValueError):
        said = subprocess.check_output(command, text=True, timeout=30, stderr=subprocess.DEVNULL)
        lines = (map(int, line.split()) for line in said.splitlines())
        return [
            Node(megabytes * 2**20, max(sockets * cores, 1), cpus)
            for megabytes, sockets, cores, cpus in lines
        ]
    return []


def largest_node(partition: str | None) -> Node | None:
    """Return None without Slurm, and where the site has left the memory at Slurm's default of 1 MB."""
    node = max(_slurm_nodes(*([f"--partition={partition}"] if partition else [])), default=None)
    return node if node and node.memory > 2**20 else None


@functools.cache
def _cpus_a_core(nodes: str) -> int:
    return next((max(1, node.cpus // node.cores) for node in _slurm_nodes(f"--nodes={nodes}")), 1)


def cores_by_node() -> list[int]:
    """Return the physical cores of each of the allocation's nodes, or else those allowed here."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    if not (runs and in_allocation()):
        return [count_cores(allowed_cpus())]
    # With --threads-per-core, the job's CPUs are counted with only those threads.
    each = _cpus_a_core(os.environ.get("SLURM_JOB_NODELIST", ""))
    each = min(each, number("SLURM_THREADS_PER_CORE") or each)
    return [max(1, int(cpus) // each) for cpus, nodes in runs for _ in range(int(nodes or 1))]


def most_ranks() -> int:
    """Return how many ranks can each have a core, within the tasks that Slurm was asked for."""
    cores, tasks = sum(cores_by_node()), number("SLURM_NTASKS")
    return min(cores, tasks or cores) if in_allocation() else tasks or cores


def node_bytes() -> int:
    """Return a node's memory, or what Slurm or a container allows of it. Slurm's 0 means all."""
    by_cpu = (number("SLURM_MEM_PER_CPU") or 0) * (number("SLURM_CPUS_ON_NODE") or 0)
    if megabytes := number("SLURM_MEM_PER_NODE") or by_cpu:
        return megabytes * 2**20
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
