"""Two Firedrake solvers of one size, each made anew at every step, and one that is matrix-free."""

import sys

import firedrake as fd

V = fd.FunctionSpace(fd.UnitSquareMesh(int(sys.argv[1]), int(sys.argv[1])), "Lagrange", 1)
u, v, w, (x, _) = fd.Function(V), fd.TestFunction(V), fd.Function(V), fd.SpatialCoordinate(V.mesh())
trial, old = fd.TrialFunction(V), fd.Function(V).interpolate(x)
F = ((u - old) * v + (1 + u**2) * fd.inner(fd.grad(u), fd.grad(v))) * fd.dx
multigrid = {"ksp_type": "gmres", "pc_type": "gamg", "mat_type": "aij"}
constants = fd.VectorSpaceBasis(constant=True, comm=V.comm)
laplacian = fd.inner(fd.grad(trial), fd.grad(v)) * fd.dx
for _ in range(2):
    fd.solve(F == 0, u, fd.DirichletBC(V, 1, 1))
    fd.solve(laplacian == u * v.dx(0) * fd.dx, w, nullspace=constants, solver_parameters=multigrid)
    old.assign(u)
matrix_free = {"mat_type": "matfree", "ksp_type": "cg", "pc_type": "none"}
fd.solve(trial * v * fd.dx == w * v * fd.dx, old, solver_parameters=matrix_free)
print(fd.norm(u), fd.norm(fd.grad(w)))
