"""The spectra of CG, MINRES and GMRES, against dense algebra."""

from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from helpers import COMM
from petsc4py import PETSc

import normalbench
from spectra import lanczos
from spectra.analyses import nonsymmetric

EXAMPLES = Path(__file__).parents[3] / "examples"
SHAPE = {"extremes": 6, "density": True}


def jacobi(method):
    return {method: {"ksp_type": method, "pc_type": "jacobi", "pc_jacobi_abs": True}}


def laplacian(n=18, wind=0.0, neumann=False):
    line = sp.diags([-1 - wind, 2.0, -1 + wind], [-1, 0, 1], shape=(n, n)).tolil()
    if neumann:
        line.setdiag(line.diagonal() - np.asarray(line.sum(axis=1)).ravel())
    return sp.kronsum(line, line).tocsr()


def jumps(n=20):
    """Diffusion between the nodes of a grid, with two islands of high conductivity."""
    step = sp.diags([1.0, -1.0], [0, -1], shape=(n + 1, n))
    gradient = sp.vstack([sp.kron(step, sp.eye(n)), sp.kron(sp.eye(n), step)])
    island = np.ones((n, n))
    island[3:7, 3:7], island[11:16, 9:14] = 1e4, 1e6
    on_edges = [min(island.ravel()[row.indices]) for row in gradient.tocsr()]
    return (gradient.T @ sp.diags(on_edges) @ gradient).tocsr()


def scaled_by_diagonal(A):
    root = sp.diags(abs(A.diagonal()) ** -0.5)
    return np.linalg.eigvalsh((root @ A @ root).toarray())


def one(*arguments, **keywords):
    (row,) = normalbench.spectra(*arguments, **keywords).itertuples()
    return row


def assert_shape(row, values, extremes=None):
    extremes = values if extremes is None else extremes
    assert row.status == "converged", row.message
    np.testing.assert_allclose(row.eigenvalues, np.r_[extremes[:6], extremes[-6:]], rtol=1e-3)
    assert max(row.eigenvalue_residuals) <= 5e-4
    assert np.all(np.diff(row.density_points) > 0)
    exact = np.searchsorted(values, row.density_points, side="right") / len(values)
    assert abs(exact - row.density_cumulative).mean() <= min(0.02, 4 * row.density_error)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("unit", [1, -1e-120])
@pytest.mark.quick
def test_cg_has_the_double_eigenvalues_of_a_square_in_any_units(unit):
    row = one(unit * laplacian(), {"cg": {"ksp_type": "cg", "pc_type": "jacobi"}}, **SHAPE)
    assert row.operator == "definite"
    assert_shape(row, scaled_by_diagonal(laplacian()))
    assert row.outliers == 0
    assert row.observed_iterations <= row.bound_iterations <= 3 * row.observed_iterations


@pytest.mark.parallel([1, 3])
def test_outliers_are_counted_and_sharpen_the_bound():
    values = scaled_by_diagonal(jumps())
    plain, row = one(jumps(), jacobi("cg")), one(jumps(), jacobi("cg"), **SHAPE)
    assert_shape(row, values)
    assert (plain.sigma_min, plain.sigma_max) == pytest.approx((values[0], values[-1]), rel=1e-3)
    assert row.outliers == 2
    assert row.kappa_effective == pytest.approx(values[-1] / values[2], rel=1e-3)
    assert row.observed_iterations <= row.bound_iterations < plain.bound_iterations / 20


@pytest.mark.parallel([1])
def test_the_observed_iterations_are_for_the_error_in_the_norm_of_a():
    A, b = laplacian(), np.random.default_rng(0).standard_normal(324)
    solution, errors = sp.linalg.spsolve(A, b), []
    sp.linalg.cg(A, b, rtol=1e-13, callback=lambda x: errors.append((x - solution) @ A @ (x - solution)))
    expected = 1 + np.argmax(np.array(errors) <= 1e-8 * (solution @ b))
    assert one(A, jacobi("cg"), b=b, bound_rtol=1e-4).observed_iterations == expected


@pytest.mark.parallel([1, 2])
def test_a_basis_that_is_computed_again_gives_the_same_residuals(monkeypatch):
    kept = one(laplacian(), jacobi("cg"))
    monkeypatch.setattr(lanczos, "_KEPT_VECTORS", 7)
    monkeypatch.setattr(lanczos, "_KEPT_BYTES", 0)
    again = one(laplacian(), jacobi("cg"))
    assert again.residual_min == pytest.approx(kept.residual_min, rel=1e-6)
    assert again.applications > kept.applications


@pytest.mark.parallel([1, 3])
def test_minres_has_both_intervals():
    A = laplacian() - 0.9 * sp.eye(324)
    values, row = scaled_by_diagonal(A), one(A, jacobi("minres"), **SHAPE)
    assert row.operator == "indefinite"
    assert_shape(row, values)
    expected = [values[0], values[values < 0][-1], values[values > 0][0], values[-1]]
    assert row.intervals == pytest.approx(expected, rel=1e-3)
    assert row.kappa == pytest.approx(abs(values).max() / abs(values).min(), rel=1e-3)
    assert row.observed_iterations <= row.bound_iterations
    assert one(laplacian(), jacobi("minres")).intervals[:2] == [None, None]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dense_up_to", [0, 1000])
def test_gmres_has_singular_values_eigenvalues_and_a_field_of_values(dense_up_to, monkeypatch):
    monkeypatch.setattr(nonsymmetric, "_DENSE_EIGENVALUES", dense_up_to)
    A = laplacian(14, wind=0.2) + sp.eye(196)
    M, row = A.toarray() / 5, one(A, jacobi("gmres"), **SHAPE)
    singular = scipy.linalg.svdvals(M)[::-1]
    assert_shape(row, singular, np.sort(np.linalg.eigvals(M).real))
    assert (row.sigma_min, row.sigma_max) == pytest.approx((singular[0], singular[-1]), rel=1e-3)
    for angle in np.linspace(0, np.pi, 9):
        turned = np.exp(-1j * angle) * M
        reach = (np.exp(-1j * angle) * np.array(row.field_of_values)).real.max()
        assert reach == pytest.approx(np.linalg.eigvalsh(turned + turned.conj().T)[-1] / 2, abs=1e-2)
    assert row.field_left == pytest.approx(np.linalg.eigvalsh(M + M.T)[0] / 2, rel=1e-3)
    assert row.observed_iterations <= row.bound_iterations <= 2 * row.observed_iterations
    assert normalbench.spectra(A, jacobi("bcgs")).bound_iterations.isna().all()


@pytest.mark.parallel([1, 2])
def test_without_a_transpose_a_large_operator_has_inner_estimates_and_no_kappa(monkeypatch):
    A = laplacian(14, wind=0.4)
    formed = one(A, "fgmres-air-hypre")
    monkeypatch.setattr(nonsymmetric, "MAX_DENSE_UNKNOWNS", 100)
    inner = normalbench.spectra(A, "fgmres-air-hypre").iloc[0]
    assert formed.whole
    assert not inner.whole
    assert inner[["kappa", "bound_iterations"]].isna().all()
    assert formed.sigma_min / 1.001 <= inner.sigma_min <= inner.sigma_max <= formed.sigma_max * 1.001


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("method", ["cg", "minres", "gmres"])
@pytest.mark.parametrize("n", [6, 13])
def test_a_null_space_and_dirichlet_rows_add_no_eigenvalues(method, n):
    A = laplacian(n, neumann=True)
    with_rows = sp.block_diag([A, 1e-4 * sp.eye(5)])
    row = one(with_rows, {"plain": {"ksp_type": method, "pc_type": "none"}}, extremes=3)
    values = np.linalg.eigvalsh(A.toarray())[1:]
    assert (row.sigma_min, row.sigma_max) == pytest.approx((values[0], values[-1]), rel=1e-3)
    np.testing.assert_allclose(row.eigenvalues, np.r_[values[:3], values[-3:]], rtol=1e-3)
    assert "5 identity rows" in row.message


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("options", "wind", "words"),
    [
        ({"pc_type": "ksp", "ksp_ksp_max_it": 3, "ksp_pc_type": "none"}, 0, r"not linear.* by \d\.\de"),
        ({"pc_type": "sor", "pc_sor_local_forward": True}, 0, r"symmetric preconditioner.* by \d\.\de"),
        ({"pc_type": "jacobi"}, 0.01, r"symmetric matrix.* by \d\.\de"),
    ],
)
def test_what_has_no_spectrum_is_refused_with_the_measurement(options, wind, words):
    frame = normalbench.spectra(laplacian(wind=wind), {"own": {"ksp_type": "cg"} | options})
    assert list(frame.status) == ["unsuitable"]
    assert frame.message.str.contains(words).all()


@pytest.mark.parallel([1])
def test_cg_on_an_indefinite_matrix_has_no_kappa():
    row = one(laplacian() - 0.9 * sp.eye(324), jacobi("cg"))
    assert row.status == "not-converged"
    assert "not positive definite" in row.message


class Diagonal(normalbench.Solver):
    def __init__(self, krylov_method):
        self.krylov_method = krylov_method

    def setup(self, A):
        self.diagonal = A.getDiagonal()

    def solve(self, b, x, **_):
        raise AssertionError("a spectrum needs no solve")

    def apply_preconditioner(self, x, y):
        y.pointwiseDivide(x, self.diagonal)

    apply_preconditioner_transpose = apply_weight = apply_preconditioner


@pytest.mark.parallel([1, 2])
def test_a_solver_class_and_own_matrices_for_t_and_g():
    A = laplacian(12) + sp.diags(np.linspace(0, 5, 144))
    values, diagonal = scaled_by_diagonal(A), sp.diags(A.diagonal())
    solvers = {method: Diagonal(method) for method in ("cg", "gmres", "cgnr")}
    solvers["table"] = {
        "method": "cgnr",
        "riesz": "direct",
        "g": "surrogate",
        "options": {"pc_type": "jacobi"},
    }
    frame = normalbench.spectra(A, solvers, appctx={"riesz": diagonal, "surrogate": diagonal})
    kappa = values[-1] / values[0]
    expected = [kappa, np.linalg.cond(A.toarray() / A.diagonal()), kappa**2, kappa**2]
    assert list(frame.kappa) == pytest.approx(expected, rel=1e-3)
    assert list(frame.operator) == ["definite", "nonsymmetric", "normal", "normal"]


class Laplace(fd.AuxiliaryOperatorPC):
    def form(self, pc, v, u):
        return fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, [
            fd.DirichletBC(u.function_space(), 0, "on_boundary")
        ]


@pytest.mark.parallel([1, 2])
def test_firedrakes_own_preconditioners_have_no_eigenvalue_of_a_dirichlet_row(tmp_path):
    mesh = fd.MeshHierarchy(fd.UnitSquareMesh(6, 6), 1)[-1]
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    a, bc = 7 * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, fd.DirichletBC(V, 0, "on_boundary")
    problem = fd.LinearVariationalProblem(a, v * fd.dx, fd.Function(V), bc)
    solvers = {
        "form": {"ksp_type": "cg", "pc_type": "python", "pc_python_type": Laplace, "aux_pc_type": "lu"},
        "no transpose": {
            "pc_type": "python",
            "pc_python_type": Laplace,
            "aux_pc_type": "lu",
            "ksp_type": "gmres",
        },
        "mg": {"ksp_type": "cg", "pc_type": "mg"},
    }
    frame = normalbench.spectra(problem, solvers, out := COMM.bcast(tmp_path), save_vectors=True)
    assert list(frame.sigma_min[:2]) == pytest.approx([7, 7])
    assert 1 < frame.kappa[2] < 2
    picture = np.load(out / "solutions" / f"{frame.key[2]}.npz")["lowest_1"]
    assert abs(picture[0]).max() < 1e-6 < 0.5 < abs(picture).max() <= 1.001


@pytest.mark.parallel([1, 2])
def test_saved_vectors_are_eigenvectors(tmp_path):
    row = one(jumps(), jacobi("minres"), out := COMM.bcast(tmp_path), extremes=2, save_vectors=True)
    viewer = PETSc.Viewer().createBinary(str(out / "solutions" / f"{row.key}.petsc"), comm=PETSc.COMM_SELF)
    assert row.vectors == ["lowest_1", "lowest_2", "highest_1", "highest_2"]
    for value in row.eigenvalues[:2]:
        x = PETSc.Vec().create(PETSc.COMM_SELF).load(viewer).array
        assert x @ jumps() @ x / (x**2 @ jumps().diagonal()) == pytest.approx(value, rel=1e-3)
