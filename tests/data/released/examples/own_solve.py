"""Using cgnr-factored in your own Firedrake program: python examples/own_solve.py"""

import firedrake as fd

import normalbench

V = fd.FunctionSpace(fd.UnitSquareMesh(64, 64), "Lagrange", 1)
u, v, solution = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
a = (0.02 * fd.inner(fd.grad(u), fd.grad(v)) + u.dx(0) * v) * fd.dx
parameters = normalbench.solver_parameters("cgnr-factored") | {"ksp_rtol": 1e-8, "ksp_converged_reason": None}
fd.solve(a == v * fd.dx, solution, fd.DirichletBC(V, 0, "on_boundary"), solver_parameters=parameters)
print(f"mean of u: {fd.assemble(solution * fd.dx):.6f}")
