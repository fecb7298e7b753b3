import functools

import firedrake as fd
import numpy as np
import pytest
from helpers import COMM, make_case, solve, system_of, whole_matrix, whole_vector

from harness.base.errors import InputError
from harness.problems.fem.assembly import AssembledSystem
from harness.problems.fem.forms import Problem
from harness.problems.fem.unknowns import Discretisation
from harness.studies import sizes
from harness.studies.problem_specs import SIDES, BoxProblem
from harness.studies.study import catalogue
from harness.tasks.workspace import Workspace


def manufactured_error(dimension, degree, mesh, nu, delta):
    """u = exp(x) sin(2y), in the wind (1, y/2 − ½, …), with its own values on the boundary."""
    u, u_y = "exp(x) * sin(2*y)", "2 * exp(x) * cos(2*y)"
    spec = BoxProblem(
        wind=["1", "x / 2", "0.5"][:dimension],
        source=f"3 * nu * {u} + {u} + x / 2 * {u_y}",
        boundary=dict.fromkeys(SIDES[: 2 * dimension], u),
        degree=degree,
        quadrature_degree=5,
    )
    trial, *_ = solve(make_case(spec, mesh=mesh, nu=nu, delta=delta))
    found = trial.system.solution(trial.x)
    x, y, *_ = fd.SpatialCoordinate(found.function_space().mesh())
    return fd.sqrt(fd.assemble((found - fd.exp(x) * fd.sin(2 * y)) ** 2 * fd.dx(degree=6)))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("dimension", "degree", "mesh", "nu", "delta", "order"),
    [
        (2, 1, 8, 1.0, "none", 2),
        (2, 1, 8, 1e-5, "supg", 2),
        (2, 2, 8, 1e-5, "supg", 3),
        (2, 2, 8, 1e-2, "0.01", 3),  # Without −νΔu in the SUPG residual, this one does not converge.
        (3, 1, 4, 1e-5, "supg", 2),
    ],
)
def test_manufactured_solution_converges_at_the_right_rate(dimension, degree, mesh, nu, delta, order):
    coarse, fine = (manufactured_error(dimension, degree, n, nu, delta) for n in (mesh, 2 * mesh))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("problem", sorted(set(catalogue().problems) - {"hemker"}))
def test_dry_run_counts_the_unknowns_exactly(problem):
    case = make_case(problem, mesh=4)
    assert system_of(case).size == sizes.unknowns(case)


def test_supg_parameter_is_half_the_cell_diameter():
    systems = [system_of(make_case(mesh=8, delta=delta)) for delta in ("supg", repr(2**0.5 / 16))]
    np.testing.assert_allclose(*(whole_matrix(system.matrix("matrix")) for system in systems), atol=1e-14)


@pytest.mark.parallel([1, 2])
def test_glazing_has_its_hot_wall_with_both_corners():
    trial, *_ = solve(make_case("glazing", mesh=8))
    u = trial.system.solution(trial.x)
    points = [(1, -1), (1, 0), (1, 1), (-1, 0), (0, 1)]
    values = fd.PointEvaluator(u.function_space().mesh(), points).evaluate(u)
    np.testing.assert_allclose(values, [1, 1, 1, 0, 0], atol=1e-12)


@pytest.mark.parallel([1, 2])
def test_one_dimensional_example_approximates_the_exact_solution():
    trial, *_ = solve(make_case("one-dimensional", mesh=99, nu=1.0))
    np.testing.assert_allclose(
        whole_vector(trial.x), np.expm1(np.arange(1, 100) / 100) / np.expm1(1), atol=2e-6
    )


def test_mesh_is_kept_across_nu_and_nothing_compiles(monkeypatch):
    workspace = Workspace(COMM)
    first = workspace.system(make_case(nu=1e-2))
    assert workspace.system(make_case(solver="fgmres-air", nu=1e-2)) is first
    riesz, mesh = whole_matrix(first.matrix("riesz")), first.solution(first.b).function_space().mesh()

    def compiled(*_args, **_kwargs):
        raise AssertionError("a kernel was compiled")

    monkeypatch.setattr("firedrake.tsfc_interface.tsfc_compile_form", compiled)
    monkeypatch.setattr("pyop2.compilation.make_so", compiled)
    nu = 0.0123456
    second = workspace.system(make_case(nu=nu))
    np.testing.assert_allclose(whole_matrix(second.matrix("riesz")), riesz * nu / 1e-2, atol=1e-15)
    assert second.solution(second.b).function_space().mesh() is mesh


class Corner(fd.DirichletBC):
    @functools.cached_property
    def nodes(self):
        V = self.function_space()
        x, y = fd.SpatialCoordinate(V.mesh())
        return np.flatnonzero(fd.Function(V).interpolate(x + y).dat.data_ro_with_halos < 1e-12)


def conditions(kind):
    """Return a space on 6 × 6 cells, its conditions, and the number of unknowns that they leave."""
    extruded = kind == "extruded"
    mesh = fd.ExtrudedMesh(fd.UnitIntervalMesh(6), 6) if extruded else fd.UnitSquareMesh(6, 6)
    S, V = fd.FunctionSpace(mesh, "Lagrange", 1), fd.VectorFunctionSpace(mesh, "Lagrange", 1)
    match kind:
        case "extruded":
            return (
                S,
                [fd.DirichletBC(S, value, side) for value, side in enumerate(("on_boundary", "top"))],
                30,
            )
        case "pinned":
            return S, [Corner(S, 2, "on_boundary")], 48
        case "vector":
            return (
                V,
                [
                    fd.DirichletBC(V, (1, 2), 1),
                    fd.DirichletBC(V.sub(0), 3, 2),
                    fd.DirichletBC(V.sub(1), 4, 2),
                ],
                70,
            )
        case "component":
            return V, [fd.DirichletBC(V.sub(1), 3, (1, 3))], 85
    W = V * S
    return W, [fd.DirichletBC(W.sub(0).sub(1), 3, 1), fd.DirichletBC(W.sub(1), 2, 4)], 133


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("kind", ["extruded", "pinned", "vector", "component", "mixed"])
def test_conditions_agree_with_firedrakes_own_solve(kind, tmp_path):
    V, bcs, size = conditions(kind)
    u, v, expected = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    first, last = (v[0], u[u.ufl_shape[0] - 1]) if u.ufl_shape else (v, u)
    a = 0.1 * fd.inner(fd.grad(u), fd.grad(v)) + fd.inner(u.dx(0) + u, v) + last * first / 2
    problem = Problem(a * fd.dx, first * fd.dx, bcs)
    system = AssembledSystem(Discretisation(problem), problem, COMM)
    trial, *_ = solve(make_case(solver="cgnr-factored", atol=1e-11), system)
    fd.solve(problem.a == problem.L, expected, bcs)
    assert system.size == size
    assert fd.errornorm(expected, system.solution(trial.x)) < 1e-8
    system.save_solution(trial.x, stem := COMM.bcast(tmp_path / "u"))
    assert COMM.rank or "vtu" in stem.with_suffix(".pvd").read_text()


@pytest.mark.parallel([1, 2])
def test_conditions_that_would_do_nothing_are_refused():
    V, other = (fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "DG", 1) for _ in range(2))
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    for space, cause in ((V, "constrains nothing"), (other, "another function space")):
        with pytest.raises(InputError, match=cause):
            Discretisation(Problem(u * v * fd.dx, v * fd.dx, [fd.DirichletBC(space, 0, "on_boundary")]))
