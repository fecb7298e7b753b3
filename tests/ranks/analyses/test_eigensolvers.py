"""SLEPc with our start vectors, SLEPc alone, and SLEPc with the user's options."""

import numpy as np
import pytest
import scipy.sparse as sp
from test_any_spectrum import jacobi, laplacian, one, scaled_by_diagonal
from test_spectra import dense_eigenvalues, measure

import normalbench
from spectra import ends, lanczos
from spectra.eigenproblem import Solution
from spectra.pencil import TOLERANCE

ALONE = "SLEPc's Krylov–Schur"
MATRICES = {
    "cg": (laplacian(), jacobi("cg")),
    "singular": (laplacian(neumann=True), jacobi("cg")),
    "minres": (laplacian() - 0.9 * sp.eye(324), jacobi("minres")),
    "definite minres": (laplacian(), jacobi("minres")),
    "gmres": (laplacian(14, wind=0.2) + sp.eye(196), jacobi("gmres")),
    "inverted": (laplacian(wind=0.3), "cgnr-plain"),
}


@pytest.fixture
def without_our_recurrences(monkeypatch):
    return lambda: monkeypatch.delattr(lanczos.Recurrence, "step")


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("solver", "starts"), [("gamg", ["Davidson", "Lanczos"]), ("cgnr-gamg", ["Lanczos"])]
)
def test_both_ways_give_the_same_kappa_t(solver, starts, without_our_recurrences):
    settings = {"mesh": 48, "nu": 1e-3 if solver == "gamg" else 1e-2, "max_it": 5000}
    started = measure(solver, **settings)[2].spectrum
    without_our_recurrences()
    alone = measure(solver, eigensolver="slepc", **settings)[2].spectrum
    assert started.eigensolver_used == "; ".join(f"{ALONE}, started by {each}" for each in starts)
    assert alone.eigensolver_used == ALONE
    assert started.sigma_min == pytest.approx(alone.sigma_min, rel=TOLERANCE)
    assert started.sigma_max == pytest.approx(alone.sigma_max, rel=TOLERANCE)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("name", MATRICES)
def test_both_ways_agree_for_every_analysis(name, without_our_recurrences):
    A, solver = MATRICES[name]
    given = {"b": A @ np.arange(A.shape[0], dtype=float)}
    started = one(A, solver, **given)
    without_our_recurrences()
    alone = one(A, solver, eigensolver="slepc", **given)
    assert (started.eigensolver, alone.eigensolver) == ("auto", "slepc")
    assert (started.eigensolver_used, alone.eigensolver_used) == (f"{ALONE}, started by Lanczos", ALONE)
    assert alone.kappa == pytest.approx(started.kappa, rel=2 * TOLERANCE)
    if "minres" in name:
        assert np.array(alone.intervals, float) == pytest.approx(
            np.array(started.intervals, float), rel=TOLERANCE, nan_ok=True
        )
    if name == "gmres":
        assert alone.field_left == pytest.approx(started.field_left, rel=2 * TOLERANCE)


@pytest.mark.parallel([1])
@pytest.mark.parametrize("name", MATRICES)
def test_nothing_is_reported_that_slepc_has_not_converged_to(name, monkeypatch):
    monkeypatch.setattr(ends, "solve", lambda *_, **__: Solution([], []))
    A, solver = MATRICES[name]
    row = one(A, solver, b=A @ np.arange(A.shape[0], dtype=float))
    assert row.eigensolver_used == "LAPACK, on the dense operator" if name == "gmres" else np.isnan(row.kappa)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("method", ["lobpcg", "gd", "jd", "arnoldi"])
def test_the_user_chooses_slepcs_method(method):
    case, system, result = measure("gamg", eigensolver="slepc", eps_options={"eps_type": method}, max_it=5000)
    sigma, found = dense_eigenvalues(case, system), result.spectrum
    assert found.eigensolver_used.lower() == f"slepc's {method}"
    assert (found.sigma_min, found.sigma_max) == pytest.approx((sigma[0], sigma[-1]), rel=TOLERANCE)


@pytest.mark.parallel([1, 2])
def test_options_imply_slepc_and_a_misspelt_one_is_named():
    row = one(laplacian(), jacobi("cg"), eps_options="-eps_ncv 100 -eps_nvc 3", extremes=2)
    assert (row.eigensolver, row.eps_options) == ("slepc", "-eps_ncv 100 -eps_nvc 3")
    assert row.unused_options == "eps_nvc"
    values = scaled_by_diagonal(laplacian())
    assert row.eigenvalues == pytest.approx([*values[:2], *values[-2:]], rel=TOLERANCE)


@pytest.mark.parallel([1, 2])
def test_a_loose_tolerance_of_the_users_gives_no_number():
    row = one(laplacian(), jacobi("cg"), eps_options="-eps_tol 0.5 -eps_ncv 4")
    assert np.isnan(row.kappa)
    assert "eps_options stop SLEPc" in row.message


@pytest.mark.parallel([1, 2])
def test_a_method_that_slepc_lacks_is_named():
    assert (
        "Unknown EPS type given: lobpgc"
        in one(laplacian(), jacobi("cg"), eps_options="-eps_type lobpgc").message
    )


@pytest.mark.parallel([1])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("lobpcg", "'lobpcg' is not an option"),
        ("-eps_type 'gd", "no closing quotation"),
        ("-ksp_type cg", "not an option of SLEPc's"),
        ("-eps_smallest_magnitude", "would change which eigenvalues"),
        ({"st_type": "sinvert"}, "would change which eigenvalues"),
        (["-eps_view"], "must be text"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(normalbench.InputError, match=cause):
        one(laplacian(), jacobi("cg"), eps_options=options)
