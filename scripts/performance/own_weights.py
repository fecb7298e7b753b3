"""T and G by Firedrake's options: their cost over the same preconditioner by hand, and their growth."""

import time
from statistics import median
from typing import Any

import firedrake as fd
from common import main, verdict
from firedrake import curl, div, dx, grad, inner

import normalbench

MG = {"pc_type": "mg"}
AMS = {"pc_type": "python", "pc_python_type": "firedrake.HypreAMS"}
STAR = MG | {"mg_levels": {"pc_type": "python", "pc_python_type": "firedrake.ASMStarPC"}}
BLOCKS = {
    "pc_type": "fieldsplit",
    "fieldsplit_0": MG,
    "fieldsplit_1_pc_type": "sor",
    "pc_fieldsplit_type": "additive",
}


def _mesh(coarse: int, levels: int) -> Any:
    return fd.MeshHierarchy(fd.UnitSquareMesh(coarse, coarse), levels)[-1]


def magnetic(coarse: int, levels: int) -> normalbench.Problem:
    V = fd.FunctionSpace(_mesh(coarse, levels), "N1curl", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    K = (curl(u) * curl(v) + inner(u, v)) * dx
    return normalbench.Problem(
        K + curl(u) * v[1] * dx, v[0] * dx, [fd.DirichletBC(V, 0, "on_boundary")], K, K
    )


def oseen(coarse: int, levels: int) -> normalbench.Problem:
    """A channel with an outflow, so that the pressure has no null space."""
    mesh = _mesh(coarse, levels)
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (u, p), (v, q) = fd.TrialFunctions(W), fd.TestFunctions(W)
    S, bcs = inner(grad(u), grad(v)) * dx, [fd.DirichletBC(W.sub(0), 0, (1, 3, 4))]
    a = S + (inner(u.dx(0), v) - p * div(v) + q * div(u)) * dx
    return normalbench.Problem(
        a, fd.SpatialCoordinate(mesh)[1] * v[0] * dx, bcs, S + p * q * dx, S + p * q * dx
    )


def _race(problem: normalbench.Problem, options: dict[str, Any]) -> Any:
    solver = {"base": "cgnr-exact", "options": options | {"riesz": options}}
    return normalbench.race(problem, {"own": solver}, repeat=3).iloc[0]


def _by_hand(problem: normalbench.Problem, options: dict[str, Any], iterations: int) -> float:
    """Time so many steps of preconditioned CG on AᵀTA, with T and G⁻¹ from Firedrake's own solvers."""
    space, A = problem.spaces()[1], fd.assemble(problem.a, bcs=problem.bcs, mat_type="aij").petscmat
    once = options | {"ksp_type": "preonly", "snes_type": "ksponly", "mat_type": "aij"}
    solvers = [
        fd.LinearVariationalSolver(
            fd.LinearVariationalProblem(form, 0, fd.Function(space), problem.bcs), solver_parameters=once
        )
        for form in (problem.riesz, problem.surrogate)
    ]
    (x, r), (p, z), (s, t) = (A.createVecs() for _ in range(3))
    r.setRandom()
    start = time.perf_counter()
    for solver in solvers:
        solver.solve()
    T, G_inverse = (solver.snes.ksp.pc for solver in solvers)
    rho = 1.0
    for _ in range(iterations):
        with fd.dmhooks.add_hooks(space.dm, solvers[1], appctx=solvers[1]._ctx):
            G_inverse.apply(r, z)
        rho, previous = r.dot(z), rho
        p.aypx(rho / previous, z)
        A.mult(p, s)
        with fd.dmhooks.add_hooks(space.dm, solvers[0], appctx=solvers[0]._ctx):
            T.apply(s, t)
        A.multTranspose(t, s)
        x.axpy(alpha := rho / p.dot(s), p)
        r.axpy(-alpha, s)
    return time.perf_counter() - start


_CASES: dict[str, Any] = {
    "AMS": (magnetic, AMS, 4),
    "star multigrid": (magnetic, STAR, 2),
    "fieldsplit": (oseen, BLOCKS, 3),
}


def overhead() -> None:
    for name, (make, options, levels) in _CASES.items():
        row = _race(problem := make(8, levels), options)
        seconds = median(_by_hand(problem, options, row.iterations) for _ in range(3))
        verdict(
            f"{name}, {row.dofs:,} unknowns: {row.total_s:.3g} s over that by hand",
            row.total_s / seconds,
            at_most=1.1,
        )


def growth() -> None:
    for name in ("AMS", "fieldsplit"):
        make, options, levels = _CASES[name]
        small, large = (_race(make(*size), options) for size in ((5, levels), (8, levels + 1)))
        print(
            name,
            *(f"{each.dofs:,} unknowns in {each.iterations} iterations" for each in (small, large)),
            sep=", ",
        )
        verdict("the growth of the iterations", large.iterations / small.iterations, at_most=1.3)
        verdict(
            f"the growth of the time, from {small.total_s:.3g} s", large.total_s / small.total_s, at_most=15
        )


if __name__ == "__main__":
    main(overhead, growth)
