"""The versions of the compiled libraries, and the options that PETSc started with."""

import re
from pathlib import Path

import petsc4py
from mpi4py import MPI
from petsc4py import PETSc

_PACKAGES = ("hypre", "mumps", "suitesparse")


def configured_packages() -> dict[str, str]:
    """Read them from PETSc's generated header, since petsc4py has no call for them."""
    config = petsc4py.get_config()
    try:
        header = Path(config["PETSC_DIR"], config["PETSC_ARCH"], "include", "petscpkg_version.h").read_text()
    except OSError:
        header = ""
    pattern = r"#define PETSC_PKG_{}_VERSION_(?:MAJOR|MINOR|SUBMINOR)\s+(\d+)"
    return {
        name: ".".join(re.findall(pattern.format(name.upper()), header)) or "unknown" for name in _PACKAGES
    }


def library_versions() -> dict[str, str]:
    name, release = MPI.get_vendor()
    petsc, mpi = (".".join(map(str, version)) for version in (PETSc.Sys.getVersion(), release))
    return {"petsc": petsc, "mpi": f"{name} {mpi}"} | configured_packages()


def ambient_options() -> dict[str, str]:
    """Return the options from PETSC_OPTIONS, PETSC_OPTIONS_YAML, petscrc files and any files they name."""
    options = PETSc.Options().getAll()
    return {name.lower(): str(value or "") for name, value in options.items() if name != "no_signal_handler"}
