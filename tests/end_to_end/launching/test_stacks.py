"""`--stack`. The other stack is this same environment, named by its folder. tests/oldest has a real one."""

import sys
from pathlib import Path

import pytest
from support import call, put, refusal, rows, run

from harness.launching.stack import petsc_version
from harness.store.folder import Store
from harness.store.records import Restoration

FOLDER = Path(sys.prefix)


def test_stacks_take_turns_on_matrices_that_were_assembled_once(tmp_path):
    flags = (
        "--problem glazing --mesh 16 --nu 1e-2 --rtol 1e-8 --solver cgnr-gamg fgmres-mg --repeat 3 --ranks 2"
    )
    result = run("sweep", flags, "--stack", petsc_version(), FOLDER, "--out", tmp_path / "both")
    assert result.status == 0, result.err
    assert "The two stacks have the same versions" in result.out
    assert run("sweep", flags, "--out", tmp_path / "plain").status == 0
    plain = {row["solver"]: row["iterations"] for row in rows(tmp_path / "plain")}
    found = {(row["stack"], row["solver"]): row["iterations"] for row in rows(tmp_path / "both")}
    assert found == {(stack, name): plain[name] for stack in (petsc_version(), str(FOLDER)) for name in plain}
    records = Store(tmp_path / "both").records()
    assert len({tuple(record.solve.rounds) for record in records}) == 1
    assert {r.settings["mg_levels_1_pc_type"] for r in records if r.case.solver == "cgnr-gamg"} == {"sor"}
    assert not list((tmp_path / "both" / "running").iterdir())


@pytest.mark.parametrize(
    ("stack", "cause"), [("3.20", "needs 3.21 or newer"), ("absent", "neither a version"), ("/usr", "")]
)
@pytest.mark.quick
def test_a_stack_that_cannot_serve_is_refused(stack, cause, tmp_path):
    assert cause in refusal(
        call("sweep --problem one-dimensional --solver lu --stack", stack, "--out", tmp_path)
    )


def test_stacks_are_refused_under_the_users_own_mpiexec(tmp_path):
    result = run("sweep --stack 3.23 --out", tmp_path, ranks=1)
    assert result.status == 2
    assert "without mpiexec" in result.err


@pytest.mark.quick
def test_the_report_names_the_changed_setting_and_whether_it_is_the_cause(tmp_path):
    for stack, iterations, settings in (
        ("3.21", 19, {"type": "hem"}),
        ("3.23", 21, {"pc_gamg_type": "misk"}),
    ):
        origin = {"stack": stack, "versions": {"petsc": stack}}
        record = put(tmp_path, times=[1.0], origin=origin, result={"iterations": iterations})
        restored = Restoration(stack="3.21", options={"pc_gamg_type": "hem"}, iterations=19)
        Store(tmp_path).put(record.model_copy(update={"settings": settings, "restored": restored}))
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    page = (tmp_path / "index.html").read_text()
    assert "PETSc 3.21 → 3.23" in page
    assert "<code>-pc_gamg_type hem</code> restores 19" in page
    assert "-pc_gamg_type,hem,misk" in (tmp_path / "tables" / "stack-settings-3-21-3-23.csv").read_text()
