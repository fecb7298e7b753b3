"""A solver stack, and whether the libraries that a case needs are installed, told without importing them."""

import importlib.util
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from packaging.version import Version

from harness.base.errors import InputError, RunError
from harness.studies.cases import Case, need_firedrake

OLDEST_PETSC = (3, 21)
SOLVER_MODULES = ("mpi4py", "petsc4py", "slepc4py")
HOW_TO_INSTALL = {
    "solvers": "Use ./run in a checkout, which installs them, or create the environment of environment.yml.",
    "firedrake": "Use ./run in a checkout, which installs it, or add Firedrake to this environment. "
    "Matrix files work without it.",
}


@dataclass(frozen=True)
class Stack:
    """A Python that has PETSc and MPI. The default is this process's.

    Another needs its `variables`, and must not see those that are `unset`. `mpi` is the folder of its
    mpiexec.
    """

    python: str = sys.executable
    variables: Mapping[str, str] = field(default_factory=dict)
    unset: Sequence[str] = ()
    name: str = ""
    mpi: Path | None = None
    has_firedrake: bool = False

    @property
    def is_ours(self) -> bool:
        return not self.variables

    def worker(self) -> list[str]:
        """-P keeps a folder called `harness` or `spectra` in the working directory from shadowing ours.

        The variables are in the command, because a launcher may not pass them on to other nodes.
        """
        settings = [*(f"--unset={name}" for name in self.unset), *map("=".join, self.variables.items())]
        return [
            *(["env", *settings] if settings else []),
            self.python,
            "-P",
            "-m",
            "normalbench.running.worker",
        ]


def petsc_version() -> str | None:
    """Importing petsc4py alone starts neither PETSc nor MPI."""
    return importlib.import_module("petsc4py").__version__ if is_installed("petsc4py") else None


def check_petsc_version(version: str, whose: str) -> None:
    if Version(version).release < OLDEST_PETSC:
        oldest = ".".join(map(str, OLDEST_PETSC))
        raise InputError(f"{whose} has PETSc {version}, and normalbench needs {oldest} or newer")


def is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def is_configured(config: Mapping[str, str], feature: str) -> bool:
    """Say whether PETSc's header defines a feature. `config` is from `petsc4py.get_config`."""
    header = Path(config.get("PETSC_DIR", ""), config.get("PETSC_ARCH", ""), "include", "petscconf.h")
    return header.exists() and f"#define PETSC_{feature}" in header.read_text(errors="replace")


def has_64_bit_indices() -> bool:
    """Read it from the configuration of petsc4py's PETSc, since importing that would start MPI."""
    with suppress(ImportError):
        return is_configured(importlib.import_module("petsc4py").get_config(), "USE_64BIT_INDICES")
    return False


def _install(module: str, part: str) -> bool:
    """Say whether a module is there. If `./run` started this process, it first installs the missing part."""
    if not is_installed(module) and (installer := os.environ.get("NORMALBENCH_INSTALLER")):
        if subprocess.run([installer, "install", part], stdin=subprocess.DEVNULL).returncode:
            raise RunError(f"nothing was measured, because {part} could not be installed.")
        importlib.invalidate_caches()
    return is_installed(module)


def install_for(cases: Sequence[Case]) -> None:
    """Install the optional parts that these cases use, where `./run` can."""
    if need_firedrake(cases) and _install("firedrake", "firedrake") and lacks_vtk(cases):
        _install("vtkmodules", "paraview")


def require(cases: Sequence[Case]) -> None:
    """Refuse to go on without the libraries that these cases need."""
    if missing := [name for name in SOLVER_MODULES if not is_installed(name)]:
        raise InputError(
            f"this command needs the solver stack, and these packages are missing: {', '.join(missing)}. "
            + HOW_TO_INSTALL["solvers"]
        )
    check_petsc_version(petsc_version() or "", "this environment")
    install_for(cases)
    if need_firedrake(cases) and not is_installed("firedrake"):
        name = next(case.problem for case in cases if need_firedrake([case]))
        raise InputError(
            f"the problem {name} needs Firedrake, which is not installed. {HOW_TO_INSTALL['firedrake']}"
        )


def lacks_vtk(cases: Sequence[Case]) -> bool:
    """Say whether some function is to be saved for ParaView without VTK, which Firedrake does not install."""
    saving = (case for case in cases if case.saves_functions)
    return need_firedrake(saving) and not is_installed("vtkmodules")
