"""Singular and ill-conditioned matrices, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from helpers import (
    make_case,
    set_up,
    solve,
    system_from,
    system_of,
    tabulate,
    whole_matrix,
    whole_vector,
)

from harness.base.errors import InputError
from harness.problems.systems.elimination import ReducedSystem
from harness.problems.systems.reference import find_reference
from harness.store.records import Record
from harness.studies.problem_specs import SIDES, BoxProblem
from spectra.analyses import measure_spectrum


def flow(n):
    """Upwind differences on n × n points."""
    x, y = ((2 + wind) * np.eye(n) - (1 + wind) * np.eye(n, k=-1) - np.eye(n, k=1) for wind in (4, 2))
    return np.kron(np.eye(n), x) + np.kron(y, np.eye(n))


def neumann(n):
    return flow(n) - np.diag(flow(n).sum(axis=1))


def spectrum(system, solver="cgnr-plain", riesz="identity", **settings):
    case = make_case(solver=solver, riesz=riesz, kind="spectra", **settings)
    return measure_spectrum(Record.model_construct(case=case), system, None)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("n", [3, 14])
@pytest.mark.parametrize("digits", [0, 5, 9])
def test_both_ends_are_found_however_badly_scaled(n, digits):
    A = flow(n) * np.logspace(0, -digits, n * n)
    found, values = spectrum(system_from(A, np.ones(n * n))).spectrum, scipy.linalg.svdvals(A)
    assert (found.sigma_min, found.sigma_max) == pytest.approx(
        (values[-1] ** 2, values[0] ** 2), rel=1e-3, abs=0
    )


@pytest.mark.parallel([1, 2])
def test_what_doubles_cannot_resolve_gets_a_true_bound():
    scale = np.logspace(0, -15, 144)
    A = flow(12) * scale
    fields = spectrum(system_from(A, np.ones(144)))
    exact = (np.linalg.norm(A, 2) * np.linalg.norm(np.linalg.inv(flow(12)) / scale[:, None], 2)) ** 2
    assert (fields.status, fields.spectrum.sigma_min) == ("not-converged", None)
    assert 1e24 < fields.spectrum.kappa_bound < exact
    assert "cannot resolve" in fields.message


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("solver", ["lu", "fgmres-air-hypre", "gmres-ilu", "cgnr-factored", "cgnr-plain"])
def test_a_pure_neumann_system_is_solved(solver):
    A, x = neumann(12), np.sin(np.arange(144))
    system = system_from(A, A @ x)
    trial, *_ = solve(make_case(solver=solver, riesz="identity", atol=1e-10), system)
    np.testing.assert_allclose(
        whole_vector(system.null_space.remove(trial.x.copy())), x - x.mean(), atol=1e-8
    )
    assert find_reference(system).error(trial.x) < 1e-8
    assert "singular" in system.notes[0]


@pytest.mark.parallel([1, 2])
def test_a_given_null_vector_is_checked_and_so_is_the_range():
    scale = np.linspace(1, 9, 144)
    A = neumann(12) / scale
    assert system_from(A, A.sum(axis=1)).null_space is None
    values = scipy.linalg.svdvals(A)
    found = spectrum(system_from(A, A.sum(axis=1), scale)).spectrum
    assert found.sigma_min == pytest.approx(values[-2] ** 2, rel=1e-3)
    with pytest.raises(InputError, match="not zero"):
        solve(make_case(), system_from(A, A.sum(axis=1), scale**2))
    with pytest.raises(InputError, match="outside its range"):
        solve(make_case(), system_from(A, np.ones(144), scale))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("solver", ["cgnr-plain", "cgnr-factored", "cgnr-exact", "cgnr-gamg"])
def test_kappa_of_a_singular_matrix_is_on_the_complement(solver, full):
    problem = BoxProblem(wind=["1", "0.5"], boundary=dict.fromkeys(SIDES[:4], "neumann"))
    case = make_case(problem, solver, mesh=11, nu=0.05, riesz="direct", kind="spectra")
    system = system_of(case)
    with set_up(case, system) as built:
        equation = built.equation
        G_inverse = tabulate(equation.G_inverse.apply, equation.A)
    A, K = (whole_matrix(system.matrix(name)) for name in ("matrix", "riesz"))
    zero, *sigma = np.sort(np.linalg.eigvals(G_inverse @ A.T @ np.linalg.solve(K, A)).real)
    found = spectrum(system, solver, "direct", full=full).spectrum
    assert abs(zero) < 1e-10 * sigma[-1]
    assert (found.sigma_min, found.sigma_max) == pytest.approx((sigma[0], sigma[-1]), rel=1e-3)
    assert not full or found.eigenvalues == pytest.approx(sigma, rel=1e-6)


@pytest.mark.parallel([1, 3])
def test_identity_rows_are_found_and_removing_them_mends_kappa():
    inner = np.pad(np.ones((6, 6)), 1).ravel()
    system = system_from(1e-3 * inner[:, None] * flow(8) + np.diag(1 - inner), np.ones(64))
    assert system.fixed_rows.words == "28 identity rows"
    for each in (system, ReducedSystem(system, system.fixed_rows)):
        assert spectrum(each).spectrum.kappa == pytest.approx(np.linalg.cond(flow(6)) ** 2, rel=1e-3)
    assert not system_from(np.eye(5), np.ones(5)).fixed_rows
