"""Tall systems, against dense least squares."""

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from helpers import COMM, make_case, solve, whole_matrix, whole_vector
from petsc4py import PETSc
from petsctools import OptionsManager
from two_spaces import dense, divergence, enriched

import normalbench
from harness.studies.definitions import define_solver
from harness.studies.study import catalogue
from normalbench.api.given_systems import given_system


def tall_matrix(m=300, n=120):
    random = np.random.default_rng(3)
    A = scipy.sparse.random_array((m, n), density=0.03, rng=random) + scipy.sparse.eye_array(m, n)
    return (A @ scipy.sparse.diags_array(np.logspace(0, 2, n))).tocsr(), random.standard_normal(m)


def least_squares(A, K, b):
    L = np.linalg.cholesky(K)
    return scipy.linalg.lstsq(np.linalg.solve(L, A), np.linalg.solve(L, b))[0]


def own(table):
    return define_solver(table, catalogue().solvers)


@pytest.mark.parametrize(
    "solver",
    [
        *(
            "cgnr-exact",
            "lsqr-exact",
            "cgnr-gamg",
            "cgnr-gram",
            "minres-surrogate",
            "ldlt-mixed",
            "cgnr-exact-refined",
        ),
        own({"base": "cgnr-exact", "riesz": "cycle"}),
        own({"base": "lsqr-exact", "options": {"pc_type": "mg", "riesz_pc_type": "mg"}}),
        own({"base": "cgnr-gram", "riesz_form": "mass"}),
        "lsqr-icc",
    ],
)
@pytest.mark.parallel([1, 3])
def test_the_solution_minimises_the_residual_in_the_norm_of_the_solvers_own_t(solver):
    system = given_system(enriched(), None, {})
    case = make_case("minimal-residual", solver, rtol=1e-9, atol=0)
    timed, _, _ = solve(case, system)
    A, b = whole_matrix(system.matrix("matrix")), whole_vector(system.b)
    K = whole_matrix(K) if (K := system.riesz(case.solver_spec.weight)) else np.eye(len(b))
    x, expected = whole_vector(timed.x), least_squares(A, K, b)
    assert np.linalg.norm(x - expected) < 1e-6 * np.linalg.norm(expected)
    sizes = [np.linalg.norm(A.T @ np.linalg.solve(K, r) / np.linalg.norm(A, axis=0)) for r in (b - A @ x, b)]
    assert sizes[0] < 1e-9 * sizes[1]
    assert timed.rhs_norm == pytest.approx(sizes[1])
    assert timed.has_converged()


@pytest.mark.parallel([1, 3])
def test_only_solvers_of_the_weighted_problem_race_by_default_and_other_weights_race_apart():
    frame = normalbench.race(enriched(), ["auto", "lsqr-icc", "fgmres-air"], repeat=1).set_index("solver")
    assert "needs a square matrix" in frame.message["fgmres-air"]
    frame = frame.drop("fgmres-air")
    assert {"ldlt-mixed", "cgnr-exact", "minres-surrogate"} < set(frame.index)
    assert not {"cgls", "qr", "cholesky-normal"} & set(frame.index)
    assert set(frame.status) == {"converged"}
    assert frame.error.max() < 1e-5
    assert set(frame.dofs) == {121}
    assert frame.drop("lsqr-icc").fastest.any() or frame.oversubscribed.all()
    assert not frame.slowdown["lsqr-icc"] > 1


@pytest.mark.parallel([1, 3])
def test_a_loose_t_is_not_taken_for_converged():
    loose = {"base": "cgnr-exact", "options": {"riesz_ksp_type": "preonly", "riesz_pc_type": "jacobi"}}
    row = normalbench.race(enriched(), {"loose": loose}, repeat=1).iloc[0]
    assert row.status == "not-converged"
    assert row.error > 1e-3


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parallel([1, 3])
def test_the_default_solvers_of_a_matrix_agree_with_lapack_and_paste_into_a_ksp(is_weighted):
    A, b = tall_matrix()
    K = scipy.sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(300, 300))
    appctx = {"riesz": K} if is_weighted else {}
    frame = normalbench.race(A, b=b, appctx=appctx, repeat=1, rtol=1e-10, max_it=5000)
    experts = {"lsqr-scaled", "lsqr-icc", "lsqr-amg", "cgls", "cholesky-normal", *["qr"] * (COMM.size == 1)}
    assert experts & set(frame.solver) == (set() if is_weighted else experts)
    assert set(frame.status) == {"converged"}, list(frame.message)
    assert (normalbench.race(A, "qr", repeat=1).status[0] == "unsuitable") == (COMM.size > 1)
    expected = least_squares(A.toarray(), K.toarray() if is_weighted else np.eye(300), b)
    system = given_system(A, b, {"appctx": appctx})
    for row in frame.itertuples():
        matrix, ksp = system.matrix("matrix").copy(), PETSc.KSP().create(COMM)
        if "A.compose('riesz'" in row.notes:
            matrix.compose("riesz", system.matrix("riesz"))
        ksp.setOperators(matrix)
        (options := OptionsManager(row.options, "tall_")).set_from_options(ksp)
        with options.inserted_options():
            ksp.solve(system.b, x := matrix.createVecRight())
        error = np.linalg.norm(whole_vector(x) - expected) / np.linalg.norm(expected)
        assert error < 1e-6, row.solver
        assert row.error == pytest.approx(error, rel=0.1, abs=1e-11), row.solver
        assert ksp.getIterationNumber() == row.iterations, row.solver


@pytest.mark.parallel(1)
def test_a_ksp_refuses_a_cycle_in_place_of_t():
    A, b = tall_matrix()
    system = given_system(A, b, {"appctx": {"riesz": scipy.sparse.eye_array(300)}})
    (matrix := system.matrix("matrix")).compose("riesz", system.matrix("riesz"))
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(matrix)
    options = OptionsManager(
        normalbench.solver_parameters("cgnr-gram") | {"normal_riesz_pc_type": "sor"}, "loose_"
    )
    options.set_from_options(ksp)
    with options.inserted_options(), pytest.raises(PETSc.Error) as raised:
        ksp.solve(system.b, matrix.createVecRight())
    assert "an inexact T would change the solution" in str(raised.value.__cause__)


@pytest.mark.parallel([1, 3])
def test_petscs_lsqr_is_stopped_when_the_test_is_first_met():
    A, b = tall_matrix()
    solvers = {"theirs": {"ksp_type": "lsqr", "pc_type": "jacobi"}, "ours": "cgnr-scaled"}
    frame = normalbench.race(A, solvers, b=b, guess=np.ones(120), repeat=1)
    assert set(frame.status) == {"converged"}
    assert frame.iterations[0] == pytest.approx(frame.iterations[1], abs=2)


@pytest.mark.parallel([1, 3])
def test_normal_equations_that_lose_the_solution_cannot_win():
    random = np.random.default_rng(0)
    U, V = (np.linalg.qr(random.standard_normal((size, 30)))[0] for size in (60, 30))
    A = U @ np.diag(np.logspace(0, -7.5, 30)) @ V.T
    frame = normalbench.race(A, ["cholesky-normal", "cgls"], b=A @ np.ones(30), repeat=1)
    assert frame.inaccurate.all()
    assert not frame.fastest.any()


@pytest.mark.parallel([1, 3])
def test_dependent_columns_leave_the_errors_unknown():
    A, b = tall_matrix()
    for rhs in (b, A @ np.ones(120)):
        row = normalbench.race(
            scipy.sparse.hstack([A, A[:, [0]] + A[:, [5]]]), "lsqr-scaled", b=rhs, repeat=1
        ).iloc[0]
        assert (row.status, row.inaccurate) == ("converged", False)
        assert "may be dependent" in row.notes


@pytest.mark.parallel([1, 3])
def test_one_space_with_other_conditions_on_its_test_functions():
    """Square with other free rows than columns, and tall."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a, bcs = (u.dx(0) + u) * v * fd.dx, [fd.DirichletBC(V, 0, 1)]
    for test_bcs, solver, rows in (([fd.DirichletBC(V, 0, 2)], "lu", 72), ([], "ldlt-mixed", 81)):
        norm = (fd.inner(fd.grad(u), fd.grad(v)) + u * v) * fd.dx
        problem = normalbench.Problem(
            a, v * fd.dx, bcs, test_bcs=test_bcs, forms={"h1": norm}, riesz=norm, surrogate=norm
        )
        assert dense(problem)[0].shape == (rows, 72)
        both = {"base": "cgnr-exact", "riesz_form": "h1", "surrogate_form": "h1"}
        frame = normalbench.race(problem, {"direct": solver, "ours": both}, repeat=1, rtol=1e-10, max_it=5000)
        assert list(frame.status) == ["converged"] * 2, list(frame.message)
        assert frame.error.max() < 1e-4
        assert "error" not in set(normalbench.race(problem, repeat=1, max_it=20).status)


@pytest.mark.parallel([1, 3])
def test_what_cannot_be_solved_is_refused_with_the_reason():
    problem = enriched()
    for given, cause in (
        (tall_matrix()[0].T, "120 equations for 300 unknowns"),
        (divergence(3, ("CG", 2), ("CG", 1)), "right-hand side is zero"),
        (
            normalbench.Problem(problem.a, problem.L, riesz=problem.surrogate),
            "riesz must be a form on the test space",
        ),
        (normalbench.Problem(problem.a, problem.L, problem.test_bcs), "test_bcs"),
        (normalbench.Problem(problem.a, problem.L, forms={"riesz": problem.riesz}), "has a meaning already"),
    ):
        with pytest.raises(normalbench.InputError, match=cause):
            normalbench.race(given, repeat=1)
