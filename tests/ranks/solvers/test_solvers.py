import numpy as np
import pytest
from helpers import make_case, set_up, solve, system_of, tabulate, whole_matrix, whole_vector

from harness.studies.default_solvers import meets_its_conditions
from harness.studies.solver_specs import SolverSpec
from harness.studies.study import catalogue

FOR_TRANSPORT = [
    name
    for name, spec in catalogue().solvers.items()
    if meets_its_conditions(name, {"superlu_dist", "surrogate"})
    and not (spec.python or name.startswith(("fgmres-lsc", "cg-plain", "minres-plain", "qr")))
    and spec.equations != "mixed"  # It has no history.
]


@pytest.fixture(scope="module")
def shared():
    system = system_of(make_case("mixed"))
    A, b = whole_matrix(system.matrix("matrix")), whole_vector(system.b)
    return system, A, b


def check_solves(case, shared):
    system, A, b = shared
    trial, solver, stop = solve(case, system)
    x = whole_vector(trial.x)
    assert stop.reason > 0
    assert np.linalg.norm(b - A @ x) < case.atol
    assert stop.norms[-1] == pytest.approx(np.linalg.norm(b - A @ x), rel=1e-3, abs=1e-14)
    np.testing.assert_allclose(x, np.linalg.solve(A, b), atol=1e-6)
    return solver, stop


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("solver", FOR_TRANSPORT)
@pytest.mark.quick
def test_every_solver_agrees_with_a_dense_solve(solver, shared):
    check_solves(make_case("mixed", solver, atol=1e-9), shared)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("solver", ["cgnr-gamg", "cgnr-nested", "cgnr-factored"])
@pytest.mark.parametrize("riesz", ["direct", "cycle", "cg"])
def test_the_riesz_map_does_not_change_the_solution(solver, riesz, shared):
    check_solves(make_case("mixed", solver, riesz=riesz, atol=1e-9), shared)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(
    "options",
    [{"ksp_pc_side": "left"}, {"ksp_type": "bcgs"}, {"ksp_type": "tfqmr"}, {"ksp_gmres_restart": 3}],
)
def test_any_petsc_solver_stops_on_the_true_residual(options, shared):
    _, stop = check_solves(
        make_case("mixed", SolverSpec(options=options | {"pc_type": "jacobi"}), atol=1e-9), shared
    )
    assert min(stop.norms[:-1]) >= 1e-9


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("solver", ["cgnr-exact", "cgnr-factored", "lsqr-exact"])
def test_an_iteration_costs_one_riesz_solve(solver, shared):
    solver, stop = check_solves(make_case("mixed", solver, atol=1e-9), shared)
    assert solver.equation.T.solves == stop.iterations + 1


@pytest.mark.parallel([1, 2, 3])
def test_normal_operator_is_the_symmetric_product(shared):
    system, A, _ = shared
    case = make_case("mixed", "cgnr-exact")
    with set_up(case, system) as built:
        equation = built.equation
        B = tabulate(lambda x, y: equation.B.mult(None, x, y), equation.A)
    np.testing.assert_allclose(B, B.T, atol=1e-12)
    np.testing.assert_allclose(B, A.T @ np.linalg.solve(whole_matrix(system.matrix("riesz")), A), atol=1e-12)


@pytest.mark.parallel([1, 2, 3])
def test_the_mixed_form_gives_the_solution_of_cgnr_with_no_exact_riesz_solve(shared):
    mixed, normal = (
        solve(make_case("mixed", name, atol=1e-11), shared[0]) for name in ("minres-mixed", "cgnr-exact")
    )
    np.testing.assert_allclose(whole_vector(mixed[0].x), whole_vector(normal[0].x), atol=1e-8)
    assert mixed[0].case.solver_spec.riesz == "cycle"
    assert mixed[1].equation.B.applications == 0


@pytest.mark.parallel([1, 2])
def test_the_mixed_form_ends_in_three_iterations_with_exact_blocks(shared):
    exact = SolverSpec(method="minres", riesz="direct", g="factored", options={"factor_pc_type": "lu"})
    assert check_solves(make_case("mixed", exact, atol=1e-9), shared)[1].iterations <= 3


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("solver", ["cgnr-gamg", "cgnr-factored", "fgmres-air", "fgmres-air-hypre"])
def test_a_solve_does_not_depend_on_what_ran_before(solver):
    case = make_case(solver=solver, mesh=32, nu=1.25e-3)
    first = solve(case)[2].norms
    solve(make_case(solver=solver, mesh=20))
    assert solve(case)[2].norms == pytest.approx(first, rel=1e-4)
