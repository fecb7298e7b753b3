"""The versions of the compiled libraries, and the options that PETSc started with."""

import functools
import os
import re
from pathlib import Path

import petsc4py
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.files import fingerprint
from harness.store.provenance import BUILD

_LIBRARY = re.compile(
    r"lib((cray)?petsc|HYPRE|dmumps|superlu_dist|cholmod|umfpack|(open|flexi)?blas|mkl_rt|blis|lapack|mpi(ch)?\.)"
)
_PACKAGES = ("hypre", "mumps", "suitesparse")


def _header(name: str) -> str:
    config = petsc4py.get_config()
    try:
        return Path(config["PETSC_DIR"], config["PETSC_ARCH"], "include", name).read_text(errors="replace")
    except OSError:
        return ""


def _loaded() -> list[Path]:
    """Return the numerical libraries of this process.

    Wheels such as NumPy's bring some that PETSc never calls.
    """
    mapped = (line.split(maxsplit=5)[5:] for line in Path("/proc/self/maps").read_bytes().splitlines())
    paths = {Path(os.fsdecode(path)) for found in mapped for path in found}
    return [p for p in paths if _LIBRARY.match(p.name) and not p.parent.name.endswith(".libs") and p.exists()]


@functools.cache
def _blas() -> str:
    """A BLAS has no common call for its version, but its file's name usually has it."""
    names = (path.name.removeprefix("lib").removesuffix(".so") for path in _loaded())
    return min((name for name in names if re.search("blas|mkl_rt|blis", name)), default="unknown")


@functools.cache
def _build() -> str:
    """Name the build by its configuration, and by the compiled libraries that this process has loaded.

    Their sizes change with the compiler's flags.
    """
    sizes = sorted((path.name, path.stat().st_size) for path in _loaded())
    configuration = _header("petscconf.h")
    kind = "debugging" if "#define PETSC_USE_DEBUG 1" in configuration else "optimised"
    return f"{kind} {fingerprint([configuration, _header('petscmachineinfo.h'), sizes])[:8]}"


def configured_packages() -> dict[str, str]:
    """Read them from PETSc's generated header, since petsc4py has no call for them."""
    header = _header("petscpkg_version.h")
    pattern = r"#define PETSC_PKG_{}_VERSION_(?:MAJOR|MINOR|SUBMINOR)\s+(\d+)"
    return {
        name: ".".join(re.findall(pattern.format(name.upper()), header)) or "unknown" for name in _PACKAGES
    }


def library_versions() -> dict[str, str]:
    name, release = MPI.get_vendor()
    petsc, mpi = (".".join(map(str, version)) for version in (PETSc.Sys.getVersion(), release))
    return {"petsc": petsc, BUILD: _build(), "mpi": f"{name} {mpi}", "blas": _blas()} | configured_packages()


def ambient_options() -> dict[str, str]:
    """Return the options from PETSC_OPTIONS, PETSC_OPTIONS_YAML, petscrc files and any files they name."""
    options = PETSc.Options().getAll()
    return {name.lower(): str(value or "") for name, value in options.items() if name != "no_signal_handler"}
