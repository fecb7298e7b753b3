"""A problem that goes wrong on the mesh, and in the way, that the environment's `fault` names.

It reads that as bytes, which normalbench does not watch, so a fault is no new case.
"""

import ctypes
import os
import resource
import signal
from pathlib import Path

from firedrake import DirichletBC, FunctionSpace, UnitSquareMesh

from normalbench import AdvectionDiffusion


def problem(n, nu, comm):
    faults = dict(item.split(":") for item in os.getenvb(b"fault", b"").decode().split())
    fault, last = faults.get(str(n)), comm.rank == comm.size - 1
    if fault == "raise-all" or (fault == "raise-one" and last):
        raise RuntimeError("made to fail")
    if fault == "segfault" and last:
        os.kill(os.getpid(), signal.SIGSEGV)
    if fault == "hang":
        Path(f"hanging-{os.getpid()}").touch()
        ctypes.PyDLL(None).sleep(200)  # Holds the interpreter lock, as a long PETSc call does.
    if fault == "full-disk":
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    V = FunctionSpace(UnitSquareMesh(n, n, comm=comm), "Lagrange", 1)
    return AdvectionDiffusion(V, nu, (1, 0), 1, [DirichletBC(V, 0, (1, 2, 3, 4))])
