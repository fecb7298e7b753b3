"""The standard problems, against exact solutions, layer asymptotics and published tables.

The two published tables are taken from public codes that quote them.
"""

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
from helpers import make_case, set_up, solve, system_of, tabulate, whole_matrix, whole_vector
from scipy.integrate import quad
from scipy.special import erfc

import normalbench
from harness.store.records import Record
from harness.studies.definitions import define_solver
from harness.studies.study import catalogue
from spectra.analyses import measure_spectrum

TIGHT = {"atol": 0, "rtol": 1e-8}


def changed(base, **table):
    return define_solver({"base": base, **table}, catalogue().solvers)


def sampled(problem, points, **settings):
    trial, *_ = solve(make_case(problem, **settings))
    u = trial.system.solution(trial.x)
    return fd.PointEvaluator(u.function_space().mesh(), points).evaluate(u)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("problem", "mesh", "settings", "order"),
    [
        ("ifiss-layer", 16, {"nu": 0.25, "delta": "none"}, 2),
        ("ifiss-layer", 16, {"nu": 0.25}, 1),
        ("helmholtz-korteweg", 16, {"nu": None}, 2),
        ("upwind-dg", 8, {"nu": 1e-6}, 2),
        ("upwind-dg", 8, {"nu": 1}, 2),
        ("time-step", 32, {"nu": 1e-2, "delta": "none", "param": {"cfl": 0.5}}, 2),
        ("kovasznay", 8, {"nu": 0.025}, 3),
        ("helmholtz", 16, {"nu": None, "param": {"k": 5}}, 2),
    ],
)
def test_convergence_to_the_exact_solution(problem, mesh, settings, order):
    trials = [solve(make_case(problem, mesh=n, **settings))[0] for n in (mesh, 2 * mesh)]
    coarse, fine = (trial.system.exact_error(trial.x) for trial in trials)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.parallel([1])
def test_helmholtz_converges_in_three_dimensions():
    """Odd meshes are not refined ones, so their tetrahedra all have the same shapes."""
    cases = [make_case("helmholtz-3d", mesh=n, nu=None, param={"k": 2}) for n in (7, 15)]
    coarse, fine = (trial.system.exact_error(trial.x) for trial, *_ in map(solve, cases))
    assert np.log(coarse / fine) / np.log(15 / 7) == pytest.approx(2, abs=0.1)


@pytest.mark.parallel([1])
def test_the_time_step_converges_in_three_dimensions():
    cases = [
        make_case("time-step-3d", "bcgsl-jacobi", n, delta="none", param={"cfl": 0.5}, **TIGHT)
        for n in (12, 24)
    ]
    coarse, fine = (trial.system.exact_error(trial.x) for trial, *_ in map(solve, cases))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.35)


@pytest.mark.parallel([1, 2])
def test_the_time_step_is_the_riesz_matrix_plus_a_skew_part_that_grows_with_the_cfl_number():
    def skew_part(cfl):
        system = system_of(make_case("time-step", mesh=6, delta="none", param={"cfl": cfl}))
        return whole_matrix(system.matrix("matrix")) - whole_matrix(system.matrix("riesz"))

    small, large = skew_part(1), skew_part(20)
    np.testing.assert_allclose(small, -small.T, atol=1e-15)
    np.testing.assert_allclose(large, 20 * small, atol=1e-14)
    assert abs(small).max() > 1e-3


@pytest.mark.parallel([1])
def test_the_side_layer_of_ifiss_variable_is_the_heat_equations():
    nu, distances = 1e-3, np.array([0.02, 0.05, 0.1])
    # At y = 0 the wall has been cooling as (1 − s/2)³ for s = 1, and Duhamel's integral gives the layer.
    expected = [
        1 - quad(lambda s, d=d: 1.5 * (1 - s / 2) ** 2 * erfc(d / (2 * np.sqrt(nu * (1 - s)))), 0, 1)[0]
        for d in distances
    ]
    found = sampled("ifiss-variable", [(d - 1, 0) for d in distances], mesh=200, nu=nu)
    np.testing.assert_allclose(found, expected, atol=5e-3)


@pytest.mark.parallel([1])
def test_the_interior_layer_of_ifiss_skew_is_an_error_function():
    nu, along, across = 5e-3, np.array([-0.5, 0.75**0.5]), np.array([0.75**0.5, 0.5])
    offsets = np.linspace(-0.2, 0.2, 5)
    found = sampled("ifiss-skew", [(0, -1) + along + d * across for d in offsets], mesh=160, nu=nu)
    np.testing.assert_allclose(found, erfc(-offsets / (2 * nu**0.5)) / 2, atol=0.04)


@pytest.mark.parallel([1, 2])
def test_smith_hutton_has_the_published_outlet():
    published = [2.000, 1.940, 1.836, 1.627, 1.288, 0.869, 0.480, 0.209, 0.070, 0.017, 0]
    found = sampled("smith-hutton", [(x / 10, 0) for x in range(11)], mesh=100, nu=1e-2, delta="none")
    np.testing.assert_allclose(found, published, atol=3e-3)


@pytest.mark.parallel([1, 2])
def test_hemkers_layer_has_the_width_of_an_error_function():
    heights = np.linspace(1.2, 0.8, 401)
    u = sampled("hemker", [(4, y) for y in heights], mesh=192, nu=1e-4)
    low, high = np.interp([0.1, 0.9], np.maximum.accumulate(u), heights)
    assert low - high == pytest.approx(2.563 * (2 * 1e-4 * 4) ** 0.5, rel=0.05)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("reynolds", "mesh", "published"), [(10, 8, 8), (10, 16, 11), (100, 8, 13), (100, 16, 16)]
)
def test_the_cavity_gives_the_published_counts_of_the_least_squares_commutator(reynolds, mesh, published):
    """Elman, Silvester and Wathen (2005), table 8.2. Their grids are twice our mesh."""
    *_, stop = solve(make_case("cavity", "fgmres-lsc", mesh, 2 / reynolds, atol=0, rtol=1e-6))
    assert stop.iterations == pytest.approx(published, abs=2)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("k", "mesh", "steps"), [(10, 32, 15), (20, 64, 23)])
def test_helmholtz_takes_the_reference_iterations_with_an_exact_shifted_laplacian(k, mesh, steps):
    exact = changed("gmres-shifted", options={"pc_type": "lu"})
    *_, stop = solve(make_case("helmholtz", exact, mesh, None, param={"k": k}, atol=0, rtol=1e-6))
    assert stop.iterations == pytest.approx(steps, abs=1)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("k", "alpha"), [(3, 0.01), (6, 0.01), (8, 0.1)])
def test_kappa_of_helmholtz_korteweg_is_that_of_its_eigenfunctions(k, alpha):
    """On sin(mπx) sin(nπy), TA has the eigenvalues 1 ± k/√(λ(αλ + 1)), with λ = π²(m² + n²)."""
    settings = {"mesh": 64, "nu": None, "param": {"k": k, "alpha": alpha}, "kind": "spectra"}
    case = make_case("helmholtz-korteweg", "cgnr-exact", **settings)
    found = measure_spectrum(Record.model_construct(case=case), system_of(case), None).spectrum
    squares = np.arange(1, 20) ** 2
    waves = np.pi**2 * np.add.outer(squares, squares)
    coupling = k / np.sqrt(waves * (alpha * waves + 1))
    expected = ((1 - coupling) ** 2).min(), ((1 + coupling) ** 2).max()
    assert (found.sigma_min, found.sigma_max) == pytest.approx(expected, rel=0.02)


@pytest.mark.parallel([1, 2, 3])
def test_air_on_dg_is_scaled_by_the_cells_and_stops_on_the_unscaled_residual():
    case = make_case("upwind-dg", "fgmres-air-hypre", 24, 1e-6, max_it=100, **TIGHT)
    trial, _, scaled = solve(case)
    assert trial.residual().norm() < 1e-8 * trial.rhs_norm
    assert scaled.norms[0] == pytest.approx(trial.rhs_norm)
    unscaled = changed("fgmres-air-hypre", options={"cell_scaling": False})
    assert (
        scaled.iterations
        < 15
        < solve(case.model_copy(update={"solver_spec": unscaled}), trial.system)[2].iterations
    )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "problem", ["upwind-dg", "time-step", "kovasznay", "helmholtz", "helmholtz-korteweg"]
)
def test_the_default_solvers_agree_and_kappa_is_that_of_dense_algebra(problem):
    spec = catalogue().problems[problem]
    settings = {"mesh": 4 if problem == "kovasznay" else 6, "nu": (spec.defaults.nu or [None])[0]}
    system = system_of(make_case(problem, **settings))
    A, b = whole_matrix(system.matrix("matrix")), whole_vector(system.b)
    for solver in (*spec.defaults.solver, "minres-mixed")[: 3 + (problem != "kovasznay")]:
        trial, *_ = solve(make_case(problem, solver, **settings, **TIGHT), system)
        assert np.linalg.norm(b - A @ whole_vector(trial.x)) < 1.01e-8 * np.linalg.norm(b), solver

    case = make_case(problem, spec.defaults.preconditioner[0], kind="spectra", **settings)
    with set_up(case, system) as built:
        equation = built.equation
        product = (
            tabulate(equation.G_inverse.apply, equation.A) @ A.T @ tabulate(equation.T.apply, equation.A) @ A
        )
    dense = np.sort(scipy.linalg.eigvals(product).real)[bool(system.null_space) :]
    found = measure_spectrum(Record.model_construct(case=case), system, None).spectrum
    assert (found.sigma_min, found.sigma_max) == pytest.approx((dense[0], dense[-1]), rel=1e-3)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("nu", "ends"), [(0.1, (0.25625, 0.99980)), (0.01, (0.04015, 0.99519))])
def test_the_minimal_residual_problem_has_the_spectrum_of_dense_algebra(nu, ends):
    problem = system_of(make_case("minimal-residual", mesh=16, nu=nu)).problem
    row = normalbench.spectra(problem, "cgnr-exact").iloc[0]
    assert (row.sigma_min, row.sigma_max) == pytest.approx(ends, rel=5e-4)
