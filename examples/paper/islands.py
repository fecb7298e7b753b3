"""ICC, plus an exact solve for one constant on each island of stiff unknowns."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

# An unknown is stiff if its diagonal entry is so many times the smallest.
STIFF = 5


class IslandsPC:
    """It runs on one rank."""

    def setUp(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1]
        self.icc = PETSc.PC().create(pc.comm)
        self.icc.setType("icc")
        self.icc.setOperators(matrix)
        self.icc.setUp()
        A = csr_array(matrix.getValuesCSR()[::-1])
        (stiff,) = np.nonzero(A.diagonal() > STIFF * A.diagonal().min())
        count, island = connected_components(A[stiff][:, stiff], directed=False)
        self.Z = csr_array((np.ones(len(stiff)), (stiff, island)), shape=(A.shape[0], count))
        self.restriction = self.Z.T.tocsr()
        self.coarse_inverse = np.linalg.inv((self.restriction @ A @ self.Z).toarray())

    def apply(self, _pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.icc.apply(x, y)
        y.array[:] += self.Z @ (self.coarse_inverse @ (self.restriction @ x.array_r))
