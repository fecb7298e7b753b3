"""`normalbench.race`, and Firedrake's solvers in it against the same dictionaries in a plain solve."""

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse
from helpers import COMM
from petsc4py import PETSc

import normalbench
from harness.problems.fem.firedrake_solver import FiredrakeSolver
from harness.timing.loop.timed_solver import TimedSolver

ILU = {"ksp_type": "richardson", "ksp_max_it": 2, "pc_type": "bjacobi"}
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def python(name, **others):
    return {
        "pc_type": "python",
        "pc_python_type": f"firedrake.{name}" if isinstance(name, str) else name,
        **others,
    }


class Diffusion(fd.AuxiliaryOperatorPC):
    def form(self, pc, v, u):
        nu = self.get_appctx(pc)["nu"]
        return nu * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, fd.DirichletBC(u.function_space(), 0, (1, 3))


SCALAR = {
    "mg": {"ksp_type": "fgmres", "pc_type": "mg", "mg_levels": ILU},
    "p-mg": python(
        "PMGPC", ksp_type="fgmres", pmg_mg_levels=ILU, pmg_mg_coarse=python("AssembledPC", assembled=LU)
    ),
    "star": python("ASMStarPC", pc_star_construct_dim=0),
    "matfree": python("AssembledPC", mat_type="matfree", assembled_pc_type="hypre"),
    "matfree mg": {
        "mat_type": "matfree",
        "pc_type": "mg",
        "mg_levels_pc_type": "jacobi",
        "mg_coarse": python("AssembledPC", assembled=LU),
    },
    "own class": python(Diffusion, aux_pc_type="lu"),
    "algebraic": {"ksp_type": "bcgs", "pc_type": "gamg", "ksp_rtol": 0.5},
}


def scalar(n=4, refinements=2, degree=2, jp=False, **keywords):
    V = fd.FunctionSpace(fd.MeshHierarchy(fd.UnitSquareMesh(n, n), refinements)[-1], "Lagrange", degree)
    u, v, nu = fd.TrialFunction(V), fd.TestFunction(V), fd.Constant(0.1)
    K = nu * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    bcs = [fd.DirichletBC(V, 1, 1), fd.DirichletBC(V, 0, 3)]
    a = K + u.dx(0) * v * fd.dx
    return fd.LinearVariationalProblem(a, v * fd.dx, fd.Function(V), bcs, K if jp else None, **keywords), nu


def plain_iterations(problem, parameters, **arguments):
    test = {"ksp_rtol": 1e-8, "ksp_norm_type": "unpreconditioned", "snes_type": "ksponly"}
    start = problem.u.copy(deepcopy=True)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters | test, **arguments)
    solver.solve()
    problem.u.assign(start)
    return solver.snes.ksp.getIterationNumber()


def assert_as_in_a_plain_solve(problem, solvers, **arguments):
    before = problem.u.copy(deepcopy=True)
    frame = normalbench.race(problem, solvers, repeat=2, **arguments)
    assert all(np.array_equal(a.data_ro, b.data_ro) for a, b in zip(before.dat, problem.u.dat, strict=True))
    assert list(frame.solver) == list(solvers)
    assert list(frame.status) == ["converged"] * len(solvers), list(frame.message)
    assert list(frame.iterations) == [plain_iterations(problem, own, **arguments) for own in solvers.values()]
    assert (frame.iterations > 1).all()
    assert (frame.relative_residual < 1e-8).all()
    assert (frame.error < 1e-5).all()
    return frame


@pytest.mark.parallel([1, 2])
def test_firedrakes_solvers_take_the_iterations_of_a_plain_solve():
    problem, nu = scalar()
    frame = assert_as_in_a_plain_solve(problem, SCALAR, appctx={"nu": nu}).set_index("solver")
    assert (frame.levels["mg"], frame.unused_options["mg"]) == (3, "")


@pytest.mark.parallel([1, 2])
def test_jp_is_what_preconditions():
    assert_as_in_a_plain_solve(scalar(jp=True)[0], {"lu of Jp": LU | {"ksp_type": "gmres"}})


@pytest.mark.parallel([1, 2])
def test_the_newton_system_of_a_cavity_with_pcd_and_a_null_space():
    mesh = fd.UnitSquareMesh(6, 6)
    Z = fd.VectorFunctionSpace(mesh, "Lagrange", 2) * fd.FunctionSpace(mesh, "Lagrange", 1)
    z, Re, (x, _) = fd.Function(Z), fd.Constant(20), fd.SpatialCoordinate(mesh)
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(Z)
    F = (
        fd.inner(fd.grad(u), fd.grad(v)) / Re + fd.inner(fd.grad(u) * u, v) - p * fd.div(v) + fd.div(u) * q
    ) * fd.dx
    lid = fd.as_vector([4 * x * (1 - x), 0])
    bcs = [fd.DirichletBC(Z.sub(0), lid, 4), fd.DirichletBC(Z.sub(0), 0, (1, 2, 3))]
    z.sub(0).interpolate(lid / 3)
    null = fd.MixedVectorSpaceBasis(Z, [Z.sub(0), fd.VectorSpaceBasis(constant=True, comm=COMM)])
    schur = {
        "ksp_type": "fgmres",
        "pc_type": "fieldsplit",
        "pc_fieldsplit": {"type": "schur", "schur_fact_type": "lower"},
    }
    pcd = python(
        "PCDPC",
        ksp_type="preonly",
        pcd_Mp=LU,
        pcd_Kp={"ksp_type": "cg", "pc_type": "jacobi"},
        pcd_Fp_mat_type="matfree",
    )
    solvers = {
        "pcd": schur
        | {"mat_type": "matfree", "fieldsplit_0": python("AssembledPC", assembled=LU), "fieldsplit_1": pcd},
        "selfp": schur
        | {
            "pc_fieldsplit_schur_precondition": "selfp",
            "fieldsplit_0": LU,
            "fieldsplit_1": {"ksp_type": "preonly", "pc_type": "jacobi"},
        },
    }
    problem = fd.NonlinearVariationalProblem(F, z, bcs)
    assert_as_in_a_plain_solve(problem, solvers, nullspace=null, appctx={"Re": Re, "velocity_space": 0})
    assert normalbench.race(problem, ["lu"], repeat=1, nullspace=null).error[0] < 1e-8


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("restrict", [False, True])
def test_a_solved_problem_is_raced_from_zero_and_stored_as_a_sweep_would(restrict, tmp_path):
    (problem, _), out = scalar(restrict=restrict), COMM.bcast(tmp_path)
    ours = {name: normalbench.solver_parameters(name) for name in ("cgnr-factored", "fgmres-mg")}
    solvers = {"a": "cgnr-factored", "b": "fgmres-mg", **ours, "default": {}}
    first = normalbench.race(problem, solvers, out=out, repeat=3)
    fd.LinearVariationalSolver(problem).solve()
    again = normalbench.race(problem, solvers, out=out, repeat=3)
    assert list(first.iterations) == list(again.iterations) == [*first.iterations[:2]] * 2 + [1]
    assert set(first.samples) == {3}
    assert set(first.ranks) == {COMM.size}
    assert sorted(normalbench.load(out).solves.started) == sorted(again.started)


def tridiagonal(n=50):
    return scipy.sparse.diags_array([-1.5, 2.2, -0.5], offsets=[-1, 0, 1], shape=(n, n))


@pytest.mark.parallel([1, 2])
@pytest.mark.quick
def test_matrices_of_scipy_petsc_and_firedrake():
    A, b, solvers = tridiagonal(), np.arange(50), {"ours": "cgnr-factored", "theirs": {"pc_type": "jacobi"}}
    rhs = PETSc.Vec().createMPI(50, comm=COMM)
    own = slice(*rhs.getOwnershipRange())
    rhs.array[:], rows = b[own], A.tocsr()[own]
    matrix = PETSc.Mat().createAIJ(
        (rhs.getSizes(),) * 2, csr=(rows.indptr, rows.indices, rows.data), comm=COMM
    )
    frames = [normalbench.race(M, solvers, b=v, repeat=1) for M, v in ((A, b), (matrix, rhs))]
    assert list(frames[0].iterations) == list(frames[1].iterations)
    assert list(frames[0].residual / frames[0].relative_residual) == pytest.approx([np.linalg.norm(b)] * 2)
    problem, _ = scalar(refinements=0)
    frame = normalbench.race(fd.assemble(problem.J, bcs=problem.bcs), "lu", repeat=1)
    assert (frame.status[0], frame.error[0] < 1e-6) == ("converged", True)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("problem", "solvers", "keywords", "cause"),
    [
        (tridiagonal(), {"mine": SCALAR["p-mg"]}, {}, "mine has pc_python_type firedrake.PMGPC.*bare matrix"),
        (tridiagonal(), {"mine": SCALAR["own class"]}, {}, "mine has .*Diffusion.*bare matrix"),
        (tridiagonal(), {"mine": {"pc_type": "fieldsplit"}}, {}, "mine has pc_type fieldsplit"),
        (None, {"mine": SCALAR["mg"]}, {}, "mine has pc_type mg, which needs a MeshHierarchy"),
        (None, ["cgnr-gamg"], {}, "needs the surrogate"),
        (None, ["lu"], {"b": [1]}, "b goes with a matrix"),
        (tridiagonal(), {"mine": "fgmres-aiir"}, {}, "mine: unknown solver"),
        (tridiagonal(), {}, {}, "no solvers"),
        (tridiagonal(), ["lu"], {"rtol": 2}, "rtol must be below 1"),
        (tridiagonal(), ["lu"], {"b": np.ones(3)}, "vector of 50"),
        (tridiagonal(), ["lu"], {"b": np.full(50, np.nan)}, "not finite"),
        (tridiagonal() * 1j, ["lu"], {}, "complex"),
        (tridiagonal().tocsr()[:4], ["lu"], {}, "4 equations for 50 unknowns"),
        ("A.mtx", ["lu"], {}, "not a str"),
    ],
)
def test_what_cannot_be_raced_is_refused_by_name(problem, solvers, keywords, cause):
    with pytest.raises(normalbench.InputError, match=cause):
        normalbench.race(scalar(refinements=0)[0] if problem is None else problem, solvers, **keywords)


@pytest.mark.parallel([1, 2])
def test_a_solver_that_crashes_is_a_row_and_spoils_no_other():
    problem, _ = scalar()
    frame = normalbench.race(problem, {"no nu": SCALAR["own class"], "mg": SCALAR["mg"]}, repeat=1)
    assert (list(frame.status), "KeyError" in frame.message[0]) == (["error", "converged"], True)
    assert plain_iterations(problem, SCALAR["mg"]) == frame.iterations[1]


def test_what_a_solver_assembles_and_factorises_is_set_up():
    calls = []

    class Watched(fd.PCBase):
        def initialize(self, pc):
            calls.append("set-up")

        update = initialize

        def apply(self, pc, x, y):
            x.copy(y)

        applyTranspose = apply

    globals()["Watched"] = Watched
    solve = FiredrakeSolver.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            FiredrakeSolver, "solve", lambda *given, **test: calls.append("solve") or solve(*given, **test)
        )
        inner = python("AssembledPC", mat_type="matfree", assembled=python(Watched))
        normalbench.race(scalar()[0], {"nested": inner}, repeat=1, max_it=2)
    assert calls == ["set-up", "solve"] * 2


@pytest.mark.parallel([1, 2])
def test_a_solver_object_is_raced_from_its_guess_with_its_options_and_appctx():
    problem, nu = scalar()
    test = {"ksp_type": "fgmres", "ksp_rtol": 0, "ksp_atol": 1e-9}
    solver = fd.LinearVariationalSolver(
        problem, solver_parameters=SCALAR["own class"] | test, appctx={"nu": nu}
    )
    solver.solve()
    nu.assign(0.10001)
    frame = normalbench.race(solver, ["cgnr-gamg", "lu"], rtol=0, atol=1e-9, repeat=1)
    assert list(frame.solver) == ["current", "cgnr-gamg", "lu"]
    assert (list(frame.status), "surrogate" in frame.message[1]) == (
        ["converged", "unsuitable", "converged"],
        True,
    )
    assert "initial guess" in normalbench.race(problem, ["lu"], repeat=1).notes[0]
    solver.solve()
    assert frame.iterations[0] == solver.snes.ksp.getIterationNumber()


def test_a_residual_that_is_rounding_noise_is_said_to_be():
    solver = fd.LinearVariationalSolver(scalar(refinements=0)[0])
    assert "noise" not in normalbench.race(solver, [], repeat=1).notes[0]
    solver.solve()
    assert "noise" in normalbench.race(solver, [], repeat=1).notes[0]


def test_a_preconditioner_sees_the_real_state():
    seen = []

    class Watching(Diffusion):
        def form(self, pc, v, u):
            seen.append(self.get_appctx(pc)["state"].dat.data_ro.max())
            return super().form(pc, v, u)

    globals()["Watching"] = Watching
    problem, nu = scalar(refinements=0)
    problem.u.assign(3)
    normalbench.race(problem, {"mine": python(Watching)}, repeat=1, appctx={"nu": nu})
    assert set(seen) == {3}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", ["cofunction", "equation", "assembled", "slate"])
def test_every_kind_of_residual_is_raced_and_u_is_kept(kind):
    V = fd.FunctionSpace(fd.UnitSquareMesh(6, 6), *(("DG", 1) if kind == "slate" else ("Lagrange", 1)))
    u, w, v = fd.Function(V).assign(0.5), fd.TrialFunction(V), fd.TestFunction(V)
    F, load = (fd.inner(fd.grad(u), fd.grad(v)) + u**3 * v) * fd.dx, fd.assemble(v * fd.dx)
    a = (fd.inner(fd.grad(w), fd.grad(v)) + w * v) * fd.dx
    solver = {
        "cofunction": lambda: fd.NonlinearVariationalProblem(F - load, u, fd.DirichletBC(V, 0, 1)),
        "equation": lambda: fd.NonlinearVariationalProblem(
            F, u, fd.EquationBC((u - 1) * v * fd.ds(1) == 0, u, 1)
        ),
        "assembled": lambda: fd.LinearVariationalProblem(fd.assemble(a), load, u),
        "slate": lambda: fd.LinearVariationalProblem(fd.Tensor(a), fd.Tensor(v * fd.dx), u),
    }[kind]()
    parameters = {"ksp_type": "fgmres", "pc_type": "jacobi", "ksp_rtol": 1e-8, "snes_type": "ksponly"}
    solver = fd.NonlinearVariationalSolver(solver, solver_parameters=parameters)
    frame = normalbench.race(solver, ["lu"], repeat=1)
    assert (list(frame.status), set(u.dat.data_ro)) == (["converged"] * 2, {0.5})
    solver.solve()
    assert frame.iterations[0] == solver.snes.ksp.getIterationNumber()


def test_nothing_is_written_to_the_adjoint_tape():
    import firedrake.adjoint as adjoint

    problem, _ = scalar(refinements=0)
    adjoint.continue_annotation()
    try:
        normalbench.race(problem, {"lu": "lu", "star": SCALAR["star"]}, repeat=1)
        assert (adjoint.annotate_tape(), adjoint.get_working_tape().get_blocks()) == (True, [])
    finally:
        adjoint.pause_annotation()


def test_a_nearly_consistent_right_hand_side_is_made_consistent():
    V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "Lagrange", 1)
    u, v, (x, _) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    problem = normalbench.Problem(fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, (x - 0.500001) * v * fd.dx)
    row = normalbench.race(problem, ["gmres-ilu"], repeat=1).iloc[0]
    assert (row.status, "transpose_nullspace" in row.notes) == ("converged", True)


def test_a_dictionarys_monitor_is_off(capfd):
    row = normalbench.race(
        tridiagonal(), {"mine": {"pc_type": "jacobi", "ksp_monitor": None}}, repeat=4
    ).iloc[0]
    assert (capfd.readouterr().out.count(" 0 KSP Residual"), "ksp_monitor" in row.options) == (0, False)
    assert "monitors" in row.notes


@pytest.mark.parametrize("solver", ["fgmres-mg", SCALAR["mg"]], ids=["ours", "firedrake"])
def test_every_set_up_finds_its_sparsity_patterns_again(solver, monkeypatch):
    import pyop2.sparsity

    built, counts, build, run = [], [], pyop2.sparsity.build_sparsity, TimedSolver.run

    def counted(*given, **keywords):
        built.clear()
        result = run(*given, **keywords)
        counts.append(len(built))
        return result

    monkeypatch.setattr(pyop2.sparsity, "build_sparsity", lambda each: built.append(1) or build(each))
    monkeypatch.setattr(TimedSolver, "run", counted)
    normalbench.race(scalar(n=6)[0], {"mg": solver}, repeat=2)
    assert min(counts) == counts[0] > 0
