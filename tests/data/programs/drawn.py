"""drawn.py SEED COUNT: so many solvers, each with settings and systems that are drawn at random.

It prints, as JSON, what was drawn and the error of each solve against dense algebra.
"""

import json
import sys

import numpy as np
import scipy.sparse as sp
from habits import PETSc, matrix

N = 11
SYMMETRIC = ["cg", "fcg", "groppcg", "pipecg", "cr", "minres", "symmlq"]
GENERAL = ["gmres", "fgmres", "lgmres", "gcr", "bcgs", "fbcgs", "bicg", "tfqmr", "richardson", "preonly"]
PRECONDITIONERS = ["none", "jacobi", "sor", "bjacobi", "asm", "hypre", "gamg"]
NORMS = {
    "cg": ["preconditioned", "unpreconditioned", "natural"],
    "pipecg": ["preconditioned", "unpreconditioned", "natural"],
    "cr": ["preconditioned", "unpreconditioned", "natural"],
    "gmres": ["preconditioned", "unpreconditioned"],
    "bcgs": ["preconditioned", "unpreconditioned"],
}


def draw(rng):
    def one(choices):
        return choices[rng.integers(len(choices))]

    method = one([*SYMMETRIC, *GENERAL, "cg", "gmres", "preonly"])
    pc = "jacobi" if method == "bicg" else one(PRECONDITIONERS)
    options = {"ksp_type": method, "pc_type": pc, "ksp_max_it": 1000}
    options["ksp_rtol"] = one([1e-4, 1e-6, 1e-9])
    options |= {"ksp_norm_type": one(NORMS[method])} if method in NORMS else {}
    options |= one(
        [
            *[{}] * 3,
            {"ksp_min_it": 2},
            {"ksp_converged_use_initial_residual_norm": True},
            {"ksp_converged_use_min_initial_residual_norm": True},
        ]
    )
    if method == "preonly":
        options = {"ksp_type": method, "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    return {
        "options": options,
        "rtol": options.get("ksp_rtol", 1e-9),
        "guess": "zero" if method == "preonly" else one(["zero", "far", "near"]),
        "seal": one([1, 1e-4, 1e-8, 1e-13 if method == "preonly" else 1e4]),
        "wind": 0 if method in SYMMETRIC else one([0, 0.5]),
        "scaling": one([0, 0, 2]),
        "size": one([1e-8, 1, 1e8]),
        "source": one(["wall", "noise"]),
        "transposed": method in ("gmres", "preonly") and options["pc_type"] != "sor" and one([False, True]),
        "singular": method != "preonly" and one([False, True]),
    }


def systems(case, rng):
    """A reservoir behind a seal. Its wall leaks less at each step, and at the last perhaps not at all."""
    line, same = sp.diags([-1.0, 1.0], [0, 1], shape=(N - 1, N)), sp.eye(N)
    G = sp.vstack([sp.kron(line, same), sp.kron(same, line)])
    inside, wall = np.zeros((2, N, N))
    inside[3:8, 3:8] = wall[0] = 1
    edges = sp.diags(np.where(G @ inside.ravel(), case["seal"], 1.0))
    closed = G.T @ edges @ (G + case["wind"] * abs(G))
    scale = sp.diags(10 ** (case["scaling"] * rng.random(N * N)))
    for leak in (1, 0.3):
        b = leak * wall.ravel() if case["source"] == "wall" else rng.standard_normal(N * N)
        S = scale @ (closed + sp.diags(leak * wall.ravel())) @ scale
        yield case["size"] * S, scale @ b
    if case["singular"]:
        S = case["size"] * (closed + 0 * sp.eye(N * N))
        yield S, (S.T if case["transposed"] else S) @ rng.standard_normal(N * N) / case["size"]


def settings(ksp):
    return [*ksp.getTolerances(), ksp.getInitialGuessNonzero(), ksp.getErrorIfNotConverged()]


def errors(name, case, rng):
    ksp, database = PETSc.KSP().create(), PETSc.Options(f"{name}_")
    ksp.setOptionsPrefix(f"{name}_")
    for option, value in case["options"].items():
        database[option] = value
    ksp.setFromOptions()
    ksp.setInitialGuessNonzero(case["guess"] != "zero")
    A = None
    for S, rhs in systems(case, rng):
        if A:  # The values change, and the pattern stays.
            matrix(S).copy(A, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        ksp.setOperators(A := A or matrix(S))
        (x, b), own = A.createVecs(), slice(*A.getOwnershipRange())
        dense = (S.T if case["transposed"] else S).toarray()
        exact = np.linalg.solve(dense, rhs) if len(case["errors"]) < 2 else np.linalg.lstsq(dense, rhs)[0]
        distance = {"zero": 0, "far": 1, "near": 1e-3}[case["guess"]]
        b.array[:] = rhs[own]
        x.array[:] = (exact * (1 + distance * rng.standard_normal(N * N)))[own]
        before = settings(ksp)
        (ksp.solveTranspose if case["transposed"] else ksp.solve)(b, x)
        assert settings(ksp) == before
        x.array[:] -= exact[own]
        case["errors"].append(x.norm() / np.linalg.norm(exact))
        case["converged"].append(ksp.getConvergedReason() > 0)
        ksp.getPC().apply(b, x)
        case["applied"].append(x.norm())
    return case


if __name__ == "__main__":
    found = {}
    for number in range(int(sys.argv[2])):
        rng = np.random.default_rng([int(sys.argv[1]), number])
        case = draw(rng) | {"errors": [], "converged": [], "applied": []}
        found[f"s{number}"] = errors(f"s{number}", case, rng)
    PETSc.Sys.Print(json.dumps(found))
