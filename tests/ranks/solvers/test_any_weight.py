"""T, G and P take the options that A takes, and any form of the problem."""

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse
from two_spaces import dense, magnetic, mixed_laplacian, nonzero_sigmas, transport

import normalbench

MG = {"pc_type": "mg"}
AMS = {"pc_type": "python", "pc_python_type": "firedrake.HypreAMS"}
STAR = MG | {"mg_levels": {"pc_type": "python", "pc_python_type": "firedrake.ASMStarPC"}}
MATRIX_FREE = MG | {
    "mat_type": "matfree",
    "mg_levels_pc_type": "jacobi",
    "mg_coarse": {"pc_type": "python", "pc_python_type": "firedrake.AssembledPC", "assembled_pc_type": "lu"},
}
BLOCKS = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "additive", "fieldsplit_pc_type": "cholesky"}


def normal(T=None, G=None, method="cgnr", **keys):
    options = (G or {"pc_type": "cholesky"}) | {"riesz": T or {}}
    return {"method": method, "riesz": "direct", "g": "surrogate", "options": options} | keys


def pasted_iterations(problem, row):
    u = fd.Function(problem.spaces()[1])
    appctx = {name: form for name, form in problem.named_forms().items() if f"{name} in appctx" in row.notes}
    own = fd.LinearVariationalProblem(problem.a, problem.L, u, problem.bcs)
    solver = fd.LinearVariationalSolver(own, solver_parameters=row.options, appctx=appctx)
    solver.solve()
    return solver.snes.ksp.getIterationNumber()


@pytest.mark.parametrize(
    ("make", "options", "levels"),
    [
        (transport, MG, 3),
        (transport, MATRIX_FREE, 3),
        (magnetic, AMS, 0),
        (magnetic, STAR, 3),
        (mixed_laplacian, BLOCKS, 0),
    ],
)
@pytest.mark.parallel([1, 3])
def test_firedrake_builds_t_and_g_for_each_method_and_the_options_paste(make, options, levels):
    problem = make()
    solvers = {method: normal(options, options, method) for method in ("cgnr", "lsqr", "minres")}
    frame = normalbench.race(problem, solvers, repeat=1)
    assert list(frame.status) == ["converged"] * 3, list(frame.message)
    assert list(frame.levels.fillna(0)) == [levels] * 3
    assert (frame.riesz_solves > frame.iterations).all()
    assert frame.error.max() < 1e-5
    assert set(frame.unused_options) == {""}
    assert not fd.PETSc.Options("nb_").getAll()
    assert abs(frame.iterations[0] - frame.iterations[1]) <= 2
    for row in frame.itertuples():
        assert pasted_iterations(problem, row) == pytest.approx(row.iterations, rel=0.1, abs=2)


@pytest.mark.parallel([1, 3])
def test_kappa_with_inverses_by_firedrake_is_that_of_dense_algebra():
    tight = {"ksp_type": "cg", "ksp_rtol": 1e-11} | AMS
    for problem, solver in (
        (mixed_laplacian(), normal(BLOCKS, BLOCKS)),
        (magnetic(), normal(tight, {"pc_type": "ksp", "ksp": tight})),
    ):
        sigmas, _ = nonzero_sigmas(*dense(problem))
        row = normalbench.spectra(problem, {"own": solver}).iloc[0]
        assert row.status == "converged", row.message
        assert (row.sigma_min, row.sigma_max) == pytest.approx((sigmas[0], sigmas[-1]), rel=1e-3)


@pytest.mark.parallel([1, 3])
def test_p_takes_geometric_multigrid():
    smoother = {"ksp_type": "richardson", "pc_type": "bjacobi"}
    solver = normal(g="factored") | {"options": {"factor": MG | {"mg_levels": smoother}}}
    row = normalbench.race(problem := transport(), {"own": solver}, repeat=1).iloc[0]
    assert (row.status, row.levels) == ("converged", 3)
    assert row.iterations < 12
    assert row.g_used == "PᵀTP, with one geometric multigrid cycle as P⁻¹"
    assert pasted_iterations(problem, row) == pytest.approx(row.iterations, abs=2)


class Diagonal:
    """No subclass of Firedrake's, but it needs what a `solve` gives."""

    seen = None

    def setUp(self, pc):
        context = fd.dmhooks.get_appctx(pc.getDM())
        type(self).seen = fd.dmhooks.get_function_space(pc.getDM()), context.appctx["token"]
        self.diagonal = pc.getOperators()[1].getDiagonal()

    def apply(self, _, x, y):
        y.pointwiseDivide(x, self.diagonal)


class Auxiliary(fd.AuxiliaryOperatorPC):
    def form(self, pc, test, trial):
        return (0.1 * fd.inner(fd.grad(trial), fd.grad(test)) + 10 * trial * test) * fd.dx, self.get_appctx(
            pc
        )["bcs"]


@pytest.mark.parallel([1, 3])
def test_a_class_of_ones_own_gets_the_space_and_the_appctx():
    problem = transport()
    solvers = {
        "plain": normal(G={"pc_type": "python", "pc_python_type": f"{__name__}.Diagonal"}),
        "jacobi": normal(G={"pc_type": "jacobi"}),
        "auxiliary": normal(
            G={"pc_type": "python", "pc_python_type": f"{__name__}.Auxiliary", "aux_pc_type": "lu"}
        ),
        "exact": normal(),
    }
    frame = normalbench.race(problem, solvers, appctx={"token": 7, "bcs": problem.bcs}, repeat=1)
    assert set(frame.status) == {"converged"}, list(frame.message)
    assert Diagonal.seen == (problem.spaces()[1], 7)
    assert np.diff(frame.iterations)[::2].tolist() == pytest.approx([0, 0], abs=1)
    assert list(frame.g_used[:2]) == ["Diagonal", "pc_type jacobi"]


@pytest.mark.parallel([1, 3])
def test_two_weights_meet_in_one_race_and_each_has_its_own_kappa():
    problem = transport()
    solvers = {"h1": normal(), "l2": normal(riesz_form="mass"), "other": normal(surrogate_form="shifted")}
    frame = normalbench.race(problem, solvers | {"none": normal(riesz_form="absent")}, repeat=1)
    assert list(frame.status) == ["converged"] * 3 + ["unsuitable"]
    assert "absent" in frame.message[3]
    assert frame.slowdown[:3].notna().all() or frame.oversubscribed.all()
    assert list(frame.riesz_form[:3]) == ["riesz", "mass", "riesz"]
    assert pasted_iterations(problem, frame.iloc[1]) == pytest.approx(frame.iterations[1], rel=0.1)
    named = problem.named_forms()
    for row, (K, G) in zip(
        normalbench.spectra(problem, solvers).itertuples(),
        (("riesz", "surrogate"), ("mass", "surrogate"), ("riesz", "shifted")),
        strict=True,
    ):
        sigmas, _ = nonzero_sigmas(
            *dense(normalbench.Problem(problem.a, None, problem.bcs, named[K], named[G]))
        )
        assert row.kappa == pytest.approx(sigmas[-1] / sigmas[0], rel=1e-3)


@pytest.mark.parallel([1, 3])
def test_what_the_mesh_or_the_space_lacks_is_refused():
    flat = magnetic(mesh=fd.UnitSquareMesh(4, 4))
    for problem, solver, cause in (
        (flat, normal(G=MG), "pc_type mg, which needs a MeshHierarchy"),
        (flat, normal(T=MG), "riesz_pc_type mg, which needs a MeshHierarchy"),
        (transport(), normal(G=BLOCKS), "only one field"),
        (np.eye(6), normal(T=MG, g="identity") | {"options": {}, "riesz_form": "k"}, "needs the k matrix"),
        (flat, {"base": "cgnr-gram", "options": MG}, "pc_type mg needs a form"),
    ):
        with pytest.raises(normalbench.InputError, match=cause):
            normalbench.race(problem, {"own": solver})


@pytest.mark.parallel([1, 3])
def test_a_symmetric_p_needs_no_transpose():
    problem = magnetic()
    solver = normal(g="factored", nearby=True) | {"options": {"factor": AMS}}
    row = normalbench.race(problem, {"own": solver}, appctx={"nearby": problem.riesz}, repeat=1).iloc[0]
    assert row.status == "converged", row.message
    assert row.iterations < 60


@pytest.mark.parallel([1, 3])
def test_a_bare_matrix_with_a_block_size_takes_a_fieldsplit_as_g():
    line = scipy.sparse.diags_array([-1.5, 2, -0.5], offsets=[-1, 0, 1], shape=(60, 60))
    A = scipy.sparse.kron(line, np.eye(2), format="csr")
    keywords = {"appctx": {"riesz": (A + A.T) / 2, "surrogate": (A + A.T) / 2}, "block_size": 2}
    solvers = {
        "split": normal(G=BLOCKS | {"fieldsplit_pc_factor_mat_solver_type": "mumps"}),
        "whole": normal(),
    }
    split, whole = normalbench.race(A, solvers, repeat=1, **keywords).iterations
    assert split == pytest.approx(whole, rel=0.1)
    split, whole = normalbench.spectra(A, solvers, **keywords).kappa
    assert split == pytest.approx(whole, rel=1e-3)
