"""With no solvers named, `race` inspects the matrix and picks those that suit it."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import COMM
from petsc4py import PETSc
from scipy.spatial import KDTree
from writers import flow

import normalbench
from harness.problems.systems.structure import matrix_facts, structure_notes
from harness.studies.default_solvers import candidates, suits
from normalbench.api.given_systems import given_system

ONCE = {"repeat": 1, "max_it": 200}


def laplacian(n, neumann=False):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    if neumann:
        line[0, 0] = line[-1, -1] = 1
    return sp.csr_array(sp.kronsum(line, line))


def saddle_point(n=12):
    """The constraints are numbered first."""
    B = sp.kron(sp.eye_array(n * n // 4), np.array([[1.0, -1, 2, -2]]))
    return sp.csr_array(sp.block_array([[None, B], [B.T, laplacian(n)]]))


def coupled(n=12):
    return sp.csr_array(sp.kron(flow(n), np.array([[2.0, 1, 1], [-1, 2, 1], [1, -1, 2]])))


def badly_scaled(n=12):
    left, right = 10 ** np.random.default_rng(0).uniform(-3, 3, (2, n * n))
    return sp.csr_array(sp.diags_array(left) @ flow(n) @ sp.diags_array(right))


def truss(n=6):
    """A free lattice of springs in the plane, and its three rigid-body modes."""
    points = np.array([(i, j) for i in range(n) for j in range(n)], float)
    K = np.zeros((2 * n * n, 2 * n * n))
    for first, second in sorted(KDTree(points).query_pairs(1.5)):
        along, rows = points[second] - points[first], [2 * first, 2 * first + 1, 2 * second, 2 * second + 1]
        K[np.ix_(rows, rows)] += np.outer(*[np.r_[-along, along]] * 2)
    modes = [np.tile([1.0, 0], n * n), np.tile([0, 1.0], n * n), (points[:, ::-1] * [-1, 1]).ravel()]
    return sp.csr_array(K), np.transpose(modes)


def traits(A, **arguments):
    return set(matrix_facts(given_system(A, None, arguments), None).traits)


def converged(frame):
    return set(frame.solver[(frame.status == "converged") & ~frame.inaccurate])


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(
    ("A", "present", "absent"),
    [
        (laplacian(12), {"symmetric", "definite"}, {"blocks", "singular", "badly-scaled"}),
        (-laplacian(12), {"definite"}, {"positive-diagonal"}),
        (laplacian(12) - 2 * sp.eye_array(144), {"symmetric", "positive-diagonal"}, {"definite"}),
        (laplacian(12, neumann=True), {"definite", "singular"}, set()),
        (flow(12), set(), {"symmetric", "definite", "blocks", "zero-diagonal"}),
        (saddle_point(), {"symmetric", "saddle-point"}, {"definite"}),
        (flow(12)[np.roll(np.arange(144), 17)], {"zero-diagonal"}, {"saddle-point"}),
        (coupled(), {"hidden-blocks"}, {"block-size"}),
        (coupled().tobsr((3, 3)), {"block-size"}, {"hidden-blocks"}),
        (badly_scaled(), {"badly-scaled"}, {"symmetric"}),
    ],
    ids=lambda value: "+".join(sorted(value)) if isinstance(value, set) else "",
)
@pytest.mark.quick
def test_the_traits_are_found_in_any_units(A, present, absent):
    found = traits(A)
    assert (present - found, absent & found) == (set(), set())
    assert traits(1e-15 * A) == traits(1e15 * A) == found


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("A", "solved", "left_out"),
    [
        (laplacian(12), {"cg-boomeramg", "cg-gamg", "cg-icc", "cholesky", "ldlt"}, {"fgmres-schur-lu"}),
        (flow(12), {"bcgs-ilu1", "bcgs-ilu2", "lu-amf", "lu-superlu"}, {"cg-icc", "ldlt"}),
        (saddle_point(), {"fgmres-schur-mass", "fgmres-schur-exact", "ldlt"}, {"cholesky", "fgmres-air"}),
        (coupled(), {"bcgs-block-ilu", "gmres-block-jacobi", "fgmres-block-amg"}, {"gmres-pbjacobi"}),
        (badly_scaled(), {"fgmres-amg-scaled", "bcgs-ilu1-scaled"}, {"cg-gamg-scaled"}),
    ],
    ids=["definite", "any", "saddle", "blocks", "scaled"],
)
def test_the_field_suits_the_matrix(A, solved, left_out):
    frame = normalbench.race(A, rtol=1e-12, **ONCE)
    assert "error" not in set(frame.status), list(frame.message)
    assert solved - converged(frame) == left_out & set(frame.solver) == set()
    assert {"cgnr-factored", "cgnr-plain", "lu"} < set(frame.solver)
    assert frame.solver.str.startswith(("pardiso", "pyamg")).any() == (COMM.size == 1)


@pytest.mark.parallel([1])
@pytest.mark.parametrize("A", [laplacian(20), flow(20), saddle_point()], ids=["definite", "any", "saddle"])
def test_no_iteration_count_depends_on_the_units(A):
    """A power of two changes no rounding. PyAMG's aggregation draws random numbers."""
    names = [name for name in candidates() if suits(name, traits(A)) and name != "pyamg-aggregation"]
    first, *others = (normalbench.race(2.0**power * A, names, **ONCE) for power in (0, -50, 50))
    solved = first.status == "converged"
    for frame in others:
        assert list(frame.status) == list(first.status)
        assert list(frame.iterations[solved]) == list(first.iterations[solved])


@pytest.mark.parallel([1, 2])
def test_a_picked_solver_is_stopped_and_a_named_one_runs_to_its_end():
    """On this matrix, CG on AᵀA needs far more iterations than the limit."""
    A = laplacian(120)
    picked = normalbench.race(A, repeat=1, max_it=10**6).set_index("solver")
    plain = picked.loc["cgnr-plain"]
    assert (plain.status, plain.fastest, np.isnan(plain.total_s)) == ("stopped", False, True)
    assert plain.total_low_s > 0
    assert plain.options["ksp_type"] == "python"
    named = normalbench.race(A, ["cgnr-plain", "cholesky"], repeat=1, max_it=2000).iloc[0]
    assert (named.status, named.iterations) == ("not-converged", 2000)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.quick
def test_the_made_up_b_is_generic_and_the_same_on_any_ranks():
    A = sp.csr_array(sp.diags_array([-1.0, 3, -1, -1, -1], offsets=[-1, 0, 1, 299, -299], shape=(300, 300)))
    generic, sums = (normalbench.race(A, ["cgnr-plain"], b=b, **ONCE).iloc[0] for b in (None, "row-sums"))
    assert (sums.iterations, generic.iterations > 20, "made up" in generic.notes) == (1, True, True)
    assert given_system(A, None, {}).b.norm() == pytest.approx(
        np.linalg.norm(A @ np.random.default_rng(0).random(300))
    )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("given", [True, False])
def test_rigid_body_modes_are_given_or_found(given):
    K, modes = truss()
    frame = normalbench.race(K, ["lu", "cg-gamg"], nullspace=modes if given else None, block_size=2, **ONCE)
    assert converged(frame) == {"lu", "cg-gamg"}
    assert frame.error.max() < 1e-6
    assert "the constants as" not in frame.notes[0]


@pytest.mark.parallel([1, 2])
def test_separate_domains_have_a_null_vector_each_and_b_may_have_no_solution():
    A = sp.csr_array(sp.block_diag([laplacian(6, neumann=True), laplacian(5, neumann=True)]))
    frame = normalbench.race(A, ["lu", "gmres-ilu"], **ONCE)
    assert (converged(frame), "2 vectors" in frame.notes[0]) == ({"lu", "gmres-ilu"}, True)
    with pytest.raises(normalbench.InputError, match="no solution"):
        normalbench.race(A, b=np.r_[np.full(36, 25.0), np.full(25, -36.0)])


@pytest.mark.parallel([1, 2])
def test_a_near_null_space_reaches_the_multigrid():
    K, modes = truss(24)
    held = slice(48, None)
    without, given = (
        normalbench.race(K[held, held], ["cg-gamg"], near_nullspace=near, block_size=2, **ONCE).iloc[0]
        for near in (None, modes[held])
    )
    assert given.iterations < without.iterations
    assert "near-null space" in given.notes


@pytest.mark.parallel([1, 2])
@pytest.mark.quick
def test_a_guess_is_used_and_every_right_hand_side_must_be_solved():
    A, x = flow(12), np.sin(np.arange(144))
    cold, warm = (
        normalbench.race(A, ["gmres-jacobi"], b=A @ x, guess=guess, **ONCE).iterations[0]
        for guess in (None, x + 1e-6 * np.cos(np.arange(144)))
    )
    assert 0 < warm < cold
    diagonal = sp.diags_array(np.arange(1.0, 41))
    one_step = {"plain": {"ksp_type": "cg", "pc_type": "none"}, "lu": "lu"}
    frame = normalbench.race(diagonal, one_step, b=np.c_[np.eye(40)[0], np.ones(40)], max_it=2, repeat=1)
    assert (list(frame.status), "column 2" in frame.message[0]) == (["not-converged", "converged"], True)


@pytest.mark.parallel([1, 2])
@pytest.mark.quick
def test_empty_rows_and_a_lone_triangle_draw_warnings():
    def notes(A):
        return " ".join(structure_notes(given_system(sp.csr_array(A), None, {})))

    assert notes(laplacian(6)) == ""
    assert "triangle" in notes(sp.tril(laplacian(6)))
    assert "2 empty rows" in notes(sp.block_diag([laplacian(6), sp.csr_array((2, 2))]))


@pytest.mark.parallel([1, 2])
def test_a_named_solver_that_would_fail_on_one_rank_alone_is_not_run():
    frame = normalbench.race(saddle_point(), ["cg-boomeramg", "lu"], **ONCE)
    assert list(frame.status) == ["unsuitable", "converged"]


@pytest.mark.parallel([1])
@pytest.mark.quick
def test_an_error_inside_hypre_does_not_reach_the_next_solver():
    failed = normalbench.race(saddle_point(), {"mine": normalbench.solver_parameters("cg-boomeramg")}, **ONCE)
    assert "HYPRE error" in failed.message[0]
    assert list(normalbench.race(flow(12), ["fgmres-air"], **ONCE).status) == ["converged"]


@pytest.mark.parallel([1])
def test_a_matrix_that_only_seems_definite_gives_no_crash():
    """Only the lowest eigenvalue is negative, and barely so."""
    A = laplacian(60) - 1.0001 * 8 * np.sin(np.pi / 122) ** 2 * sp.eye_array(3600)
    assert "definite" in traits(A)
    status = normalbench.race(A, **ONCE).set_index("solver").status
    assert (status["pardiso-cholesky"], status["ldlt"], "error" in set(status)) == (
        "unsuitable",
        "converged",
        False,
    )


@pytest.mark.parallel([1])
def test_a_programming_error_in_a_picked_solver_is_not_taken_for_a_wrong_pick(monkeypatch):
    monkeypatch.setattr("harness.solvers.ksp.give_fields", None)
    frame = normalbench.race(flow(12), **ONCE).set_index("solver")
    assert (frame.status["lu"], frame.message["lu"].split(":")[0]) == ("error", "TypeError")


@pytest.mark.parallel([1, 2])
def test_tune_and_spectra_take_what_race_takes():
    A, ksp = flow(12), PETSc.KSP().create(COMM)
    ksp.setOperators(given_system(A, None, {}).matrix("matrix"))
    ksp.getPC().setType("jacobi")
    frame = normalbench.tune(ksp, budget=0.3, b=np.ones(144))
    assert (frame.status[0], "current" in set(frame.solver)) == ("converged", True)
    again = normalbench.race(A, {"chosen": frame.options[0]}, b=np.ones(144), repeat=1)
    assert again.iterations[0] == frame.iterations[0]
    found = normalbench.spectra(ksp).set_index("preconditioner").sqrt_kappa
    assert (
        found["cgnr-factored"] < found["cgnr-plain"] == pytest.approx(np.linalg.cond(A.toarray()), rel=1e-3)
    )
    with pytest.raises(normalbench.InputError, match="nullspace"):
        normalbench.tune(A, null_space=None)
