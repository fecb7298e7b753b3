"""`--riesz direct`: which exact solver a mesh gets, and that each is exact."""

import itertools
import tracemalloc

import firedrake as fd
import numpy as np
import pytest
from helpers import COMM, make_case, set_up, solve, system_of

import normalbench
from harness.parallel.vectors import uniform
from harness.problems.fem.boundary_conditions import free_unknowns
from harness.problems.fem.nodes import SpaceNodes
from harness.solvers.poisson import sines, substructuring
from harness.solvers.poisson.components import ByComponents
from harness.solvers.poisson.exact import by_transforms, exact_inverse
from harness.studies.study import catalogue
from normalbench.api.given_systems import given_system

TRANSFORMS = "sine and cosine transforms"
PLANAR = "a factorisation by CHOLMOD" if COMM.size == 1 else "substructuring"
SPATIAL = "a factorisation by CHOLMOD" if COMM.size == 1 else "a factorisation by MUMPS"
FAST = {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": "normalbench.FastPoissonPC"}


def laplacian(u, v):
    return fd.inner(fd.grad(u), fd.grad(v)) * fd.dx


def solver_on(mesh, walls, form=laplacian, degree=1, **parameters):
    V = fd.FunctionSpace(mesh, "Lagrange", degree)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    bcs = [fd.DirichletBC(V, 1, wall) for wall in walls]
    problem = fd.LinearVariationalProblem(form(u, v), v * fd.dx, fd.Function(V), bcs)
    solver = fd.LinearVariationalSolver(problem, solver_parameters=FAST | parameters)
    solver.solve()
    return solver


def exact_method(*arguments, **keywords):
    """Return what solves this problem under Firedrake's `solve`, once it has recovered a random solution."""
    solver = solver_on(*arguments, **keywords)
    pc = solver.snes.ksp.pc
    K = pc.getOperators()[0]
    x, found = uniform(K, 1), K.createVecRight()
    pc.apply(K * x, found)
    assert (found - x).norm() < 1e-11 * x.norm()
    return pc.getPythonContext().method


def subsets(walls):
    return [each for count in range(1, len(walls) + 1) for each in itertools.combinations(walls, count)]


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("cells", [(12, 7), (23, 5)])
def test_a_rectangle_gets_transforms_whichever_walls_are_fixed(cells):
    mesh = fd.RectangleMesh(*cells, 2, 0.3)
    for walls in subsets([1, 2, 3, 4]):
        assert exact_method(mesh, walls) == TRANSFORMS, walls


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("neumann", "method"),
    [((), TRANSFORMS), ((1,), TRANSFORMS), ((3, 4), TRANSFORMS), ((6,), TRANSFORMS), ((1, 3), SPATIAL)],
)
def test_a_box_gets_transforms_unless_two_neumann_walls_meet(neumann, method):
    assert exact_method(fd.BoxMesh(5, 11, 4, 1, 2, 3), sorted(set(range(1, 7)) - set(neumann))) == method


def bent(mesh, by):
    x = mesh.coordinates.dat.data_with_halos
    x[:, 0] += by * np.sin(np.pi * x[:, 0]) * np.sin(np.pi * x[:, 1])
    return mesh


def with_coefficient(size):
    def form(u, v):
        x, y = fd.SpatialCoordinate(u.function_space().mesh())
        k = 1 + fd.conditional(abs(x - 0.5) + abs(y - 0.5) < 0.2, fd.Constant(size), 0)
        return k * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx

    return form


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(
    ("mesh", "keywords", "method"),
    [
        (lambda: fd.UnitSquareMesh(9, 9, diagonal="right"), {}, TRANSFORMS),
        (lambda: fd.UnitSquareMesh(9, 6, quadrilateral=True), {}, TRANSFORMS),
        (lambda: fd.UnitSquareMesh(3, 3), {}, TRANSFORMS),
        (lambda: fd.MeshHierarchy(fd.UnitSquareMesh(4, 4), 1)[-1], {}, TRANSFORMS),
        (lambda: fd.UnitSquareMesh(9, 9), {"mat_type": "matfree"}, TRANSFORMS),
        (lambda: fd.UnitSquareMesh(9, 9), {"form": lambda u, v: 1e-30 * laplacian(u, v)}, TRANSFORMS),
        (lambda: fd.UnitSquareMesh(9, 9, diagonal="crossed"), {}, PLANAR),
        (lambda: bent(fd.UnitSquareMesh(9, 9), 0.1), {}, PLANAR),
        (lambda: bent(fd.UnitSquareMesh(9, 9), 1e-8), {}, PLANAR),
        (lambda: fd.UnitSquareMesh(9, 9), {"form": with_coefficient(1e-8)}, PLANAR),
        (lambda: fd.UnitSquareMesh(9, 9), {"degree": 2}, PLANAR),
        (lambda: fd.UnitSquareMesh(2, 2), {}, None),
        (lambda: fd.UnitDiskMesh(3), {}, PLANAR),
        (lambda: fd.PeriodicUnitSquareMesh(9, 9, "x"), {}, PLANAR),
        (lambda: fd.UnitIntervalMesh(30), {}, PLANAR),
    ],
)
def test_the_mesh_and_the_matrix_decide(mesh, keywords, method):
    found = exact_method(mesh(), ["on_boundary"], **keywords)
    assert found == method or (method is None and found != TRANSFORMS)


@pytest.mark.parallel([2, 3])
def test_a_long_interface_is_solved_by_mumps(monkeypatch):
    monkeypatch.setattr(substructuring, "_MAX_REDUNDANT_ROWS", 3)
    assert exact_method(fd.UnitDiskMesh(3), ["on_boundary"]) == PLANAR


@pytest.mark.parallel([1, 2])
def test_a_singular_matrix_gets_no_transforms():
    V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "Lagrange", 1)
    K = fd.assemble(laplacian(fd.TrialFunction(V), fd.TestFunction(V))).petscmat
    assert not by_transforms(K, SpaceNodes(V, free_unknowns(V, [])))


@pytest.mark.parallel([1, 2])
def test_a_changed_matrix_is_set_up_again():
    k = fd.Constant(1)
    solver = solver_on(fd.UnitSquareMesh(8, 8), [1], lambda u, v: k * laplacian(u, v))
    u = solver._problem.u
    before = u.dat.data_ro.copy()
    k.assign(4)
    solver.solve()
    np.testing.assert_allclose(4 * (u.dat.data_ro - 1), before - 1, atol=1e-12)


@pytest.mark.parallel([1])
@pytest.mark.parametrize("neumann", [(False, False), (True, True)])
@pytest.mark.parametrize("size", [10, 11])
def test_stored_sines_are_scipys_in_another_order(neumann, size):
    given = np.random.default_rng(0).random((3, size))
    by_fft, stored = given.copy(), given.copy()
    pair = sines.Sines(by_fft, neumann), sines.StoredSines(stored, neumann)
    for each in pair:
        each.to_modes()
    np.testing.assert_allclose(stored, np.hstack([by_fft[:, ::2], by_fft[:, 1::2]]), atol=1e-14)
    for each in pair:
        each.to_nodes()
    np.testing.assert_allclose(stored, by_fft, atol=1e-14)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(
    ("problem", "mesh", "nu", "method"),
    [
        ("horizontal", 32, 1e-2, TRANSFORMS),
        ("mixed", 29, 5e-3, TRANSFORMS),
        ("cube", 9, 1e-2, TRANSFORMS),
        ("hemker", 12, 1e-1, PLANAR),
    ],
)
@pytest.mark.quick
def test_the_iterates_are_those_of_the_authors_factorisation(problem, mesh, nu, method):
    fast = catalogue().solvers["cgnr-gamg"]
    system, found = system_of(make_case(problem, mesh=mesh, nu=nu)), []
    for spec in (fast, fast.with_options({"riesz_pc_type": "cholesky"})):
        timed, solver, monitor = solve(make_case(problem, spec, mesh, nu), system)
        with timed.options():
            found.append((timed.warm_up()[0].riesz_used, solver.equation.T.solves, monitor.norms))
    (ours, our_solves, our_norms), (theirs, their_solves, their_norms) = found
    assert (ours, theirs) == (method, SPATIAL)
    assert our_solves == their_solves
    np.testing.assert_allclose(our_norms, their_norms, rtol=1e-5)


@pytest.mark.parallel([1, 2])
def test_a_race_says_which_t_ran_and_its_options_name_the_class():
    V = fd.FunctionSpace(fd.UnitSquareMesh(12, 12), "Lagrange", 1)
    problem = normalbench.AdvectionDiffusion(V, 0.1, (1, 0), 1, [fd.DirichletBC(V, 0, "on_boundary")])
    frame = normalbench.race(problem, ["cgnr-gamg", "cgnr-factored-l2", "lu"], repeat=1).set_index("solver")
    assert frame.riesz_used.dropna().to_dict() == {
        "cgnr-gamg": TRANSFORMS,
        "cgnr-factored-l2": "the identity",
    }
    assert frame.options["cgnr-gamg"]["normal_riesz_pc_python_type"] == "normalbench.FastPoissonPC"
    assert list(normalbench.spectra(problem, "gamg").riesz_used) == [TRANSFORMS]


@pytest.mark.parallel([1, 2])
def test_options_for_a_package_still_get_the_factorisation():
    spec = catalogue().solvers["cgnr-exact"].with_options({"riesz_pc_factor_mat_solver_type": "mumps"})
    case = make_case(solver=spec)
    with set_up(case, system_of(case)) as solver:
        assert solver.equation.in_words()["riesz_used"] == "a factorisation by MUMPS"


@pytest.mark.parallel([3])
def test_a_rank_allocates_its_share_of_what_a_lone_one_does():
    def peak(comm):
        V = fd.FunctionSpace(fd.UnitSquareMesh(96, 96, comm=comm), "Lagrange", 1)
        bcs = [fd.DirichletBC(V, 0, "on_boundary")]
        K = fd.assemble(laplacian(fd.TrialFunction(V), fd.TestFunction(V)), bcs=bcs).petscmat
        nodes = SpaceNodes(V, free_unknowns(V, bcs), kept=True)
        tracemalloc.start()
        try:
            assert by_transforms(K, nodes)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert max(COMM.allgather(peak(COMM))) < 0.4 * peak(fd.COMM_SELF)


@pytest.mark.parallel([2, 3])
def test_a_riesz_form_that_is_indefinite_on_one_rank_gives_no_kappa_and_no_hang():
    V = fd.FunctionSpace(fd.UnitDiskMesh(6), "Lagrange", 1)
    u, v, (x, _) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    riesz = laplacian(u, v) - fd.conditional(x > 0.6, 900, 0) * u * v * fd.dx
    problem = normalbench.Problem(laplacian(u, v), v * fd.dx, [fd.DirichletBC(V, 0, "on_boundary")], riesz)
    (row,) = normalbench.spectra(problem, "cgnr-factored", riesz="direct").itertuples()
    assert row.status == "not-converged"
    assert "not positive definite" in row.message


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("is_coupled", [False, True])
def test_a_vector_field_is_factorised_once_only_if_its_components_are_alike(is_coupled):
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(7, 7), "CG", 2)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    form = (fd.inner(fd.grad(u), fd.grad(v)) + 1e-6 * is_coupled * fd.div(u) * fd.div(v)) * fd.dx
    problem = normalbench.Problem(form, bcs=[fd.DirichletBC(V, 0, 1)])
    K = given_system(problem, None, {}, needs_b=False).matrix("matrix")
    inverse, x = exact_inverse(K, "K"), uniform(K)
    inverse.apply(K * x, found := x.duplicate())
    assert isinstance(inverse, ByComponents) != is_coupled
    assert (found - x).norm() < 1e-10 * x.norm()
