"""Forms, arguments, tall matrices and the inf-sup test, from the command line."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import ROOT, call, refusal, rows, run

from normalbench.commits.requests import Target
from normalbench.commits.todays_cases import pieces, todays_study

LINE = scipy.sparse.diags_array([-1.5, 2.0, -0.5], offsets=[-1, 0, 1], shape=(12, 12))
STUDY = """
[problems.grid]
matrix = "A.mtx"
riesz = "K.mtx"
surrogate = "K.mtx"
forms.lumped = "D.mtx"

[solvers.sor]
arguments = { omega = 1.0 }
options = { ksp_type = "gmres", pc_type = "sor", pc_sor_omega = "{omega}" }

[solvers.lumped]
base = "cgnr-exact"
riesz_form = "lumped"

[solvers.jacobi]
base = "cgnr-exact"
options.riesz_pc_type = "jacobi"

[solvers.loose]
base = "cgnr-exact"
riesz = "cg"
options = { riesz_ksp_rtol = 0.3, riesz_pc_type = "none" }

[[sweep]]
problem = "grid"
solver = ["sor", "lumped", "loose"]
argument.omega = [0.5, 1.2]
max_it = 200
repeat = 1

[[spectra]]
problem = "grid"
solver = ["lumped", "jacobi"]
"""


@pytest.fixture
def study(tmp_path):
    A = scipy.sparse.kronsum(LINE, LINE)
    for name, matrix in {"A": A, "K": (A + A.T) / 2, "D": scipy.sparse.eye_array(144) * 4}.items():
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", matrix)
    (path := tmp_path / "study.toml").write_text(STUDY)
    return path


def test_arguments_are_swept_and_captions_and_diagnoses_name_what_ran(study, tmp_path):
    out = tmp_path / "out"
    assert run("study", study, "--out", out).status == 0
    swept = {row["omega"]: row for row in rows(out) if row["solver"] == "sor"}
    assert {omega: row["options"]["pc_sor_omega"] for omega, row in swept.items()} == {0.5: "0.5", 1.2: "1.2"}
    assert swept[0.5]["iterations"] > swept[1.2]["iterations"]
    assert {row["version"] for row in swept.values()} == {1}
    assert sum(row["slowdown"] == 1 for row in rows(out)) == 1
    table = call("table", out, "--rows omega --columns problem --cell {iterations} --where solver=sor").out
    assert re.search(rf"0\.5 .* {swept[0.5]['iterations']} ", table)
    said = " ".join(call("explain", out).out.split())
    assert "sor (omega = 1.2)" in said
    assert "loose failed because its T, which is CG with no preconditioner, is not linear" in said
    assert "riesz_ksp_rtol = 0.3" in said
    captions = "".join(path.read_text() for path in (out / "tables").glob("kappa*.md"))
    assert "T: pc_type jacobi" in captions.replace("\\", "")
    assert "on the form lumped" in captions

    assert run("sweep", study, "--argument omega=1.5 --solver sor --out", out).status == 0
    assert {row["omega"] for row in rows(out) if row["solver"] == "sor"} == {0.5, 1.2, 1.5}
    assert call("bundle", out, "--out", tmp_path / "bundle.zip").status == 0
    assert run("reproduce", tmp_path / "bundle.zip", "--out", tmp_path / "again").status == 0


def test_arguments_that_fit_nothing_or_two_things_are_refused(study, tmp_path):
    assert "Did you mean" in refusal(call("sweep", study, "--argument omga=1 --dry-run"))
    study.write_text(STUDY.replace("{omega}", "{omeg}"))
    assert "{omeg}" in refusal(call("sweep", study, "--dry-run"))
    study.write_text(
        STUDY.replace("omega}", "k}")
        .replace("omega = 1.0", "k = 1.0")
        .replace("argument.omega", "argument.k")
    )
    assert "Rename the argument" in refusal(
        call("sweep", study, "--problem helmholtz --solver sor --dry-run")
    )


def test_a_preconditioner_that_imports_the_problems_file_shares_its_data(tmp_path):
    (tmp_path / "pde.py").write_text(
        "import firedrake as fd, normalbench\n"
        "SHARED = {}\n"
        "def pde(n, comm):\n"
        "    V = fd.FunctionSpace(fd.UnitIntervalMesh(n, comm=comm), 'CG', 1)\n"
        "    u, v, SHARED['n'] = fd.TrialFunction(V), fd.TestFunction(V), n\n"
        "    return normalbench.Problem(u * v * fd.dx, v * fd.dx)\n"
    )
    (tmp_path / "scale.py").write_text(
        "from pde import SHARED\n"
        "class Scale:\n    def apply(self, pc, x, y):\n        y.axpby(SHARED['n'], 0, x)\n"
    )
    (tmp_path / "study.toml").write_text(
        '[solvers.own]\noptions = { pc_type = "python", pc_python_type = "scale.Scale" }\n'
        '[[sweep]]\nproblem = "pde.py:pde"\nsolver = "own"\nmesh = 6\nrepeat = 1\n'
    )
    assert run("sweep study.toml --out out", cwd=tmp_path).status == 0
    assert rows(tmp_path / "out")[0]["status"] == "converged"


@pytest.mark.usefixtures("one_core")
def test_a_tall_matrix_in_a_file_is_solved_and_a_wide_one_only_analysed(tmp_path):
    A = scipy.sparse.vstack([scipy.sparse.kronsum(LINE, LINE), scipy.sparse.eye_array(144)])
    scipy.io.mmwrite(tmp_path / "tall.mtx", A)
    scipy.io.mmwrite(tmp_path / "tall_b.mtx", np.cos(np.arange(288))[:, None])
    scipy.sparse.save_npz(tmp_path / "wide.npz", A.T.tocsr())
    out = tmp_path / "out"
    result = run("sweep --repeat 1 --ranks 1 2 --problem", tmp_path, "--out", out)
    assert result.status == 0, result.err
    assert "the matrix is wide" in result.err
    assert {(row["problem"], row["status"], row["dofs"]) for row in rows(out)} == {
        ("tall.mtx", "converged", 144)
    }
    assert max(row["error"] for row in rows(out)) < 1e-6
    result = run("sweep --problem", tmp_path / "wide.npz", "--out", out)
    assert (result.status, "144 equations for 288 unknowns" in result.err) == (2, True)
    assert (
        run(
            "spectra --solver cgnr-plain --problem",
            tmp_path / "wide.npz",
            tmp_path / "tall.mtx",
            "--out",
            out,
        ).status
        == 0
    )
    tall, wide = rows(out, "spectra")
    assert (tall["nullity"], wide["nullity"]) == (0, 144)
    assert tall["kappa"] == pytest.approx(wide["kappa"], rel=1e-3)
    assert call("report", out, "--out", out).status == 0
    assert "DAᵀT(b − Ax)" in (out / "index.html").read_text()


def test_the_inf_sup_test_of_the_example_tells_stable_pairs_from_the_others(tmp_path):
    flags = "--solver inf-sup --mesh 4 8 16 --param degree=1 2 pressure_degree=0 1"
    result = run("spectra --problem", f"{ROOT}/examples/inf_sup.py:stokes", flags, "--out", tmp_path)
    assert result.status == 0, result.err
    found = {(row["degree"], row["pressure_degree"], row["mesh"]): row for row in rows(tmp_path, "spectra")}
    for pair, constants, nullity in (
        ((2, 1), (0.36768, 0.36619, 0.36557), 1),
        ((2, 0), (0.53883, 0.50765, 0.48758), 1),
        ((1, 1), (0.10054, 0.07167, 0.04045), 8),
    ):
        assert [found[*pair, n]["inf_sup"] for n in (4, 8, 16)] == pytest.approx(constants, rel=5e-4)
        assert {found[*pair, n]["nullity"] for n in (4, 8, 16)} == {nullity}
    verdicts = re.findall(
        r"degree = (\d), pressure_degree = (\d).*the pair is (not stable|stable)", result.out
    )
    assert sorted(verdicts) == [
        ("1", "0", "not stable"),
        ("1", "1", "not stable"),
        ("2", "0", "stable"),
        ("2", "1", "stable"),
    ]
    assert "7 spurious zero modes" in result.out
    assert found[1, 1, 8]["vectors"] == ["lowest_1", "highest_1", "spurious"]
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    assert "the test space sees least" in (tmp_path / "index.html").read_text()


def test_the_manuals_three_steps_run_as_they_stand(tmp_path):
    page = (ROOT / "docs" / "own-pde.md").read_text()
    for language, name in (("python", "magnetic.py"), ("toml", "magnetic.toml")):
        (tmp_path / name).write_text(re.search(rf"```{language}\n(.*?)```", page, re.S)[1])
    result = run("study magnetic.toml --max-mesh 16 --out out", cwd=tmp_path)
    assert result.status == 0, result.err
    assert "never used" not in result.err
    assert {row["status"] for kind in ("solves", "spectra") for row in rows(tmp_path / "out", kind)} == {
        "converged"
    }


def test_asv_files_only_swept_arguments_in_the_names_of_cases(study):
    target = Target(study=study.name)
    names = [
        name
        for piece in pieces(todays_study(study.parent, target), study.parent, target)
        for name in piece.names
    ]
    assert [case for solver, case in names if solver == "sor"] == [
        f"grid rtol=1e-08 ranks=1 omega={omega}" for omega in (0.5, 1.2)
    ]
    study.write_text(STUDY.replace("argument.omega = [0.5, 1.2]", ""))
    assert "omega" not in str(
        [piece.names for piece in pieces(todays_study(study.parent, target), study.parent, target)]
    )
