"""The column `options`, pasted into a plain Firedrake `solve` or KSP, runs the solver that was timed."""

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse
from helpers import COMM, matrix_with_tiny_pivots
from petsc4py import PETSc
from petsctools import OptionsManager

import normalbench
from harness.studies.default_solvers import candidates
from harness.studies.study import catalogue

# `auto` adds each of the field's solvers on the problems that it suits.
BUILT_IN = [*(name for name in catalogue().solvers if name not in candidates("square")), "auto"]
COMPANIONS = ("riesz", "surrogate", "unstabilised", "streamline", "nearby")
TEST = {"rtol": 1e-7, "max_it": 150, "repeat": 1}


def dirichlet():
    V = fd.FunctionSpace(fd.UnitSquareMesh(20, 20), "Lagrange", 1)
    return normalbench.AdvectionDiffusion(V, 0.05, (1, 0.5), 1, [fd.DirichletBC(V, 1, 1)]).forms()


def with_jp():
    forms = dirichlet()
    return normalbench.Problem(forms.a, forms.L, forms.bcs, Jp=forms.riesz)


def discontinuous():
    mesh = fd.UnitSquareMesh(8, 8)
    V = fd.FunctionSpace(mesh, "DG", 2)
    u, v, wind = fd.TrialFunction(V), fd.TestFunction(V), fd.Constant((1.0, 0.6))
    out = fd.max_value(fd.dot(wind, fd.FacetNormal(mesh)), 0)
    a = (0.1 * u * v - u * fd.dot(wind, fd.grad(v))) * fd.dx + out * u * v * fd.ds
    return normalbench.Problem(a + fd.jump(v) * fd.jump(out * u) * fd.dS, v * fd.dx)


def singular():
    mesh = fd.UnitSquareMesh(20, 20)
    V, (x, _) = fd.FunctionSpace(mesh, "Lagrange", 1), fd.SpatialCoordinate(mesh)
    u, v, constants = fd.TrialFunction(V), fd.TestFunction(V), fd.VectorSpaceBasis(constant=True, comm=COMM)
    a = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    return normalbench.Problem(a, (x - 0.5) * v * fd.dx, nullspace=constants, transpose_nullspace=constants)


def saddle_point():
    mesh = fd.UnitSquareMesh(4, 4)
    W = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    (flux, head), (r, s) = fd.TrialFunctions(W), fd.TestFunctions(W)
    a = (fd.dot(flux, r) + head * fd.div(r) + fd.div(flux) * s) * fd.dx
    return normalbench.Problem(
        a, s * fd.dx, Jp=(fd.dot(flux, r) + fd.div(flux) * fd.div(r) + head * s) * fd.dx
    )


def plain_solve(forms, row):
    """Do what the row's notes say, and nothing else. Return the iterations and the relative residual."""
    Jp = forms.nearby if "nearby as Jp" in row.notes else forms.Jp
    appctx = {name: getattr(forms, name) for name in COMPANIONS if f"{name} in appctx" in row.notes}
    u = fd.Function(forms.a.arguments()[0].function_space())
    for bc in forms.bcs:
        bc.apply(u)
    zero = [bc.reconstruct(g=0) for bc in forms.bcs]
    before = fd.assemble(fd.action(forms.a, u) - forms.L, bcs=zero).dat.norm
    solver = fd.LinearVariationalSolver(
        fd.LinearVariationalProblem(forms.a, forms.L, u, forms.bcs, Jp),
        solver_parameters=row.options,
        appctx=appctx,
        nullspace=forms.nullspace,
        transpose_nullspace=forms.transpose_nullspace,
    )
    solver.solve()
    after = fd.assemble(fd.action(forms.a, u) - forms.L, bcs=zero).dat.norm
    return solver.snes.ksp.getIterationNumber(), after / before


def differences(frame, paste, spare):
    """Return the solvers that converged in the race, and did otherwise when they were pasted."""
    found = {}
    assert "error" not in set(frame.status), list(frame.message)
    for row in frame[(frame.status == "converged") & frame.options.map(bool)].itertuples():
        iterations, residual = paste(row)
        if residual > 1.1 * TEST["rtol"] or abs(iterations - row.iterations) > spare * max(
            row.iterations, 20
        ):
            found[row.solver] = row.iterations, iterations, residual
    return found


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("problem", "solved"),
    [
        (dirichlet, {"cgnr-gamg", "fgmres-air-nearby", "bcgsl-jacobi", "lsqr-exact-refined"}),
        (with_jp, {"lu", "fgmres-mg"}),
        (discontinuous, {"fgmres-air-hypre", "bcgs-block-ilu"}),
        (singular, {"lu", "bcgs-ilu", "cg-gamg", "cholesky", "fgmres-mg", "cgnr-factored"}),
        (saddle_point, {"lu", "fgmres-lsc", "fgmres-schur-amg"}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_every_built_in_solver_in_a_firedrake_solve(problem, solved):
    forms = problem()
    frame = normalbench.race(forms, BUILT_IN, **TEST)
    assert solved <= set(frame.solver[frame.status == "converged"])
    # Firedrake's identity rows, and PETSc's removal of a null vector, move some counts by a little.
    spare = 0.1 if forms.bcs or forms.nullspace else 0
    assert differences(frame, lambda row: plain_solve(forms, row), spare) == {}


def plain_ksp(A, options, P=None):
    ksp, manager, (x, b) = PETSc.KSP().create(COMM), OptionsManager(options, None), A.createVecs()
    b.array[:] = np.cos(np.arange(*b.getOwnershipRange()))
    ksp.setOperators(A, P)
    manager.set_from_options(ksp)
    with manager.inserted_options():
        ksp.solve(b, x)
    return ksp.getIterationNumber(), (b - A * x).norm() / b.norm()


def distributed(matrix):
    like = PETSc.Vec().createMPI(matrix.shape[0], comm=COMM)
    rows = scipy.sparse.csr_array(matrix)[slice(*like.getOwnershipRange())]
    return PETSc.Mat().createAIJ(
        (like.getSizes(),) * 2, csr=(rows.indptr, rows.indices, rows.data), comm=COMM
    )


def convection(n=20):
    line = scipy.sparse.diags_array([-1.5, 2.6, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return distributed(scipy.sparse.kronsum(line, line))


@pytest.mark.parallel([1, 2])
def test_every_built_in_solver_and_other_methods_on_a_plain_ksp():
    A = convection()
    kinds = ("bcgsl", "tfqmr", "cgs", "richardson", "lgmres", "gcr", "fbcgs", "qmrcgs")
    solvers = {name: name for name in BUILT_IN if name != "auto"} | {
        kind: {"ksp_type": kind, "pc_type": "sor"} for kind in kinds
    }
    solvers |= {
        "left": {"ksp_pc_side": "left"},
        "defaults": {},
        "inner": {"ksp_type": "fgmres", "pc_type": "ksp"},
    }
    frame = normalbench.race(A, solvers, b=np.cos(np.arange(400)), **TEST)
    assert {"cgnr-factored-l2", "left", "inner", *kinds} <= set(frame.solver[frame.status == "converged"])
    assert differences(frame, lambda row: plain_ksp(A, row.options), spare=0) == {}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_field_of_a_badly_scaled_matrix_on_a_plain_ksp(symmetric):
    A, scales = convection(), convection().createVecRight()
    if symmetric:
        A.axpy(1, A.transpose(PETSc.Mat()))
    scales.array[:] = 10 ** np.linspace(-1.2, 1.2, 400)[slice(*scales.getOwnershipRange())]
    A.diagonalScale(scales, scales)
    frame = normalbench.race(A, b=np.cos(np.arange(400)), **TEST)
    assert frame.solver[frame.status == "converged"].str.endswith("-scaled").sum() > 1
    assert differences(frame, lambda row: plain_ksp(A, row.options), spare=0) == {}


@pytest.mark.parallel([1, 2])
def test_the_options_race_as_the_solver_that_they_came_from():
    for forms in (dirichlet(), singular(), discontinuous()):
        names = ["lu", "bcgsl-jacobi", "fgmres-mg", "cgnr-factored", "fgmres-air-hypre"]
        first = normalbench.race(forms, names, **TEST)
        again = normalbench.race(forms, dict(zip(names, first.options, strict=True)), **TEST)
        solved = first.status == "converged"
        assert list(again.status[solved]) == list(first.status[solved])
        assert list(again.iterations[solved]) == pytest.approx(
            list(first.iterations[solved]), rel=0.15, abs=1
        )


@pytest.mark.parallel([1, 2])
@pytest.mark.quick
def test_a_ksp_takes_part_with_its_settings_its_own_p_and_its_guess():
    A, ksp = convection(), PETSc.KSP().create(COMM)
    P, (x, b) = A.copy(), A.createVecs()
    P.shift(0.5)
    ksp.setOperators(A, P)
    ksp.setType("fgmres")
    ksp.setGMRESRestart(7)
    ksp.setInitialGuessNonzero(True)
    ksp.setTolerances(rtol=1e-3)
    b.set(1)
    ksp.solve(b, x)
    guess = x.copy()
    frame = normalbench.race(ksp, ["lu"], repeat=1).set_index("solver")
    assert (x.equal(guess), list(frame.index), "operator_pc_type" in frame.options["lu"]) == (
        True,
        ["current", "lu"],
        True,
    )
    ksp.setTolerances(rtol=1e-8)
    ksp.solve(b, x)
    assert frame.iterations["current"] == ksp.getIterationNumber() > 7


def test_a_setting_that_cannot_be_read_from_a_ksp_is_named_and_leaves_current_out():
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(convection())
    for kind in ("jacobi", "ilu", "lu", "gamg", "hypre", "asm"):
        ksp.getPC().setType(kind)
        assert normalbench.race(ksp, [], repeat=1).status[0] == "converged"
        ksp.solve(ksp.getOperators()[0].getRowSum(), ksp.getOperators()[0].createVecRight())
        assert normalbench.race(ksp, [], repeat=1).status[0] == "converged"
    ksp.getPC().setType("ilu")
    ksp.getPC().setFactorOrdering("rcm")
    ksp.setUp()
    (row,) = normalbench.race(ksp, [], repeat=1).itertuples()
    assert row.status == "unsuitable"
    assert "rcm" in row.message


def test_a_ksp_with_a_python_preconditioner_takes_part():
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(convection())
    ksp.getPC().setType("python")
    ksp.getPC().setPythonType("harness.solvers.smoother.ShiftedILU")
    assert list(normalbench.race(ksp, [], repeat=1).status) == ["converged"]


@pytest.mark.parallel([1, 2])
def test_the_options_carry_the_workspace_that_mumps_needed():
    A = distributed(matrix_with_tiny_pivots())
    options = normalbench.race(
        A, {"mine": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}}, **TEST
    ).options[0]
    assert int(options["mat_mumps_icntl_14"]) > 50
    assert plain_ksp(A, options)[1] < TEST["rtol"]
