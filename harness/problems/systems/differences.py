"""Centred differences for −νu″ + u′ = 0 on (0, 1), with u(0) = 0 and u(1) = 1."""

from mpi4py import MPI
from petsc4py import PETSc

from harness.problems.systems.system import System


def difference_system(n: int, nu: float, comm: MPI.Comm) -> System:
    h = 1 / (n + 1)
    stencil = {-1: -nu / h**2 - 1 / (2 * h), 0: 2 * nu / h**2, 1: -nu / h**2 + 1 / (2 * h)}
    A = PETSc.Mat().createAIJ(n, nnz=(3, 2), comm=comm)
    b = A.createVecLeft()
    for i in range(*A.getOwnershipRange()):
        for offset, weight in stencil.items():
            if 0 <= i + offset < n:
                A[i, i + offset] = weight
        if i == n - 1:
            b[i] = -stencil[1]
    A.assemble()
    b.assemble()
    return System({"matrix": A}, [b], comm)
