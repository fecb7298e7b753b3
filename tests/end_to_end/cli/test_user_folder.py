"""Working in a folder that has its own `harness`, `spectra` or `reports`."""

import subprocess
import sys

import pytest
from support import DATA

USE = f"import normalbench; print(len(normalbench.load({str(DATA / 'format-1')!r}).solves))"


@pytest.fixture(params=["{}.py", "{}/__init__.py", "{}/notes.txt"])
def folder(request, tmp_path):
    for name in ("harness", "spectra", "reports"):
        (path := tmp_path / request.param.format(name)).parent.mkdir(exist_ok=True)
        path.write_text("MINE = True")
    return tmp_path


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


def test_a_script_and_the_command_work_there(folder):
    (folder / "script.py").write_text(USE)
    assert python(folder, "script.py").stdout == "3\n"
    assert python(folder, "-m", "normalbench", "compare", *[DATA / "format-1"] * 2).returncode == 0


def test_the_users_own_modules_stay_theirs_or_are_named(tmp_path):
    for name in ("harness", "spectra", "reports"):
        (tmp_path / f"{name}.py").write_text("MINE = True")
    script = f"import reports; {USE}; import spectra; print(reports.MINE, spectra.MINE)"
    assert python(tmp_path, "-c", script).stdout == "3\nTrue True\n"
    assert (
        f"{tmp_path / 'harness.py'} is in the way" in python(tmp_path, "-c", f"import harness; {USE}").stderr
    )
