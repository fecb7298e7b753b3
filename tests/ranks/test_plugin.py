import firedrake as fd
import pytest

import normalbench


def problem():
    V = fd.FunctionSpace(fd.UnitSquareMesh(16, 16), "Lagrange", 1)
    nu, bcs = fd.Constant(1e-2), [fd.DirichletBC(V, 1, 1), fd.DirichletBC(V, 0, 2)]
    return V, nu, normalbench.AdvectionDiffusion(V, nu, (1, 0.5), 1, bcs).forms()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "name",
    ["cgnr-factored", "cgnr-factored-l2", "cgnr-gamg", "cgnr-nested", "lsqr-exact-refined", "fgmres-air"],
)
def test_own_solve_agrees_with_lu_and_follows_a_changed_matrix(name):
    V, nu, forms = problem()
    found, expected = fd.Function(V), fd.Function(V)
    appctx = {key: getattr(forms, key) for key in ("riesz", "surrogate", "unstabilised", "streamline")}
    solver = fd.LinearVariationalSolver(
        fd.LinearVariationalProblem(forms.a, forms.L, found, forms.bcs),
        solver_parameters=normalbench.solver_parameters(name) | {"ksp_rtol": 1e-10},
        appctx=appctx,
    )
    for value in (1e-2, 1e-1):
        nu.assign(value)
        solver.solve()
        fd.solve(forms.a == forms.L, expected, forms.bcs)
        assert fd.errornorm(expected, found) < 1e-7
        assert 1 < solver.snes.ksp.getIterationNumber() < 200


@pytest.mark.parallel([1, 2])
def test_a_matrix_free_operator_is_assembled_for_the_cycles():
    V, nu, forms = problem()
    found, expected = fd.Function(V), fd.Function(V)
    parameters = normalbench.solver_parameters("cgnr-factored") | {"ksp_rtol": 1e-10, "mat_type": "matfree"}
    variational = fd.LinearVariationalProblem(forms.a, forms.L, found, forms.bcs)
    solver = fd.LinearVariationalSolver(variational, solver_parameters=parameters)
    for value in (1e-2, 1e-1):
        nu.assign(value)
        solver.solve()
        fd.solve(forms.a == forms.L, expected, forms.bcs)
        assert fd.errornorm(expected, found) < 1e-7


@pytest.mark.parallel([1, 2])
def test_own_solve_reports_a_failure_to_converge():
    V, _, forms = problem()
    parameters = normalbench.solver_parameters("cgnr-factored") | {"ksp_rtol": 1e-14, "ksp_max_it": 1}
    with pytest.raises(fd.ConvergenceError):
        fd.solve(forms.a == forms.L, fd.Function(V), forms.bcs, solver_parameters=parameters)
