"""The oldest PETSc that is supported, and one between it and ours. They are installed from conda-forge."""

from collections import defaultdict

import pytest
from support import DATA, ROOT, refusal, rows, run

from harness.launching.stack import OLDEST_PETSC, petsc_version

OLDEST = ".".join(map(str, OLDEST_PETSC))
STACKS = f"--stack {OLDEST} 3.23 {petsc_version()}"


def by_case(folder, kind, column):
    found = defaultdict(dict)
    for row in rows(folder, kind):
        found[row["problem"], row.get("solver") or row["preconditioner"], row["ranks"]][row["stack"]] = row[
            column
        ]
    return found


@pytest.mark.parametrize("problem", [ROOT / "examples" / "convection.mtx", DATA / "format-6" / "recording"])
def test_every_default_solver_runs_on_a_matrix_and_on_a_recording(problem, tmp_path):
    result = run("sweep --problem", problem, "--repeat 1 --ranks 1 2", STACKS, "--out", tmp_path)
    assert result.status == 0, result.err
    statuses = by_case(tmp_path, "solves", "status")
    assert sum(own.get(OLDEST) == "converged" for own in statuses.values()) > 15


@pytest.mark.parametrize("eigensolver", ["auto", "slepc"])
def test_spectra_agree(eigensolver, tmp_path):
    (study := tmp_path / "study.toml").write_text("problems.poisson.wind = [0, 0]")
    flags = "--problem poisson --delta none --mesh 24 --nu 1 --extremes 3 --density --ranks 1 2"
    result = run(
        "spectra",
        study,
        f"{flags} --eigensolver {eigensolver}",
        "--solver cg-icc minres-jacobi gmres-ilu cgnr-exact",
        STACKS,
        "--out",
        tmp_path,
    )
    assert result.status == 0, result.err
    for own in by_case(tmp_path, "spectra", "kappa").values():
        assert list(own.values()) == pytest.approx([own[OLDEST]] * 3, rel=1e-3)


def test_the_manuals_example_finds_the_setting_that_changed(tmp_path):
    result = run(
        "sweep", ROOT / "examples" / "upgrade.toml", f"--repeat 1 --stack {OLDEST} 3.23 --out", tmp_path
    )
    assert "`-pc_gamg_mat_coarsen_type hem` restores" in result.out, result.err


def test_a_solver_that_needs_firedrake_is_unsuitable(tmp_path):
    assert run(f"sweep --mesh 16 --nu 1 --solver fgmres-mg --stack {OLDEST} --out", tmp_path).status == 0
    (row,) = rows(tmp_path)
    assert row["status"] == "unsuitable"
    assert "needs Firedrake" in row["message"]


def test_a_version_that_does_not_exist_is_refused(tmp_path):
    result = run("sweep --stack 3.99 --out", tmp_path)
    assert "does not offer PETSc 3.99" in refusal(result._replace(err=result.err.splitlines()[-1]))
