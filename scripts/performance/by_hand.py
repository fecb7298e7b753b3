"""A sample of `race` against the same solve written by hand, without the assembly of A."""

from statistics import median
from time import perf_counter
from typing import Any

import firedrake as fd
from common import verdict

import normalbench
from harness.problems.fem.coarsening import forget_transfers

PAIRS = 15
SOLVERS: dict[str, dict[str, Any]] = {
    "BoomerAMG": {"ksp_type": "fgmres", "pc_type": "hypre"},
    "Firedrake's multigrid": {"ksp_type": "fgmres", "pc_type": "mg", "mg_levels_pc_type": "ilu"},
}


def by_hand(problem: fd.LinearVariationalProblem, parameters: dict[str, Any]) -> tuple[float, int]:
    """Time a new solver's `solve`, from the moment that it has assembled b and A."""
    marks: list[float] = []
    forget_transfers(problem.u.function_space())  # A program's first solve builds them too.
    solver = fd.LinearVariationalSolver(
        problem,
        solver_parameters=parameters | {"ksp_rtol": 1e-8},
        post_jacobian_callback=lambda *_: marks.append(perf_counter()),
    )
    problem.u.assign(0)
    solver.solve()
    return perf_counter() - marks[0], solver.snes.ksp.getIterationNumber()


def main() -> None:
    V = fd.FunctionSpace(fd.MeshHierarchy(fd.UnitSquareMesh(32, 32), 3)[-1], "Lagrange", 1)
    forms = normalbench.AdvectionDiffusion(V, 1e-2, (1, 0), 1, [fd.DirichletBC(V, 0, "on_boundary")]).forms()
    problem = fd.LinearVariationalProblem(forms.a, forms.L, fd.Function(V), forms.bcs)
    for name, parameters in SOLVERS.items():
        ratios = []
        for _ in range(PAIRS):
            row = normalbench.race(problem, {name: parameters}, repeat=1).iloc[0]
            seconds, iterations = by_hand(problem, parameters)
            assert row.iterations == iterations, "the solve by hand is not the same solve"
            ratios.append(row.total_s / seconds)
        verdict(f"{name}, race over by hand", median(ratios), at_most=1.05)


if __name__ == "__main__":
    main()
