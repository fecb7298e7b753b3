"""Compiling and running the small programs of tests/data/programs, with and without the preloaded library."""

import functools
import os
import subprocess
from pathlib import Path

import petsc4py
from support import DATA, Result

from normalbench.programs.choices import Choice, Choices, for_the_library, write_choices
from normalbench.programs.running import Program

PROGRAMS = DATA / "programs"
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "ksp_rtol": "1e-8"}


def petsc_flags():
    config = petsc4py.get_config()
    roots = Path(config["PETSC_DIR"]), Path(config["PETSC_DIR"], config["PETSC_ARCH"])
    paths = [*(f"-I{root}/include" for root in roots), f"-L{roots[1]}/lib", f"-Wl,-rpath,{roots[1]}/lib"]
    return [*paths, "-lpetsc"]


def compiled(source, path, *flags):
    subprocess.run(["mpicc", PROGRAMS / source, "-o", path, *flags, *petsc_flags()], check=True)
    return path


def plain(*command, **environment):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=os.environ | environment, timeout=200
    )
    return Result(done.returncode, done.stdout, done.stderr)


@functools.cache
def _sanitizers():
    """One run of the tests has them in CC. The program then needs their runtime too."""
    if "-fsanitize" not in os.environ.get("CC", ""):
        return {}
    runtime = plain(os.environ["CC"].split()[0], "-print-file-name=libasan.so").out.strip()
    return {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "verify_asan_link_order=0:detect_leaks=0"}


def program(*command):
    return Program(list(map(str, command)), os.environ | _sanitizers())


def preloaded(*command, choices=(), ranks=1, **settings):
    """Run the command as `apply` would, or with `log` and `disk_limit` as `record` would."""
    settings = {name: str(value) for name, value in settings.items()} | for_the_library(choices)
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    return plain(*launcher, *command, **program(*command).environment_with(settings))


def choice(key, options, name=None):
    return Choice(name=name or key, key=key, own_rtol=1e-8, options=options)


def chosen(folder, options):
    """Write a tuned.json. `options` are by the solvers' keys."""
    write_choices(folder, Choices(verdict="", solvers=[choice(*item) for item in options.items()]))


def numbers(result):
    return [float(word) for word in result.out.splitlines()[0].split()]
