"""The inf-sup constant and the nullity, against dense algebra."""

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse
from two_spaces import dense, divergence, enriched, magnetic, mixed_laplacian, nonzero_sigmas

import normalbench

P0, P1, P2 = ("DG", 0), ("CG", 1), ("CG", 2)
PAIRS = {
    "Taylor–Hood": (lambda: divergence(12, P2, P1), 1),
    "tiny": (lambda: divergence(4, P1, P1), 8),
    "P2–P0": (lambda: divergence(8, P2, P0), 1),
    "P1–P1": (lambda: divergence(12, P1, P1), 8),
    "Q1–P0": (lambda: divergence(12, P1, P0, quadrilateral=True), 2),
    "P1–P0, which is wide": (lambda: divergence(10, P1, P0), 38),
    "Scott–Vogelius on a crossed mesh": (lambda: divergence(9, P2, ("DG", 1), diagonal="crossed"), 82),
    "transposed": (lambda: divergence(5, P2, P1, swapped=True), 127),
    "mixed Laplacian": (mixed_laplacian, 0),
    "enriched": (enriched, 0),
    "curl-curl": (lambda: magnetic(mass=0, wind=0), 121),
}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parallel([1, 3])
def test_the_constant_and_the_nullity(name):
    make, nullity = PAIRS[name]
    sigmas, zeros = nonzero_sigmas(*dense(problem := make()))
    row = normalbench.spectra(problem, "inf-sup").iloc[0]
    assert row.status == "converged", row.message
    assert row.nullity == zeros == nullity
    assert (row.inf_sup**2, row.sigma_max) == pytest.approx((sigmas[0], sigmas[-1]), rel=1e-3)


@pytest.mark.parametrize("name", ["Taylor–Hood", "P1–P1"])
@pytest.mark.parallel([1, 3])
def test_more_of_the_spectrum_leaves_the_zeros_out_too(name):
    sigmas, _ = nonzero_sigmas(*dense(problem := PAIRS[name][0]()))
    row = normalbench.spectra(problem, "inf-sup", extremes=3, density=True, eigensolver="slepc").iloc[0]
    assert row.eigenvalues == pytest.approx([*sigmas[:3], *sigmas[-3:]], rel=1e-3)
    shares = np.searchsorted(sigmas, row.density_points, side="right") / len(sigmas)
    assert abs(shares - row.density_cumulative).mean() < 0.02
    assert normalbench.spectra(problem, "inf-sup", full=True).eigenvalues[0] == pytest.approx(
        sigmas, rel=1e-5
    )


@pytest.mark.parallel([1, 3])
def test_an_ordinary_kappa_of_a_rectangular_matrix_leaves_out_its_null_space():
    for name in ("Taylor–Hood", "P1–P1", "transposed"):
        sigmas, zeros = nonzero_sigmas(*dense(problem := PAIRS[name][0]()))
        row = normalbench.spectra(problem, "cgnr-exact").iloc[0]
        assert (row.status, row.nullity) == ("converged", zeros), row.message
        assert row.kappa == pytest.approx(sigmas[-1] / sigmas[0], rel=1e-3)
    A = scipy.sparse.random_array((130, 210), density=0.05, rng=np.random.default_rng(0))
    singular = np.linalg.svd(A.toarray(), compute_uv=False)
    for matrix, zeros in ((A, 80), (A.T, 0)):
        row = normalbench.spectra(matrix).iloc[0]
        assert (row.sqrt_kappa, row.nullity) == pytest.approx((singular[0] / singular[-1], zeros), rel=1e-3)


@pytest.mark.parallel([1, 3])
def test_a_seminorm_and_a_missing_norm_are_refused():
    problem = divergence(4, P2, P1)
    without = normalbench.Problem(problem.a, riesz=problem.riesz, surrogate=problem.surrogate)
    assert "not symmetric positive definite" in normalbench.spectra(without, "inf-sup").message[0]
    with pytest.raises(normalbench.InputError, match="inner product of the trial space"):
        normalbench.spectra(normalbench.Problem(problem.a, test_bcs=problem.test_bcs), "inf-sup")


@pytest.mark.parallel([1, 3])
def test_a_large_null_space_stops_no_analysis():
    """The gradients, for each kind of Krylov method."""
    problem = magnetic(mass=0, wind=0, mesh=fd.UnitSquareMesh(11, 11))
    A, K, G = dense(problem)
    scaled = A / np.sqrt(np.outer(A.diagonal(), A.diagonal()))
    eigenvalues = np.linalg.eigvalsh(scaled)[100:]
    range_of_a = np.linalg.eigh(A)[1][:, 100:]
    singular = np.linalg.svd(range_of_a.T @ (A / A.diagonal()) @ range_of_a, compute_uv=False)
    sigmas, _ = nonzero_sigmas(A, K, G)
    solvers = {method: {"ksp_type": method, "pc_type": "jacobi"} for method in ("cg", "minres", "gmres")}
    frame = normalbench.spectra(problem, solvers | {"normal": "cgnr-exact", "plain": "cgnr-plain"})
    assert list(frame.status) == ["converged"] * 5, list(frame.message)
    assert list(frame.nullity) == [100] * 5
    plain = np.linalg.eigvalsh(A)[100:] ** 2
    expected = [each.max() / each.min() for each in (eigenvalues, eigenvalues, singular, sigmas, plain)]
    assert list(frame.kappa) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parallel([1, 3])
def test_a_tiny_singular_value_is_not_counted_as_zero():
    random = np.random.default_rng(0)
    U, V = (np.linalg.qr(random.standard_normal((size, 110)))[0] for size in (150, 110))
    row = normalbench.spectra(U @ np.diag([1e-9, *np.linspace(1, 2, 109)]) @ V.T, "cgnr-plain").iloc[0]
    assert row.status == "not-converged"
