"""Each diagnosis, on a real solve built to have its cause and on a like one built not to."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import DATA, call, put, rows, run

from harness.store.folder import Store
from harness.studies.problem_specs import GivenProblem
from harness.studies.study import catalogue
from reports.why.diagnoses import diagnose
from reports.why.wins import factors

N = 40
LAPLACIAN = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
SINGULAR_CORNER = LAPLACIAN.copy()
SINGULAR_CORNER[:2, :2] = 1
MATRICES = {
    "laplacian": LAPLACIAN,
    "cyclic": np.roll(np.eye(N), 1, axis=0),
    "skew": np.eye(N, k=1) - np.eye(N, k=-1),
    "corner": SINGULAR_CORNER,
    "hollow": np.diag(np.arange(N) != 5) @ LAPLACIAN,
    "squared": LAPLACIAN @ LAPLACIAN,
    "uneven": np.diag([1, 1e6] * (N // 2)) @ LAPLACIAN,
    "scaled": np.diag([1e12] + [1] * (N - 1)) @ LAPLACIAN,
}
PLAIN, CGNR = 'pc_type = "none"', 'method = "cgnr"\nriesz = "identity"\ng = "surrogate"\n'
WINDY = 'problem = "horizontal"\nmesh = 32\nnu = 1e-4\nmax_it = 4'
# A solver's table, its sweep, and the words of its diagnosis. None is for a solve that converges.
CASES = {
    "short": (
        f"options = {{ {PLAIN}, ksp_gmres_restart = 5 }}",
        'problem = "cyclic"',
        "stagnates.*restart 50, it converged",
    ),
    "long": (f"options = {{ {PLAIN}, ksp_gmres_restart = 50 }}", 'problem = "cyclic"', None),
    "slow": (
        f"options = {{ {PLAIN}, ksp_gmres_restart = 5 }}",
        'problem = "laplacian"\nmax_it = 20',
        "(slowing down|latest rate).*max-it",
    ),
    "cut": (
        f"options = {{ {PLAIN}, ksp_gmres_restart = 50 }}",
        'problem = "cyclic"\nmax_it = 20',
        "No cause.*lu, it converged",
    ),
    "undamped": (f'options = {{ {PLAIN}, ksp_type = "richardson" }}', 'problem = "laplacian"', "it diverged"),
    "damped": (
        'options = { pc_type = "jacobi", ksp_type = "richardson" }',
        'problem = "laplacian"\nmax_it = 50',
        "(slowing down|latest rate).*max-it",
    ),
    "bicg": (f'options = {{ {PLAIN}, ksp_type = "bcgs" }}', 'problem = "skew"', "broke down"),
    "bicg-spd": (
        f'options = {{ {PLAIN}, ksp_type = "bcgs" }}',
        'problem = "laplacian"\nmax_it = 8',
        "(slowing down|latest rate).*max-it",
    ),
    "pivot": ('options = { pc_type = "ilu" }', 'problem = "corner"', "zero pivot"),
    "shifted": (
        'options = { pc_type = "ilu", pc_factor_shift_type = "positive_definite" }',
        'problem = "corner"',
        None,
    ),
    "centred": ('base = "gmres-ilu"', f'{WINDY}\ndelta = "none"', "ILU is unstable"),
    "stretched": (
        'options = { pc_type = "jacobi", ksp_gmres_restart = 2 }',
        'problem = "uneven"',
        "stagnates",
    ),
    "upwinded": ('base = "gmres-ilu"', WINDY, "(slowing down|latest rate).*max-it"),
    "one-way": (
        CGNR + 'options = { pc_type = "sor", pc_sor_local_forward = true }',
        'problem = "normal"\nmax_it = 30',
        "not symmetric",
    ),
    "both-ways": (
        CGNR + 'options = { pc_type = "sor" }',
        'problem = "normal"\nmax_it = 12',
        "(slowing down|latest rate).*max-it",
    ),
    # Over-relaxed Jacobi is symmetric, but an even number of its steps is not positive.
    "negative": (
        CGNR + 'options = { pc_type = "ksp", pc_use_amat = false, ksp_ksp_type = "richardson", '
        'ksp_ksp_max_it = 2, ksp_pc_type = "jacobi" }',
        'problem = "normal"',
        "is indefinite",
    ),
    "greedy": ('base = "lu"', 'problem = "laplacian"\nrtol = 1e-17', "below what rounding allows"),
    "modest": ('base = "lu"', 'problem = "laplacian"\nrtol = 1e-11', None),
    "fooled": (f"options = {{ {PLAIN} }}", 'problem = "scaled"', "badly scaled"),
    "once": (
        'options = { ksp_type = "preonly", pc_type = "sor" }',
        'problem = "laplacian"',
        "not an exact.*gmres, it conv",
    ),
    "varying": (
        'options = { ksp_gmres_restart = 50, pc_type = "ksp", ksp_ksp_max_it = 3, ksp_pc_type = "none" }',
        'problem = "laplacian"\nmax_it = 100',
        "not linear.*fgmres, it converged",
    ),
    "loose": (f"options = {{ {PLAIN} }}", 'problem = "laplacian"\nrtol = 0.09', "too loose.*it converged"),
    "hollow": ('base = "lu"', 'problem = "hollow"', None),
    "air": ('base = "fgmres-air-hypre"', 'problem = "horizontal"\nmesh = 12\nnu = 0.1', None),
    "no-transpose": (
        'options = { pc_type = "sor", pc_sor_omega = 1.2 }',
        'problem = "horizontal"\nmesh = 12\nnu = 0.1',
        None,
    ),
    "sweeps": ('base = "gmres-ilu"', 'problem = "horizontal"\nmesh = 12\nnu = 0.1', None),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("why")
    scipy.io.mmwrite(folder / "e.mtx", np.eye(N)[:, :1])
    lines = []
    for name, matrix in MATRICES.items():
        scipy.io.mmwrite(folder / f"{name}.mtx", scipy.sparse.coo_array(matrix))
        lines += [f"[problems.{name}]", f'matrix = "{name}.mtx"', *['rhs = "e.mtx"'] * (name != "scaled")]
    lines += ["[problems.normal]", 'matrix = "laplacian.mtx"', 'rhs = "e.mtx"', 'surrogate = "squared.mtx"']
    for name, (solver, sweep, _) in CASES.items():
        lines += [
            f"[solvers.{name}]",
            solver,
            "[[sweep]]",
            f'solver = "{name}"',
            sweep,
            *["rtol = 1e-8"] * ("rtol" not in sweep),
        ]
    (folder / "study.toml").write_text("\n".join(lines))
    result = run("sweep", folder / "study.toml", "--repeat 1 --out", folder)
    assert result.status == 0, result.err
    return folder


@pytest.fixture(scope="module")
def said(folder):
    result = run("explain --measure --max-unknowns 200", folder)
    assert result.status == 0, result.err
    return result.out


@pytest.mark.parametrize("name", CASES)
def test_diagnosis(name, said):
    lines = [line for line in said.splitlines() if line.startswith(f"  {name} failed")]
    assert [bool(re.search(CASES[name][2], line)) for line in lines] == [True] * bool(CASES[name][2]), lines


def test_advice_is_marked_as_untried_and_never_names_an_lu_that_has_failed(tmp_path):
    put(tmp_path, "mine", status="not-converged")
    assert re.search("Untried.* lu", call("explain", tmp_path).out)
    put(tmp_path, "lu", status="not-converged", solver_spec=catalogue().solvers["lu"])
    assert "solver lu" not in call("explain", tmp_path).out


def test_the_matrix_is_described_by_its_true_figures(folder, said):
    facts = {record.case.solver: record.matrix for record in Store(folder).records(("solves",))}
    assert (facts["slow"].asymmetry, facts["slow"].dominant, facts["slow"].entries) == (0, 1, 3 * N - 2)
    assert (facts["bicg"].asymmetry, facts["bicg"].dominant, facts["bicg"].zero_diagonals) == (
        pytest.approx(1),
        0,
        N,
    )
    assert facts["centred"].peclet == pytest.approx(2**0.5 / 32 / 2e-4)
    assert (
        said.count("It is badly scaled"),
        said.count("the wind dominates"),
        said.count("diffusion dominates"),
    ) == (2, 2, 1)


def test_gmres_has_a_bound_only_where_its_field_of_values_leaves_out_zero(folder, said):
    found = {row["solver"]: row for row in rows(folder, "gmres")}
    assert (found["short"]["factor"], found["short"]["field_left"]) == (None, pytest.approx(-1))
    assert found["slow"]["field_left"] == pytest.approx(np.linalg.eigvalsh(LAPLACIAN)[0])
    assert 0 < found["air"]["factor"] < 1
    assert "no bound follows" in next(line for line in said.splitlines() if "For short," in line)
    assert "needs at most" in next(line for line in said.splitlines() if "For air," in line)


def test_the_factors_multiply_to_the_ratio_and_name_only_what_differs():
    def solver(setup_s, iterations, each_s):
        return SimpleNamespace(setup_s=setup_s, iterations=iterations, solve_s=iterations * each_s)

    base = solver(1, 10, 0.1)
    assert factors(base, solver(3, 10, 0.1)) == pytest.approx((2, 1, 1))
    assert factors(base, solver(1, 30, 0.1)) == pytest.approx((1, 2, 1))
    assert factors(base, solver(1, 10, 0.3)) == pytest.approx((1, 1, 2))
    assert math.prod(factors(base, solver(0.2, 70, 0.04))) == pytest.approx(1.5)


def test_a_win_is_explained_after_the_answer(tmp_path):
    put(tmp_path, "<a>", times=[1] * 3, result={"iterations": 5})
    put(tmp_path, "b", times=[4] * 3, result={"iterations": 20})
    sentence = "is 4 times as fast as b, mostly because it needs fewer iterations"
    assert f"<a> {sentence}" in call("explain", tmp_path).out
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    page = (tmp_path / "index.html").read_text()
    assert page.index('id="the-answer"') < page.index('id="why"') < page.index(f"&lt;a&gt; {sentence}")


@pytest.mark.parametrize("old", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)
def test_every_format_can_be_explained(old):
    result = call("explain", old)
    assert (result.status, "per iteration" in result.out) == (0, True)
    assert not any(
        diagnose(record) for record in Store(old).records(("solves",)) if record.status == "converged"
    )


def test_an_indefinite_g_is_diagnosed_by_spectra(tmp_path):
    """Two sweeps of over-relaxed Jacobi give a symmetric G⁻¹ with eigenvalues of both signs."""
    smoother = "ksp_type = 'richardson', ksp_max_it = 1, ksp_richardson_scale = 1.9, pc_type = 'jacobi'"
    options = f"options = {{ pc_type = 'gamg', pc_use_amat = false, mg_levels = {{ {smoother} }} }}"
    grid = "[[spectra]]\npreconditioner = 'g'\nmesh = 14\nnu = 1"
    (study := tmp_path / "s.toml").write_text(f"[preconditioners.g]\n{CGNR}{options}\n{grid}")
    result = run("spectra", study, "--out", tmp_path)
    (row,) = rows(tmp_path, "spectra")
    assert (result.status, row["status"], "not positive definite" in row["message"]) == (
        0,
        "not-converged",
        True,
    )


def test_measuring_names_the_real_reason_for_leaving_a_solve_out(tmp_path):
    given = GivenProblem(content="", rows=9)
    put(tmp_path / "given", "mine", status="not-converged", problem_spec=given)
    put(tmp_path / "large", "mine", status="not-converged")
    for name, most, causes in (("given", 1e9, (True, False)), ("large", 2, (False, True))):
        said = call(f"explain --measure --max-unknowns {most}", tmp_path / name).err
        assert ("`race`" in said, "--max-unknowns" in said) == causes
