"""A program's files, launcher and threads are its own, whatever `tune`, `record` and `apply` do with it."""

import os
import sys
from pathlib import Path

import pytest
from programs import PROGRAMS, compiled, plain, program
from support import ROOT, run

from normalbench.programs.choices import read_choices
from normalbench.programs.environment import for_the_program
from normalbench.programs.private_files import has_changes, private_settings

FILES = "history state checkpoint untouched long target results/a results/b/c renamed/inside tree/a/old"


def prepared(top):
    for name in (*FILES.split(), "../elsewhere/absolute", "script"):
        (path := top / "work" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("#!/bin/sh\necho run" if name == "script" else f"old {name}")
    (top / "work/link").symlink_to("target")
    (top / "work/linked").symlink_to("../elsewhere")
    return top / "work"


def states(top):
    found = {path: path.lstat() for path in top.rglob("*")}
    return {path: (each.st_ino, each.st_mode, each.st_size, each.st_ctime_ns) for path, each in found.items()}


def in_private(copy, *command):
    copy.mkdir()
    settings = private_settings(copy, copy.with_name("log"), os.environ)
    return plain(*command, **program(*command).environment_with(settings))


@pytest.mark.quick
def test_a_private_run_sees_what_a_real_one_does_and_changes_nothing(tmp_path, monkeypatch):
    command = [sys.executable, PROGRAMS / "files.py"]
    monkeypatch.chdir(prepared(tmp_path / "real"))
    real = plain(*command)
    assert real.status == 3, real.err
    monkeypatch.chdir(prepared(tmp_path / "private"))
    before = states(tmp_path / "private")
    private = in_private(tmp_path / "copy", *command)
    assert private.out.splitlines() == real.out.splitlines()
    assert (private.status, private.err) == (3, real.err)
    assert states(tmp_path / "private") == before


@pytest.mark.parametrize(
    ("line", "changes"),
    [
        ("cat state", False),
        ("rm $(mktemp -p .)", False),
        ("rm state", True),
        ("touch new", True),
        (": >state", True),
    ],
)
def test_a_run_is_known_to_write_files_or_not(tmp_path, monkeypatch, line, changes):
    monkeypatch.chdir(prepared(tmp_path / "top"))
    assert in_private(tmp_path / "copy", "sh", "-c", line).status == 0
    assert has_changes(tmp_path / "copy") == changes


def test_the_ranks_of_a_private_run_write_to_one_file(tmp_path, monkeypatch):
    monkeypatch.chdir(prepared(tmp_path / "top"))
    script = (
        "from mpi4py import MPI; world = MPI.COMM_WORLD; "
        "file = MPI.File.Open(world, 'state', MPI.MODE_RDWR); "
        "file.Write_at(world.rank, b'%d' % world.rank); file.Close(); world.Barrier(); "
        "world.rank or print(open('state').read())"
    )
    assert (
        in_private(tmp_path / "copy", "mpiexec", "-n", 3, sys.executable, "-c", script).out == "012 state\n"
    )
    assert Path("state").read_text() == "old state"


def test_a_private_run_finds_libraries_by_its_own_run_path(tmp_path):
    (source := tmp_path / "a.c").write_text(
        '#include <dlfcn.h>\nint main(void) { return !dlopen("own.so", 1); }'
    )
    assert plain("cc", source, "-shared", "-o", tmp_path / "own.so").status == 0
    assert plain("cc", source, "-o", tmp_path / "a", f"-Wl,--enable-new-dtags,-rpath,{tmp_path}").status == 0
    assert in_private(tmp_path / "copy", tmp_path / "a").status == 0


@pytest.fixture(scope="module")
def heat(tmp_path_factory):
    return compiled("heat.c", tmp_path_factory.mktemp("programs") / "heat")


def test_after_tune_the_files_are_as_after_one_run(heat, tmp_path):
    """The script would refuse to run a second time."""
    script = Path('mkdir results && "$0" -n 100 -steps 6 -slow 1 >>history')
    (tmp_path / "history").write_text("mine\n")
    result = run("tune --budget 1 --family direct --out tuned -- sh -c", script, heat, cwd=tmp_path)
    assert result.status == 0, result.err
    assert read_choices(tmp_path / "tuned").solvers, result.out
    assert (tmp_path / "history").read_text() == "mine\n" + plain(
        heat, "-n", 100, "-steps", 6, "-slow", 1
    ).out


@pytest.fixture
def started(tmp_path):
    """What `./run` gives normalbench, for a user with an `mpiexec` and a Python without PETSc."""
    users = tmp_path / "bin"
    users.mkdir()
    (users / "mpiexec").write_text("#!/bin/sh")
    (users / "python").write_text(f'#!/bin/sh\nexec {sys.executable} -S "$@"')
    for path in users.iterdir():
        path.chmod(0o755)
    noted = {"NAMES": "PATH HOME", "PATH": f"{users}:/usr/bin:/bin", "VIRTUAL_ENV": ""}
    ours = {"OMPI_MCA_x": "1", "VIRTUAL_ENV": sys.prefix}
    return os.environ | ours | {f"NORMALBENCH_USER_{name}": value for name, value in noted.items()}


def test_only_a_program_on_our_petsc_gets_our_launcher_and_our_python(started, heat, tmp_path):
    def gets_ours(*command):
        found = for_the_program(list(map(str, command)), started)
        assert found["PATH"].startswith(str(tmp_path)) != ("OMPI_MCA_x" in found)
        return found["PATH"] == os.environ["PATH"]

    assert gets_ours("mpiexec", "-n", 2, heat)
    assert gets_ours("mpiexec", "-n", 2, sys.executable, "a.py")
    assert gets_ours("python", ROOT / "examples/plume.py")
    assert not gets_ours("mpiexec", "-n", 2, "/bin/true")
    assert not gets_ours("mpiexec", "-n", 2, tmp_path / "bin/python", "a.py")
    (tmp_path / "petsc4py.py").touch()
    (tmp_path / "own.py").write_text("import petsc4py")
    assert not gets_ours("mpiexec", "-n", 2, "python", tmp_path / "own.py")


def test_the_entry_script_gives_a_program_the_users_own_threads(tmp_path, monkeypatch):
    (tmp_path / "tuned.json").write_text('{"format": 3, "verdict": "None.", "solvers": []}')
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    result = plain(ROOT / "run", "apply", tmp_path, "--", "env", OPENBLAS_NUM_THREADS="5")
    assert "OPENBLAS_NUM_THREADS=5" in result.out.splitlines()
    assert "OMP_NUM_THREADS" not in result.out
    assert "NORMALBENCH_USER" not in result.out
