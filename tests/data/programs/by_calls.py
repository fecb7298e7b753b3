"""Solve with three solvers whose settings are made by calls, and print their iterations."""

import scipy.sparse
from petsc4py import PETSc

line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20, 20))
S = scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))
A = PETSc.Mat().createAIJ(S.shape, csr=(S.indptr, S.indices, S.data))
x, b = A.createVecs()
b.set(1)
for name, kind in {"fill": "ilu", "gamg": "gamg", "overlap": "asm"}.items():
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(f"{name}_")
    ksp.setOperators(A)
    ksp.setType("gmres")
    ksp.setGMRESRestart(200)
    ksp.pc.setType(kind)
    ksp.pc.setFactorLevels(4)
    ksp.pc.setASMOverlap(3)
    ksp.solve(b, x)
    print(ksp.getIterationNumber(), end=" ")
