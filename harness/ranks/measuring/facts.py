"""Describing a matrix, once, for whoever asks why a solver won or failed."""

from statistics import median

from mpi4py import MPI
from petsc4py import PETSc

from harness.ranks.measuring.reference import Reference
from harness.ranks.parallel.clock import timed
from harness.ranks.parallel.matrices import entries, magnitudes
from harness.ranks.problems.system import System
from harness.store.evidence import MatrixFacts


def matrix_facts(system: System, reference: Reference | None) -> MatrixFacts:
    A, comm, seconds = system.matrix("matrix"), system.comm, list[float]()
    skew, product = A.transpose(PETSc.Mat()), system.b.duplicate()
    skew.axpy(-1, A)
    sizes, diagonal = magnitudes(A).getRowSum().array_r.copy(), abs(A.getDiagonal().array_r)
    least, most = (
        comm.allreduce(sizes.min(initial=float("inf")), MPI.MIN),
        comm.allreduce(sizes.max(initial=0), MPI.MAX),
    )
    for _ in range(5):
        with timed(comm, "product", seconds):
            A.mult(system.b, product)
    return MatrixFacts(
        entries=entries(A),
        asymmetry=skew.norm() / (2 * A.norm() or 1),
        dominant=comm.allreduce(int(((diagonal > 0) & (2 * diagonal >= (1 - 1e-10) * sizes)).sum()))
        / system.size,
        zero_diagonals=comm.allreduce(int((diagonal == 0).sum())),
        scaling=most / least if least else None,
        product_s=median(seconds),
        peclet=system.peclet(),
        attainable=reference.residual / system.b.norm() if reference else None,
    )
