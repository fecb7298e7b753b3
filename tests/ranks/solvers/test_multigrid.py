"""The parts of the cycle that cgnr-factored uses, against dense algebra."""

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse
from helpers import COMM, make_case, set_up, solve, system_of, tabulate, whole_matrix
from petsc4py import PETSc
from petsctools import OptionsManager

import normalbench
from harness.parallel.sparse import skewness
from harness.problems.fem.boundary_conditions import free_unknowns
from harness.problems.fem.coarsening import SpaceCoarsening
from harness.problems.fem.lattice import coarsen
from harness.solvers import schwarz
from harness.solvers.blended import Subdomain
from harness.solvers.galerkin import galerkin_product
from harness.solvers.inverses import inverse
from harness.solvers.multigrid import Hierarchy
from harness.studies.definitions import define_solver
from harness.studies.study import catalogue


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(
    ("problem", "mesh"), [("horizontal", 2), ("glazing", 12), ("mixed", 13), ("cube", 7)]
)
def test_interpolation_is_by_the_coarse_hat_functions(problem, mesh):
    levels = system_of(make_case(problem, mesh=mesh)).coarsening()
    points, lines = levels.lattice.points[:, levels._free], np.arange(mesh + 1)
    while len(lines) > 2:
        interpolation, coarse_points, coarse_lines = coarsen(points, lines, COMM)
        fine, coarse = (np.hstack(COMM.allgather(own)) for own in (points, coarse_points))
        hats = np.array([np.interp(lines, coarse_lines, unit) for unit in np.eye(len(coarse_lines))]).T
        expected = np.prod([hats[np.ix_(*axis)] for axis in zip(fine, coarse, strict=True)], axis=0)
        np.testing.assert_allclose(whole_matrix(interpolation), expected, atol=1e-15)
        assert len(coarse_lines) - 1 == (len(lines) - 1) // 2
        points, lines = coarse_points, coarse_lines


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(("nu", "depth"), [(0.1, 2), (3.5e-3, 1), (5e-4, 0)])
def test_shared_levels_are_each_matrixs_own_and_stop_where_ilu_cannot_smooth(nu, depth):
    system = system_of(make_case(mesh=45, nu=nu, delta="none"))
    hierarchy, K, A = Hierarchy(system.coarsening()), system.matrix("riesz"), system.matrix("matrix")
    stacks = hierarchy.levels(K, advective=False).coarse, hierarchy.levels(A, advective=True).coarse
    assert [len(levels) for levels in stacks] == [2, depth]
    for matrix, levels in zip((K, A), stacks, strict=True):
        expected = whole_matrix(matrix)
        for level in levels:
            interpolation = whole_matrix(level.interpolation)
            expected = interpolation.T @ expected @ interpolation
            np.testing.assert_allclose(whole_matrix(level.matrix), expected, atol=1e-14)


@pytest.mark.parallel([1, 2])
def test_skewness_estimates_the_rows_own():
    A = system_of(make_case("glazing", mesh=30, nu=1e-3)).matrix("matrix")
    dense = whole_matrix(A)
    rows = np.linalg.norm(dense - dense.T, axis=1) / (2 * dense.diagonal())
    assert skewness(A) == pytest.approx(np.sqrt(np.mean(rows**2)), rel=0.15)


def refined(mesh):
    return fd.MeshHierarchy(mesh, 2)[-1]


SPACES = {
    "disc, degree 4": (lambda: fd.FunctionSpace(refined(fd.UnitDiskMesh(1)), "Lagrange", 4), 4),
    "quadrilaterals": (
        lambda: fd.FunctionSpace(refined(fd.RectangleMesh(3, 2, 1, 1, quadrilateral=True)), "Q", 2),
        3,
    ),
    "tetrahedra": (lambda: fd.FunctionSpace(refined(fd.BoxMesh(2, 2, 1, 1, 1, 1)), "Lagrange", 2), 3),
    "vectors": (lambda: fd.VectorFunctionSpace(refined(fd.UnitDiskMesh(1)), "Lagrange", 2), 3),
    "extruded": (lambda: fd.FunctionSpace(fd.ExtrudedMesh(fd.UnitSquareMesh(4, 3), 2), "Lagrange", 2), 1),
    "a plain square": (lambda: fd.FunctionSpace(fd.UnitSquareMesh(16, 16), "Lagrange", 1), 3),
}


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("name", SPACES)
def test_coarse_functions_are_zero_where_fixed_and_constants_are_kept_where_nothing_is(name, kept):
    V = SPACES[name][0]()
    free = free_unknowns(V, [fd.DirichletBC(V, 0, 1)])
    for mask in (free, free | True):
        interpolations = list(SpaceCoarsening.of(V, mask, kept).interpolations())
        assert len(interpolations) == SPACES[name][1]
        ones = interpolations[-1].createVecRight()
        ones.set(1)
        for interpolation in reversed(interpolations):
            ones = interpolation * ones
        assert ones.getLocalSize() == (len(mask) if kept else mask.sum())
        assert not (kept and ones.array_r[~mask].any())
        assert ones.max()[1] >= 1 - 1e-12
        assert mask is free or np.allclose(ones.array_r, 1)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("name", "most"), [("fgmres-mg", 12), ("cgnr-factored", 20)])
def test_a_users_own_solve_gets_the_levels_of_its_mesh(name, most):
    V = fd.FunctionSpace(refined(fd.UnitDiskMesh(2)), "Lagrange", 2)
    forms = normalbench.AdvectionDiffusion(V, 1e-2, (1, 0.5), 1, [fd.DirichletBC(V, 1, 1)]).forms()
    problem = fd.LinearVariationalProblem(forms.a, forms.L, fd.Function(V), forms.bcs)
    solver = fd.LinearVariationalSolver(
        problem, solver_parameters=normalbench.solver_parameters(name) | {"ksp_rtol": 1e-8}
    )
    solver.solve()
    ksp = solver.snes.ksp
    cycle = (
        ksp.pc.getPythonContext().ksp
        if name == "fgmres-mg"
        else [*ksp.getPythonContext()._solver.parts().values()][-1]
    )
    assert (cycle.pc.getType(), cycle.pc.getMGLevels(), ksp.its <= most) == ("mg", 3, True)


@pytest.mark.parallel([1, 2])
def test_factored_converges_without_stabilisation():
    *_, stop = solve(
        make_case("glazing", "cgnr-factored", 48, 5e-4, delta="none", atol=0, rtol=1e-8, max_it=80)
    )
    assert stop.reason > 0


def smoother_matrices(A, **settings):
    options = {"pc_type": "python", "pc_python_type": "harness.solvers.smoother.ShiftedILU"}
    options |= {f"pc_shifted_ilu_{name}": value for name, value in settings.items()}
    with OptionsManager(options, "test_").inserted_options():
        ksp = inverse(A, "test_")
    return tabulate(ksp.solve, A), tabulate(ksp.solveTranspose, A)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("border_only", [False, True])
def test_smoother_has_an_exact_transpose_and_tends_to_the_shifted_inverse(border_only):
    A = system_of(make_case("glazing", mesh=14)).matrix("matrix")
    dense = whole_matrix(A)
    exact = np.linalg.inv(dense + 0.1 * np.diag(dense.diagonal()))
    errors = []
    for layers in (0, 2, 30):
        M, transpose = smoother_matrices(A, shift=0.1, fill=30, overlap=layers, border_only=border_only)
        np.testing.assert_allclose(transpose, M.T, atol=1e-11)
        errors.append(np.linalg.norm(M - exact) / np.linalg.norm(exact))
    assert errors[2] < 1e-12
    assert COMM.size == 1 or errors[0] > errors[1] > 1e-3


@pytest.mark.parallel([2, 3])
def test_the_blended_smoother_has_an_exact_transpose_and_weights_that_add_up_to_one():
    A = system_of(make_case("glazing", mesh=14, nu=1e-3)).matrix("matrix")
    M, transpose = smoother_matrices(A, windy=True, windy_overlap=3)
    np.testing.assert_allclose(transpose, M.T, atol=1e-11)
    # With a huge shift, each subdomain's solve is that by the diagonal.
    M, _ = smoother_matrices(A, windy=True, windy_overlap=3, windy_shift=1e9)
    np.testing.assert_allclose(1e9 * M * whole_matrix(A).diagonal(), np.eye(len(M)), atol=1e-7)


def serial_matrix(rows):
    rows = scipy.sparse.csr_array(rows)
    return PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_SELF)


def test_fronts_are_straight_on_a_nine_point_stencil_however_it_is_numbered():
    line = scipy.sparse.diags_array([1.0, 4, 2], offsets=[-1, 0, 1], shape=(9, 9))
    shuffled = np.random.default_rng(0).permutation(81)
    rows = scipy.sparse.kron(line, line, format="csr")[shuffled][:, shuffled].sorted_indices()
    matrix = serial_matrix(rows)
    x, y = np.divmod(shuffled[Subdomain(matrix, 0, 0).in_straight_fronts()], 9)
    sweeps = [np.diff(place) for place in (x + y, x - y)]
    assert any((steps >= 0).all() or (steps <= 0).all() for steps in sweeps)


def scattered(dense):
    """Return the matrix shared unevenly, so that the last rank of several has no rows or columns."""
    cuts = [np.append(np.linspace(0, n, max(COMM.size, 2)).astype(int), n) for n in dense.shape]
    (first, end), (left, right) = (cut[COMM.rank : COMM.rank + 2] for cut in cuts)
    rows = scipy.sparse.csr_array(dense[first:end])
    csr = rows.indptr, rows.indices, rows.data
    return PETSc.Mat().createAIJ(((end - first, None), (right - left, None)), csr=csr, comm=COMM)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_kernels_hold_for_any_pattern_and_any_scale_of_the_rows(seed):
    rng = np.random.default_rng(seed)
    A, P = (
        scipy.sparse.random_array((40, n), density=0.03 * (1 + seed), rng=rng).toarray() for n in (40, 25)
    )
    A = (A + 4 * np.eye(40)) * 10.0 ** rng.integers(-60, 60, (40, 1))
    product = whole_matrix(galerkin_product(scattered(A), scattered(P)))
    np.testing.assert_allclose(product, P.T @ A @ P, rtol=1e-12)
    M, transpose = smoother_matrices(scattered(A), blended_overlap=40, fill=40)
    np.testing.assert_allclose(transpose, M.T, rtol=1e-9)
    if COMM.size < 3:  # Only then does one rank have every row, and so all the weight.
        np.testing.assert_allclose(M @ A, np.eye(40), atol=1e-6)


@pytest.mark.parametrize("fill", [0, 1, 2])
def test_our_ilu_is_petscs(fill):
    A = system_of(make_case("glazing", mesh=12, nu=1e-3)).matrix("matrix")
    ours, petscs = (
        smoother_matrices(A, shift=0.01, fill=fill, **each)[0] for each in ({"blended_overlap": 0}, {})
    )
    np.testing.assert_allclose(ours, petscs, atol=1e-6 * abs(petscs).max())
    assert not np.array_equal(ours, petscs)


@pytest.mark.parallel(3)
def test_a_rank_borrows_no_more_than_it_owns(monkeypatch):
    A = system_of(make_case("cube", mesh=12)).matrix("matrix")
    first, end = A.getOwnershipRange()
    assert len(schwarz.widened(A, schwarz.coupled_rows(A), 30, 4000)) == A.getSize()[0]
    rows = schwarz.widened(A, schwarz.coupled_rows(A), 30, 0)
    assert 0 < np.count_nonzero((rows < first) | (rows >= end)) <= end - first
    assert Subdomain(A, 30, 4000).numbering.size == A.getSize()[0]
    assert 0 < len(Subdomain(A, 30, 0).numbering.borrowed) <= end - first


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(("problem", "nu"), [("diagonal-half", 1e-4), ("glazing", 1e-2), ("mixed", 0.1)])
def test_factored_g_and_cycled_t_are_symmetric_positive_definite(problem, nu):
    case = make_case(problem, "cgnr-factored", mesh=20, nu=nu)
    with set_up(case, system_of(case)) as built:
        equation = built.equation
        for apply in (equation.G_inverse.apply, equation.T.apply):
            matrix = tabulate(apply, equation.A)
            np.testing.assert_allclose(matrix, matrix.T, atol=1e-11 * abs(matrix).max())
            assert np.linalg.eigvalsh(matrix).min() > 0


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(
    ("problem", "mesh", "nu", "delta"),
    [
        ("horizontal", 96, 1e-4, "supg"),
        ("diagonal", 96, 1e-4, "supg"),
        ("diagonal-half", 96, 1e-4, "supg"),
        ("mixed", 32, 1e-4, "supg"),
        ("diagonal-half", 128, 1.4e-3, "supg"),
        ("mixed", 129, 1e-1, "supg"),
        ("horizontal", 96, 1.25e-3, "0.0001"),
        ("cube", 17, 1e-1, "supg"),
        ("cube", 24, 1e-4, "supg"),
    ],
)
def test_factored_is_robust(problem, mesh, nu, delta):
    *_, stop = solve(make_case(problem, "cgnr-factored", mesh=mesh, nu=nu, delta=delta))
    assert stop.reason > 0
    # On several ranks it depends on the partition, and so on the partitioner's version.
    assert stop.iterations <= (15 if COMM.size > 1 else 7 if delta == "supg" else 10)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("riesz", ["direct", "identity"])
def test_geometric_levels_never_go_on_top_of_a_factorisation(riesz):
    table = {"base": "cgnr-factored", "riesz": riesz, "options": {"factor_pc_type": "lu"}}
    *_, stop = solve(make_case(solver=define_solver(table, catalogue().solvers), mesh=32, nu=0.1, atol=1e-10))
    assert stop.iterations == 1


def test_the_fgmres_baseline_has_the_same_cycle():
    factored, baseline = (catalogue().solvers[name].options for name in ("cgnr-factored", "fgmres-mg"))
    assert {f"factor_{name}": value for name, value in baseline.items() if not name.startswith("ksp_")} == {
        name: value for name, value in factored.items() if name.startswith("factor_")
    }
