"""GMRES analysed in the inner product of a Riesz map."""

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
from two_spaces import dense, transport

import normalbench


@pytest.mark.parallel([1, 3])
def test_the_square_of_its_kappa_is_the_kappa_t_of_the_factored_g():
    """The theorem of Lazzarino, Nakatsukasa and Zerbinati."""
    options = {"pc_type": "bjacobi"}
    solvers = {
        "gmres": {"ksp_type": "gmres"} | options,
        "cgnr": {"method": "cgnr", "riesz": "direct", "g": "factored", "options": {"factor": options}},
    }
    weighted, normal = normalbench.spectra(transport(), solvers, norm="riesz").itertuples()
    assert (weighted.norm, weighted.status) == ("riesz", "converged")
    assert (weighted.sigma_min**2, weighted.sigma_max**2) == pytest.approx(
        (normal.sigma_min, normal.sigma_max), rel=2e-3
    )
    assert abs(normalbench.spectra(transport(), solvers).kappa[0] / weighted.kappa - 1) > 0.05


@pytest.mark.parametrize("n", [6, 14])
@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("is_singular", [False, True])
@pytest.mark.parallel([1, 3])
def test_singular_values_and_field_of_values_against_dense_algebra(n, side, is_singular):
    V = fd.FunctionSpace(fd.UnitSquareMesh(n, n), "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    S = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    norm, bcs = S + 3 * u * v * fd.dx, [] if is_singular else [fd.DirichletBC(V, 0, 1)]
    a = S if is_singular else S + u.dx(0) * v * fd.dx
    problem = normalbench.Problem(a, v * fd.dx, bcs, norm, norm)
    A, K, _ = dense(problem)
    M, W = (A / A.diagonal(), np.linalg.inv(K)) if side == "right" else ((A.T / A.diagonal()).T, K)
    if is_singular:
        Q = scipy.linalg.null_space(np.ones((1, len(A))))
        T = Q.T @ np.linalg.inv(K) @ Q
        M, W = Q.T @ M @ Q, T if side == "right" else np.linalg.inv(T)
    R = scipy.linalg.cholesky(W)
    M = R @ M @ np.linalg.inv(R)
    solver = {"base": "gmres-jacobi", "options": {"ksp_pc_side": side}}
    row = normalbench.spectra(problem, {"own": solver}, norm="riesz").iloc[0]
    singular = scipy.linalg.svdvals(M)
    assert (row.sigma_min, row.sigma_max) == pytest.approx((singular[-1], singular[0]), rel=1e-3)
    assert row.field_left == pytest.approx(np.linalg.eigvalsh(M + M.T)[0] / 2, rel=2e-3, abs=1e-5)


@pytest.mark.parallel([1, 3])
def test_the_bound_holds_for_gmres_in_that_inner_product():
    problem = transport(nu=1)
    solver = {"base": "gmres-ilu-nearby", "options": {"pc_type": "lu"}}
    near = normalbench.Problem(problem.a, problem.L, problem.bcs, problem.riesz, nearby=problem.riesz)
    row = normalbench.spectra(near, {"own": solver}, norm="riesz").iloc[0]
    assert row.field_left == pytest.approx(1, rel=1e-3)
    assert 3 < row.observed_iterations <= row.bound_iterations < 3 * row.observed_iterations
    assert "no form 'energy'" in normalbench.spectra(near, {"own": solver}, norm="energy").message[0]
