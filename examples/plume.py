"""A plume that the wind carries through a box, in implicit time steps. It is the tutorial's script."""

import firedrake as fd

mesh = fd.UnitCubeMesh(22, 22, 22)
V = fd.FunctionSpace(mesh, "Lagrange", 1)
u, v, plume = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
x, y, z = fd.SpatialCoordinate(mesh)
source = fd.exp(-50 * ((x - 0.3) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2))
dt, nu = fd.Constant(0.1), fd.Constant(0.05)

a = (u * v + dt * nu * fd.inner(fd.grad(u), fd.grad(v)) + dt * u.dx(0) * v) * fd.dx
L = (plume + dt * source) * v * fd.dx
walls = fd.DirichletBC(V, 0, "on_boundary")
parameters: dict[str, str] = {}  # Empty, so Firedrake uses its default, a direct solver.
for _ in range(10):
    fd.solve(a == L, plume, walls, solver_parameters=parameters)
print(f"mass of the plume: {fd.assemble(plume * fd.dx):.6f}")
