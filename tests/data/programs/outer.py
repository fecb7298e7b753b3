"""A SNES, a TS, a TAO and an EPS.

It prints each solver's prefix, and the class and the values of each result.
"""

import json

import numpy as np
from habits import WORLD, PETSc, laplacian, matrix, solver, vectors
from slepc4py import SLEPc

A = matrix(laplacian(3, shift=1))
x, b = vectors(A)
results = []


def keep(name, kind, values):
    results.append([name, kind, np.concatenate(WORLD.tompi4py().allgather(values)).tolist()])


def named(ksp, name):
    ksp.setOptionsPrefix(f"{name}_")
    ksp.setType("gmres")
    ksp.getPC().setType("jacobi")


def function(snes, x, f):
    A.mult(x, f)
    f.array[:] += x.array_r**3 / 99 - b.array_r


snes = PETSc.SNES().create()
snes.setFunction(function, x.duplicate())
snes.setJacobian(lambda *_: None, A)
named(snes.getKSP(), "newton")
snes.solve(None, x)
keep("newton", "SNES", x.array_r)

ts, in_monitor, y = PETSc.TS().create(), solver("output", A), x.duplicate()
ts.setType("beuler")
ts.setRHSFunction(lambda ts, t, x, f: A.mult(x, f), x.duplicate())
ts.setRHSJacobian(lambda ts, t, x, J, P: A.copy(J), A.copy())
ts.setMonitor(lambda ts, step, t, x: in_monitor.solve(x, y))
ts.setTimeStep(0.01)
ts.setMaxSteps(2)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
named(ts.getSNES().getKSP(), "step")
ts.solve(x)
keep("step", "TS", x.array_r)
keep("output", "TS", x.array_r)
keep("output", "KSP", y.array_r)


def objective(tao, x, g):
    A.mult(x, g)
    value = x.dot(g) / 2 - x.dot(b)
    g.axpy(-1, b)
    return value


tao = PETSc.TAO().create()
tao.setType("nls")
tao.setObjectiveGradient(objective, x.duplicate())
tao.setHessian(lambda *_: None, A)
named(tao.getKSP(), "descent")
tao.solve(x)
keep("descent", "TAO", x.array_r)

eps = SLEPc.EPS().create()
eps.setOperators(A)
eps.setTarget(0)
eps.getST().setType("sinvert")
named(eps.getST().getKSP(), "shift")
eps.solve()
keep("shift", "EPS", [eps.getEigenvalue(0).real, 0])
PETSc.Sys.Print(json.dumps(results))
