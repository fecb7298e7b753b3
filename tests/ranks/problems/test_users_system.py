"""Fixed rows, several right-hand sides, singular matrices and second matrices, as `race` meets them."""

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import COMM, whole_vector
from petsc4py import PETSc

import normalbench
from harness.parallel.options import OptionsManager
from harness.parallel.vectors import filled
from harness.problems.systems.bare_matrix import distributed, row_shares
from harness.problems.systems.fixed_rows import FixedRows
from normalbench.api.given_systems import given_system

N = 14
LINE = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(N, N))
LAPLACIAN = sp.csr_array(sp.kronsum(LINE, LINE))
EDGE = np.pad(np.zeros((N - 2, N - 2)), 1, constant_values=1).ravel()
FREE = EDGE == 0
FIRST = np.eye(N * N)[0]


def with_identity_rows(scale, fixed=EDGE):
    return sp.diags_array(scale * (1 - fixed)) @ LAPLACIAN + sp.diags_array(fixed)


def in_petsc(A):
    own = row_shares(A.shape[0], 1, COMM)[COMM.rank]
    return distributed(sp.csr_array(A)[own], own.start, 1, COMM)


def pasted(options, A, b, P=None):
    matrix, ksp, manager = in_petsc(A), PETSc.KSP().create(COMM), OptionsManager(options, "own_")
    ksp.setOperators(matrix, None if P is None else in_petsc(P))
    manager.set_from_options(ksp)
    x = filled(matrix, 0)
    with manager.inserted_options():
        ksp.solve(filled(matrix, b[slice(*matrix.getOwnershipRange())]), x)
    return whole_vector(x), ksp.getIterationNumber()


SCALING = sp.diags_array(1 + 1e12 * FIRST)


@pytest.mark.parametrize(
    ("A", "words"),
    [
        (with_identity_rows(1e6, FIRST), "1 identity row"),
        (LAPLACIAN + sp.diags_array(1e30 * EDGE), "52 penalty rows"),
        (LAPLACIAN + sp.diags_array(1e9 * FIRST), "1 penalty row"),
        (SCALING @ LAPLACIAN, ""),
        (LAPLACIAN @ SCALING, ""),
        (SCALING @ LAPLACIAN @ SCALING, ""),
        (SCALING, ""),
    ],
)
@pytest.mark.parallel([1, 2])
def test_a_pinned_row_is_fixed_and_a_scaled_one_is_not(A, words):
    assert FixedRows(in_petsc(A)).words == words


@pytest.mark.parametrize(
    ("A", "weight"),
    [
        (LAPLACIAN + sp.diags_array(1e30 * EDGE), 1e30),
        (-LAPLACIAN + sp.diags_array(1e30 * EDGE), 1e30),
        (with_identity_rows(1e-9), 1),
        (with_identity_rows(1e9), 1),
    ],
)
@pytest.mark.parallel([1, 2])
def test_fixed_rows_spoil_no_test_and_the_options_hold_for_the_users_own_matrix(A, weight):
    x = np.random.default_rng(0).uniform(1, 2, N * N)
    b = np.where(FREE, A @ x, weight * x)
    solvers = {name: name for name in ("cg-jacobi", "gmres-ilu", "cg-boomeramg", "lu", "cgnr-factored")}
    frame = normalbench.race(A, solvers | {"mine": {"ksp_type": "tfqmr", "pc_type": "jacobi"}}, b=b, repeat=1)
    assert list(frame.status) == ["converged"] * 6
    assert frame.error.max() < 1e-6
    for row in frame.itertuples():
        found, iterations = pasted(row.options, A, b)
        assert found == pytest.approx(x, abs=1e-5)
        assert iterations == row.iterations
    again = normalbench.race(A, dict(zip(frame.solver, frame.options, strict=True)), b=b, repeat=1)
    assert list(again.iterations) == list(frame.iterations)


@pytest.mark.parallel([1, 2])
def test_harmless_identity_rows_get_no_class_of_ours():
    A = with_identity_rows(1e4)
    assert not given_system(A, 1.0 * FREE, {}).is_decoupled
    assert "python" not in normalbench.race(A, ["gmres-ilu"], b=1.0 * FREE, repeat=1).options[0].values()


@pytest.mark.parametrize("fixed", [EDGE, FIRST])
@pytest.mark.parallel([1, 2])
def test_every_spectrum_is_that_of_the_free_unknowns(fixed):
    kappa = np.linalg.cond(LAPLACIAN.toarray()[fixed == 0][:, fixed == 0])
    solvers = {kind: {"ksp_type": kind, "pc_type": "none"} for kind in ("cg", "gmres", "cgne")}
    for A in (with_identity_rows(1e-3, fixed), LAPLACIAN + sp.diags_array(1e30 * fixed)):
        frame = normalbench.spectra(A, solvers | {"ours": "cgnr-plain"})
        assert list(frame.kappa) == pytest.approx([kappa, kappa, kappa**2, kappa**2], rel=2e-3)
        assert frame.message.str.contains("leaves out").all()


@pytest.mark.parallel([1, 2])
def test_the_error_is_that_of_the_worst_right_hand_side():
    A, (smooth, rough) = LAPLACIAN, (np.ones(N * N), LAPLACIAN @ (-1.0) ** np.arange(N * N))
    errors = [
        normalbench.race(A, ["cg-jacobi"], b=b, rtol=1e-3, repeat=1).error[0]
        for b in ([smooth], [rough], [smooth, rough], [rough, smooth])
    ]
    assert errors[0] != pytest.approx(errors[1], rel=0.1)
    assert errors[2:] == pytest.approx([max(errors[:2])] * 2)


@pytest.mark.parallel([1, 2])
def test_a_singular_matrix_changes_only_the_preconditioners_that_need_it():
    A = LAPLACIAN - sp.diags_array(LAPLACIAN.sum(axis=1))
    frame = normalbench.race(A, ["cg-jacobi", "bcgs-sor", "cgnr-plain", "lu", "cg-gamg"], repeat=1)
    assert list(frame.status) == ["converged"] * 5
    assert ["raised_row" in " ".join(options) for options in frame.options] == [False] * 3 + [True] * 2


@pytest.mark.parallel([1, 2])
def test_options_use_a_where_the_ksp_has_a_second_matrix():
    ksp, P, b = PETSc.KSP().create(COMM), LAPLACIAN + sp.eye_array(N * N), np.ones(N * N)
    ksp.setOperators(in_petsc(LAPLACIAN), in_petsc(P))
    for row in normalbench.race(ksp, ["lu", "gmres-ilu"], b=b, repeat=1).iloc[1:].itertuples():
        x, iterations = pasted(row.options, LAPLACIAN, b, P)
        assert LAPLACIAN @ x == pytest.approx(b, abs=1e-6)
        assert iterations == row.iterations


@pytest.mark.parallel([1, 2])
def test_options_follow_a_jacobian_that_changes_while_jp_does_not():
    V = fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "Lagrange", 1)
    u, v, c, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Constant(1), fd.Function(V)
    problem = fd.LinearVariationalProblem(c * u * v * fd.dx, v * fd.dx, w, aP=7 * u * v * fd.dx)
    options = normalbench.race(problem, ["lu"], repeat=1).options[0]
    solver = fd.LinearVariationalSolver(problem, solver_parameters=options)
    for value in (1, 4):
        c.assign(value)
        solver.solve()
        assert w.dat.data_ro == pytest.approx(1 / value)


@pytest.mark.parallel([1, 2])
def test_another_g_or_t_is_another_record_and_joins_no_other_solve(tmp_path):
    out = COMM.bcast(tmp_path)
    for shift in (0, 1):
        appctx = {"riesz": LAPLACIAN, "surrogate": LAPLACIAN + shift * sp.eye_array(N * N)}
        normalbench.race(LAPLACIAN, ["cgnr-exact", "lu"], appctx=appctx, repeat=1, out=out)
    normalbench.spectra(LAPLACIAN, ["cgnr-exact"], appctx=appctx, out=out)
    solves, spectra = normalbench.load(out)
    assert list(solves.solver) == ["cgnr-exact", "cgnr-exact", "lu"]
    assert list(solves.operator_id == spectra.operator_id[0]) == [False, True, False]
    COMM.barrier()
