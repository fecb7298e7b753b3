"""A nested saddle-point system, with a second matrix whose last block stands for the Schur complement.

The argument is the grid's points along an axis.
"""

import sys

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

n = int(sys.argv[1])


def matrix(S):
    S, comm = sp.csr_matrix(S), PETSc.COMM_WORLD
    rows, columns = ([size * (comm.rank + k) // comm.size for k in (0, 1)] for size in S.shape)
    own = S[slice(*rows)].sorted_indices()
    sizes = [(end - first, size) for (first, end), size in zip((rows, columns), S.shape, strict=True)]
    return PETSc.Mat().createAIJ(sizes, csr=(own.indptr, own.indices, own.data))


line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
difference = sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n))
K, B = sp.kronsum(line, line), sp.kron(sp.eye(n), difference)
upper, identity = [matrix(K), matrix(B.T)], sp.eye(B.shape[0])
A = PETSc.Mat().createNest([upper, [matrix(B), matrix(-0.1 * identity)]])
P = PETSc.Mat().createNest([upper, [matrix(B), matrix(-identity)]])
ksp = PETSc.KSP().create()
ksp.setOptionsPrefix("saddle_")
ksp.setOperators(A, P)
ksp.setType("gmres")
ksp.pc.setType("jacobi")
ksp.setTolerances(rtol=1e-10, max_it=10**5)
x, b = A.createVecs()
b.set(1)
ksp.solve(b, x)
PETSc.Sys.Print(ksp.getIterationNumber(), np.format_float_scientific(x.norm()))
