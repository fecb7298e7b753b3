import json
import shutil
import subprocess
import sys

import pytest
from support import DATA, call, put, refusal, rows

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("damage", [b"", b"[]", b"\xff\xfe{", b'{"format": 1}', b'{"format": 99}'])
def test_a_damaged_record_is_named_and_the_rest_are_read(damage, tmp_path):
    shutil.copytree(DATA / "format-1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "solves" / "broken.json").write_bytes(damage)
    result = call("export", tmp_path, "--format json")
    assert "broken.json" in result.err
    assert json.loads(result.out) == rows(DATA / "format-1")


def test_a_folder_without_results_is_refused(tmp_path):
    assert "holds no results" in refusal(call("export", tmp_path))


def test_csv_keeps_a_formula_as_text(tmp_path):
    put(tmp_path, "=1+1")
    assert ",'=1+1," in call("export", tmp_path).out


def test_report_export_and_compare_work_without_the_stack(tmp_path):
    folder = str(DATA / "format-1")
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["firedrake", "petsc4py", "slepc4py", "mpi4py"]))
from normalbench.cli import main
assert main(["export", {folder!r}]) == main(["compare", {folder!r}, {folder!r}]) == 0
assert main(["report", {folder!r}, "--out", "report"]) == 0
sys.exit(main(["study", "quick", "--out", "out"]))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert "needs the solver stack" in done.stderr


def test_help_imports_nothing_heavy():
    script = "import sys, normalbench.cli as c; c.build_parser([]); print(*sys.modules)"
    assert not {"pandas", "pydantic", "numpy", "mpi4py"} & set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )
