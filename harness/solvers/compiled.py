"""The C kernels of the geometric cycle: loading them, and handing them arrays."""

import ctypes
import functools
from pathlib import Path

import numpy as np
from mpi4py import MPI

from harness.base.compiling import compiled
from harness.parallel.collective import on_all, on_rank0
from harness.parallel.libpetsc import Integer

_NO_ROOM, _NO_MEMORY = 1, 2


@functools.cache
def kernels() -> ctypes.CDLL:
    flags = ["-DLONG_INDICES"] if ctypes.sizeof(Integer) == 8 else []
    return ctypes.CDLL(str(compiled(Path(__file__).with_name("kernels"), *flags)))


def load_kernels(comm: MPI.Comm) -> None:
    """The first rank compiles them, for all the ranks that share its cache."""
    on_rank0(comm, lambda: bool(kernels()))
    on_all(comm, kernels)


def address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def succeeded(status: int) -> bool:
    """Say whether a kernel had room for its result."""
    if status == _NO_MEMORY:
        raise MemoryError
    return status != _NO_ROOM
