"""PETSc's own solvers as the harness runs them, and what is recorded of them."""

import firedrake as fd
import numpy as np
import pytest
from helpers import (
    COMM,
    make_case,
    matrix_with_tiny_pivots,
    set_up,
    solve,
    system_from,
    system_of,
    tabulate,
    whole_matrix,
    whole_vector,
)
from petsc4py import PETSc

from harness.problems.systems.reference import find_reference
from harness.solvers.factory import PREFIX, options_of
from harness.solvers.normal_equation import Operators, RieszMap
from harness.studies.configuration import configuration_of
from harness.studies.solver_specs import SolverSpec

# These need another kind of matrix or preconditioner, an external package, or a trust region.
NOT_FOR_AX_B = {"eksm", "fetidp", "hpddm", "python", "tsirm", "qcg", "none", "preonly"}
KRYLOV = sorted({name for key, name in vars(PETSc.KSP.Type).items() if key.isupper()} - NOT_FOR_AX_B)


@pytest.fixture(scope="module")
def systems():
    flow = system_of(make_case("mixed"))
    return flow, system_from(whole_matrix(flow.matrix("surrogate")), whole_vector(flow.b))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", KRYLOV)
def test_every_krylov_method_is_right_when_it_says_so(kind, systems):
    converged = []
    for system in systems:
        spec = SolverSpec(options={"ksp_type": kind, "pc_type": "jacobi"})
        trial, _, stop = solve(make_case(solver=spec, atol=1e-7), system)
        converged.append(stop.reason > 0)
        assert stop.reason < 0 or trial.residual().norm() < 1e-7
    assert any(converged)
    assert kind != "qmrcgs" or stop.iterations < 30


@pytest.mark.parallel([1, 2])
def test_lu_asks_mumps_for_more_workspace():
    A = matrix_with_tiny_pivots()
    system, case = system_from(A, np.ones(600)), make_case()
    with set_up(case, system) as solver:
        assert solver.parts()["the solver"].getPC().getFactorMatrix().getMumpsIcntl(14) > 50
    np.testing.assert_allclose(
        whole_vector(solve(case, system)[0].x), np.linalg.solve(A, np.ones(600)), rtol=1e-6
    )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("stiffness", [1, 1e-2, 3e-4, 1e-6, 0])
def test_the_riesz_cycle_is_symmetric_whatever_the_mass_term(stiffness):
    V = fd.FunctionSpace(fd.UnitSquareMesh(14, 14), "Lagrange", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    K = fd.assemble((fd.Constant(stiffness) * fd.inner(fd.grad(u), fd.grad(v)) + u * v) * fd.dx).petscmat
    with options_of(configuration_of(make_case(solver="cgnr-factored").solver_spec)):
        T = tabulate(RieszMap(Operators(K, riesz=K), PREFIX).apply, K)
    np.testing.assert_allclose(T, T.T, atol=1e-12 * abs(T).max())
    assert np.linalg.eigvalsh(T).min() > 0


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("solver", ["fgmres-air-hypre", "fgmres-mg", "cgnr-factored", "cgnr-gamg"])
def test_levels_and_smoothers_are_recorded(solver):
    case = make_case(solver=solver, mesh=40)
    system = system_of(case)
    with set_up(case, system) as ready:
        built = ready._setup_details()
    sizes = [level.rows for level in built.levels]
    assert len(sizes) > 2
    assert sizes == sorted(set(sizes), reverse=True)
    assert (sizes[0], built.levels[0].entries) == (39**2, 7 * 39**2 - 8 * 39 + 2)
    smoother = {"fgmres-air-hypre": "Jacobi", "cgnr-gamg": "chebyshev"}.get(solver, "ILU(9), shift 0.005")
    assert COMM.rank or smoother in built.view


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("iterative", [False, True])
def test_the_reference_is_tight_even_with_penalty_rows(iterative, systems, monkeypatch):
    if iterative:
        monkeypatch.setattr("harness.problems.systems.reference._CANDIDATES", [("fgmres-amg-hmis", 1e9, 60)])
    A, x = whole_matrix(systems[0].matrix("matrix")), np.linspace(1, 2, systems[0].size)
    A[:9, :9] += 1e30 * np.eye(9)
    reference = find_reference(system_from(A, A @ x))
    np.testing.assert_allclose(whole_vector(reference.solutions[0].x), x, rtol=1e-12)
    assert 1e-17 < reference.uncertainty < 1e-12


@pytest.mark.parallel([1, 2])
def test_a_singular_matrix_has_a_reference_on_the_complement_of_the_null_vector_that_is_found(systems):
    A = whole_matrix(systems[0].matrix("matrix"))
    A[:, 0] = A[:, 1] / 3
    found = find_reference(system_from(A, A.sum(axis=1)))
    np.testing.assert_allclose(
        whole_vector(found.solutions[0].x), np.linalg.pinv(A, 1e-12) @ A.sum(axis=1), rtol=1e-8
    )
