import numpy as np
import pytest
import scipy.linalg
from helpers import make_case, solve, system_of, whole_matrix, whole_vector


@pytest.mark.parallel([1, 2])
def test_no_stabilisation_gives_one_iteration():
    *_, stop = solve(make_case(solver="cgnr-projected", delta="none", atol=1e-11))
    assert stop.iterations == 1


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("solver", "exact"),
    [("cgnr-qr", True), ("cgnr-polar-right", True), ("cgnr-rq", False), ("cgnr-polar-left", False)],
)
def test_only_right_factors_give_one_iteration(solver, exact):
    *_, stop = solve(make_case("one-dimensional", solver, mesh=50, nu=1.0, atol=0, rtol=1e-10))
    assert (stop.iterations == 1) == exact


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("solver", ["cgnr-exact", "lsqr-exact"])
def test_t_norm_falls_monotonically_within_the_bound(solver):
    trial, _, stop = solve(make_case(solver=solver, atol=1e-8))
    A, K, G = (whole_matrix(trial.system.matrix(name)) for name in ("matrix", "riesz", "surrogate"))
    sigma = scipy.linalg.eigvalsh(A.T @ np.linalg.solve(K, A), G)
    s, norms, r = np.sqrt(sigma[-1] / sigma[0]), np.array(stop.t_norms), whole_vector(trial.residual())
    assert norms[-1] == pytest.approx(np.sqrt(r @ np.linalg.solve(K, r)), rel=1e-4)
    assert (np.diff(norms) < 0).all()
    assert (norms / norms[0] <= 2 * ((s - 1) / (s + 1)) ** np.arange(len(norms))).all()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("g", ["exact", "gamg"])
def test_lsqr_and_cgnr_make_the_same_iterates(g):
    system = system_of(make_case(nu=2e-3))  # A second mesh might be partitioned, and numbered, differently.
    (cg, _, cg_stop), (lsqr, _, lsqr_stop) = (
        solve(make_case(solver=f"{method}-{g}", nu=2e-3, max_it=4), system) for method in ("cgnr", "lsqr")
    )
    np.testing.assert_allclose(lsqr_stop.norms, cg_stop.norms, rtol=1e-8)
    np.testing.assert_allclose(whole_vector(lsqr.x), whole_vector(cg.x), atol=1e-10)


def test_refinement_reaches_a_smaller_backward_error():
    plain, refined = (
        solve(make_case(solver=name, mesh=48, atol=0, rtol=1e-16, max_it=400))[0]
        for name in ("cgnr-exact", "cgnr-exact-refined")
    )
    assert refined.backward_error() < 3e-16 < plain.backward_error()


def test_nested_counts_all_its_work():
    _, solver, stop = solve(make_case("glazing", "cgnr-nested", mesh=32))
    assert stop.iterations == 8
    # An inner iteration has one product with G, and a cycle of 20 + 1 + 20.
    assert solver.equation.T.solves > 41 * solver.equation.inner_iterations > 41 * stop.iterations
