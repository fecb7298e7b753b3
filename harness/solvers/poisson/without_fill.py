"""PETSc's substitution loops, for a tridiagonal or triangular matrix on one rank."""

import numpy as np
from petsc4py import PETSc


def factors_without_fill(csr: tuple[np.ndarray, np.ndarray, np.ndarray]) -> PETSc.Mat:
    """Return ILU(0) of the matrix with these compressed rows. With no fill to drop, it is exact."""
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(PETSc.Mat().createAIJWithArrays(len(csr[0]) - 1, csr, comm=PETSc.COMM_SELF))
    pc.setType("ilu")
    pc.setFactorShift("none")
    pc.setFactorPivot(zeropivot=0.0)  # PETSc's own tolerance depends on the units.
    pc.setUp()
    return pc.getFactorMatrix()
