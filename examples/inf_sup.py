"""The inf-sup constant β of Taylor–Hood elements for Stokes flow, from the spectrum that MINRES sees.

With the vector Laplacian and the pressure's mass matrix as P, the negative eigenvalue of P⁻¹A that is nearest
to zero is λ = (1 − √(1 + 4β²))/2. So β² = λ(λ − 1). Run it with `python`, on any number of ranks.
"""

import firedrake as fd

import normalbench

EXACT = {"ksp_type": "preonly", "pc_type": "cholesky"}
MINRES = {"ksp_type": "minres", "pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"}


def inf_sup_constant(n: int) -> float:
    mesh = fd.UnitSquareMesh(n, n)
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (u, p), (v, q) = fd.TrialFunctions(W), fd.TestFunctions(W)
    viscous = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    problem = fd.LinearVariationalProblem(
        viscous - p * fd.div(v) * fd.dx - q * fd.div(u) * fd.dx,
        fd.SpatialCoordinate(mesh)[1] * v[0] * fd.dx,
        fd.Function(W),
        bcs=fd.DirichletBC(W.sub(0), 0, "on_boundary"),
        aP=viscous + p * q * fd.dx,
    )
    solver = MINRES | {"fieldsplit_0": EXACT, "fieldsplit_1": EXACT}
    _, nearest, _, _ = normalbench.spectra(problem, {"minres": solver}).intervals[0]
    return (nearest * (nearest - 1)) ** 0.5


if __name__ == "__main__":
    for cells in (4, 8, 16):
        fd.PETSc.Sys.Print(f"n = {cells}: β = {inf_sup_constant(cells):.4f}")
