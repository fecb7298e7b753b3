"""The ranks' own account of how many they are and where they run."""

import os
import socket
from pathlib import Path

from mpi4py import MPI

from harness.base import machine
from harness.launching import cpu_slots
from harness.store.provenance import Placement


def _slot() -> cpu_slots.CpuSlot:
    host = socket.gethostname()
    try:
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        kernel = host
    return cpu_slots.CpuSlot(host, kernel, {cpu: machine.core_of(cpu) for cpu in machine.allowed_cpus()})


def bind(comm: MPI.Comm) -> None:
    """Keep each rank to a core. A lone rank stays free, or two serial runs would take the same one."""
    if comm.size > 1 and hasattr(os, "sched_setaffinity"):
        threads = max(machine.number(name) or 1 for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"))
        cpus = cpu_slots.cpus_for(comm.allgather(_slot()), comm.rank, threads)
        for task in Path("/proc/self/task").iterdir():
            os.sched_setaffinity(int(task.name), cpus)


def placement(comm: MPI.Comm) -> Placement:
    everyone = comm.gather(_slot())
    return comm.bcast(cpu_slots.placement(everyone) if everyone else None)
