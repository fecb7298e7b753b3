import firedrake as fd
import pytest

import normalbench


def problem():
    V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "Lagrange", 1)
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


@pytest.mark.parallel([1, 2])
def test_own_solve_on_a_restricted_space_and_inside_a_fieldsplit():
    V, _, forms = problem()
    ours = normalbench.solver_parameters("cgnr-factored") | {"ksp_rtol": 1e-11}
    found, expected = fd.Function(V), fd.Function(V)
    fd.solve(forms.a == forms.L, expected, forms.bcs)
    fd.solve(forms.a == forms.L, found, forms.bcs, solver_parameters=ours, restrict=True)
    assert fd.errornorm(expected, found) < 1e-7

    W = V * V
    u, v, found, expected = fd.TrialFunction(W), fd.TestFunction(W), fd.Function(W), fd.Function(W)
    a = (0.1 * fd.inner(fd.grad(u), fd.grad(v)) + fd.inner(u.dx(0), v) - u[0] * v[1]) * fd.dx
    bcs = [fd.DirichletBC(W.sub(0), 1, 1), fd.DirichletBC(W.sub(1), 0, 1)]
    split = {
        "ksp_type": "fgmres",
        "ksp_rtol": 1e-10,
        "pc_type": "fieldsplit",
        "fieldsplit_0": ours,
        "fieldsplit_1": ours,
    }
    fd.solve(a == v[0] * fd.dx, expected, bcs)
    fd.solve(a == v[0] * fd.dx, found, bcs, solver_parameters=split)
    assert fd.errornorm(expected, found) < 1e-7
