"""A solver stack, and whether the libraries that a case needs are installed, told without importing them."""

import importlib.util
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from harness.base.errors import InputError, RunError
from harness.studies.cases import Case, need_firedrake

SOLVER_MODULES = ("mpi4py", "petsc4py", "slepc4py")
HOW_TO_INSTALL = {
    "solvers": "Use ./run in a checkout, which installs them, or create the environment of environment.yml.",
    "firedrake": "Use ./run in a checkout, which installs it, or add Firedrake to this environment. "
    "Matrix files work without it.",
}


@dataclass(frozen=True)
class Stack:
    """A Python that has PETSc and MPI, and the `variables` that it needs. The default is this process's."""

    python: str = sys.executable
    variables: Mapping[str, str] = field(default_factory=dict)

    def worker(self) -> list[str]:
        """-P keeps a folder called `harness` or `spectra` in the working directory from shadowing ours."""
        return [self.python, "-P", "-m", "normalbench.worker"]


def is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def has_64_bit_indices() -> bool:
    """Read it from the configuration of petsc4py's PETSc, since importing that would start MPI."""
    with suppress(ImportError, KeyError, OSError):
        found = importlib.import_module("petsc4py").get_config()
        header = Path(found["PETSC_DIR"], found["PETSC_ARCH"], "include", "petscconf.h")
        return "#define PETSC_USE_64BIT_INDICES" in header.read_text(errors="replace")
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
    install_for(cases)
    if need_firedrake(cases) and not is_installed("firedrake"):
        name = next(case.problem for case in cases if need_firedrake([case]))
        raise InputError(
            f"the problem {name} needs Firedrake, which is not installed. {HOW_TO_INSTALL['firedrake']}"
        )


def lacks_vtk(cases: Sequence[Case]) -> bool:
    """Say whether some function is to be saved for ParaView without VTK, which Firedrake does not install."""
    saving = (case for case in cases if case.save_solution or case.save_vectors)
    return need_firedrake(saving) and not is_installed("vtkmodules")
