"""Spectra against dense algebra, their bounds against CG's iterations, and their cost at a million unknowns.

Name the benchmarks to run, or none for all. `accuracy` and `bounds` also run under mpiexec.
"""

import itertools
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import main, run, verdict

import normalbench

_PRECONDITIONERS: dict[str, dict[str, Any]] = {
    "jacobi": {"pc_type": "jacobi", "pc_jacobi_abs": True},
    "icc": {"pc_type": "bjacobi", "sub_pc_type": "icc"},
    "gamg": {"pc_type": "gamg"},
    "hypre": {"pc_type": "hypre"},
}


def _diffusion(k: np.ndarray, weights: tuple[float, ...] = (1, 1, 1)) -> sp.csr_array:
    """Return differences for −∇·(k∇u) on a grid of any dimension, with u = 0 outside."""
    n, parts = len(k), []
    step = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n))
    for axis in range(k.ndim):
        gradient = sp.kron(sp.kron(sp.eye_array(n**axis), step), sp.eye_array(n ** (k.ndim - axis - 1)))
        harmonic = (abs(gradient) @ np.ones(k.size)) / (abs(gradient) @ (1 / k.ravel()))
        parts.append(weights[axis] * gradient.T @ sp.diags_array(harmonic) @ gradient)
    return sp.csr_array(sum(parts))


def _definite(n: int) -> dict[str, sp.csr_array]:
    random, islands = np.random.default_rng(0), np.ones((n, n))
    for power, (i, j) in enumerate(itertools.product((n // 4, 5 * n // 8), repeat=2), 3):
        islands[i : i + n // 8, j : j + n // 8] = 10.0**power
    plain, units = _diffusion(np.ones((n, n))), sp.diags_array(10 ** random.uniform(-3, 3, n * n))
    return {
        "poisson": plain,
        "inclusions": _diffusion(islands),
        "lognormal": _diffusion(np.exp(2 * random.standard_normal((n, n)))),
        "anisotropic": _diffusion(np.ones((n, n)), (1, 1e-2)),
        "cube": _diffusion(np.ones((round(n ** (2 / 3)),) * 3)),
        "rescaled": sp.csr_array(units @ plain @ units),
    }


def _cases(n: int) -> Iterator[tuple[str, sp.csr_array, Any]]:
    matrices = _definite(n)
    for (name, A), (kind, options) in itertools.product(matrices.items(), _PRECONDITIONERS.items()):
        yield f"cg, {name}, {kind}", A, {"ksp_type": "cg"} | options
    wind = sp.kron(sp.eye_array(n), sp.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(n, n)))
    for size in (0.1, 0.5):
        shifted = matrices["poisson"] - size * sp.eye_array(n * n)
        for kind in ("jacobi", "icc"):
            yield f"minres, shift {size}, {kind}", shifted, {"ksp_type": "minres"} | _PRECONDITIONERS[kind]
        for solver in ("gmres-ilu", "gmres-gamg", "fgmres-air-hypre", "cgnr-ilu-raised", "cgnr-factored"):
            yield f"{solver}, wind {size}", matrices["poisson"] + size * wind, solver


def accuracy() -> None:
    """`full` forms each operator, and gives it to LAPACK."""
    ends, extremes, densities = (dict[str, float]() for _ in range(3))
    for name, A, solver in _cases(30):
        plain, shaped, whole = (
            normalbench.spectra(A, {name: solver}, **keywords).iloc[0]
            for keywords in ({}, {"extremes": 5, "density": True}, {"full": True, "density": True})
        )
        if {plain.status, shaped.status, whole.status} != {"converged"}:
            print(f"no result for {name}: {plain.status}, {shaped.status}, {whole.status}")
            continue
        ends[name] = max(abs(plain[end] / whole[end] - 1) for end in ("sigma_min", "sigma_max", "kappa"))
        values = (
            np.abs(whole.eigenvalues) if whole.operator == "nonsymmetric" else np.array(whole.eigenvalues)
        )
        extremes[name] = abs(np.abs(shaped.eigenvalues) / abs(np.r_[values[:5], values[-5:]]) - 1).max()
        exact = np.interp(shaped.density_points, whole.density_points, whole.density_cumulative)
        densities[name] = abs(exact - shaped.density_cumulative).mean()
        errors = f"{ends[name]:.0e}, {extremes[name]:.0e}, {densities[name]:.4f}"
        print(f"{name}: errors {errors} (estimated {shaped.density_error:.4f})", flush=True)
    verdict("the largest relative error of σ_min, σ_max and κ", max(ends.values()), at_most=1e-3)
    verdict("that of the five eigenvalues at each end", max(extremes.values()), at_most=1e-3)
    verdict("the largest mean error of a density", max(densities.values()), at_most=0.02)


def bounds() -> None:
    matrices, ratios = _definite(96), []
    chosen = {
        "poisson": ("jacobi", "icc", "gamg"),
        "inclusions": ("icc", "gamg"),
        "lognormal": ("icc", "hypre"),
        "anisotropic": ("icc", "gamg"),
        "cube": ("icc",),
    }
    for name, kind in ((name, kind) for name, kinds in chosen.items() for kind in kinds):
        solver = {kind: {"ksp_type": "cg"} | _PRECONDITIONERS[kind]}
        row = normalbench.spectra(matrices[name], solver, extremes=10).iloc[0]
        print(f"{name}, {kind}: bound {row.bound_iterations}, observed {row.observed_iterations}", flush=True)
        ratios.append(row.bound_iterations / row.observed_iterations)
    verdict("the largest bound over the observed iterations", max(ratios), at_most=3)
    verdict("the smallest", min(ratios), at_least=1)


def million() -> None:
    """It starts its own ranks, so it must come before the others."""
    if "mpi4py.MPI" in sys.modules:
        sys.exit("Run `million` by itself.")
    for solver in ("cg-gamg", "cg-boomeramg"):
        flags = f"--problem {__file__}:poisson --mesh 1001 --nu 1 --solver {solver}"
        solve = run(f"sweep {flags} --rtol 1e-8 --repeat 3 --reference-limit 0").iloc[0]
        found = run(f"spectra {flags}").iloc[0]
        print(
            f"{solver}: κ = {found.kappa:.3f} in {found.seconds:.1f} s and {found.applications} cycles. "
            f"Set-up {solve.setup_s:.2f} s, and {solve.iterations} iterations in {solve.solve_s:.2f} s."
        )
        verdict("κ in set-ups plus solves", found.seconds / solve.total_s, at_most=10)
        verdict(
            "κ in solves, both without set-up", (found.seconds - solve.setup_s) / solve.solve_s, at_most=10
        )
        verdict("its extra memory in GB", (found.peak_memory_mb - solve.peak_memory_mb) / 1000, at_most=2)


def poisson(n: int, nu: Any, comm: Any) -> Any:
    import firedrake as fd

    V = fd.FunctionSpace(fd.UnitSquareMesh(n, n, comm=comm), "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    return normalbench.Problem(a, v * fd.dx, [fd.DirichletBC(V, 0, "on_boundary")])


if __name__ == "__main__":
    main(million, accuracy, bounds)
