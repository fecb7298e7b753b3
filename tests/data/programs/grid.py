"""Backward Euler for the heat equation on a DMDA, by Newton's method with a slow and rough linear solver.

The arguments are the grid's points along an axis, the steps, and then any of these habits:
`second` gives the solver another matrix to precondition with, and `direct` applies a factorisation by itself.
"""

import sys

import numpy as np
from petsc4py import PETSc

points, steps = map(int, sys.argv[1:3])
da = PETSc.DMDA().create([points, points], stencil_width=1)
da.setUniformCoordinates()
da.getCoordinatesLocal()
K, (x, b, r) = da.createMat(), (da.createGlobalVec() for _ in range(3))
ao = da.getAO()
for j in range(*da.getRanges()[1]):
    for i in range(*da.getRanges()[0]):
        near = [(i + a, j + c) for a, c in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))]
        columns = ao.app2petsc([p + points * q for p, q in near if min(p, q) >= 0 and max(p, q) < points])
        K.setValues(columns[0], columns, [4.001, *[-1] * (len(columns) - 1)])
K.assemble()


def residual(snes, x, r):
    K.mult(x, r)
    r.axpy(-1, b)


def jacobian(snes, x, J, P):
    for matrix in (J, P):
        K.copy(matrix)


snes = PETSc.SNES().create()
snes.setOptionsPrefix("grid_")
snes.setDM(da)
snes.setFunction(residual, r)
snes.setJacobian(jacobian, J := K.copy(), K.copy() if "second" in sys.argv else J)
snes.setTolerances(rtol=1e-10, stol=0)
snes.ksp.setType("gmres")
snes.ksp.setGMRESRestart(5)
snes.ksp.pc.setType("jacobi")
snes.ksp.setTolerances(rtol=1e-6, max_it=10**6)
for _ in range(steps):
    b.array[:] = 1 + 1e-3 * x.array_r
    snes.solve(None, x)
if "direct" in sys.argv:
    pc = PETSc.PC().create()
    pc.setOperators(K)
    pc.setType("jacobi")
    pc.apply(b, r)
PETSc.Sys.Print(snes.ksp.getIterationNumber(), np.format_float_scientific(x.norm()))
