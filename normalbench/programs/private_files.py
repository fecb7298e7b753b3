"""Giving a run of a program a private copy of the files that it changes. private/places.h says how."""

import glob
import os
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

_STAND_IN = "/.normalbench-real/"
# Devices, and what a rank shares with processes that we do not start, such as Slurm's.
_OF_THE_SYSTEM = ("/dev", "/proc", "/sys", "/var/spool")
# In the temporary folder: the sockets and shared memory of MPI and of Python, and Firedrake's compiler.
_TEMPORARY = ("ompi.*", "openmpi-*", "prte*.*", "pmix*", "spmix*", "pymp-*", "pyop2-*")
# Without the code that earlier runs have compiled, each run would compile it again.
_COMPILED = ("*/__pycache__", "*/.cache/pyop2", "*/.cache/tsfc")
_CACHE_VARIABLES = ("FIREDRAKE_CACHE_DIR", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")


def _exactly(folder: str | Path) -> str:
    return glob.escape(os.path.realpath(folder)).replace("\\", "[\\\\]").replace("\n", "?")


def _shared_patterns(environment: Mapping[str, str]) -> Iterator[str]:
    yield from (*_OF_THE_SYSTEM, *_COMPILED)
    for folder in {"/tmp", environment.get("TMPDIR") or "/tmp"}:
        yield from (f"{_exactly(folder)}/{name}" for name in _TEMPORARY)
    yield _exactly(environment.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    yield from (_exactly(environment[name]) for name in _CACHE_VARIABLES if environment.get(name))


def private_settings(folder: Path, log: Path, environment: Mapping[str, str]) -> dict[str, str]:
    """Return the settings for a run whose copy is in this empty folder. Its `log` is written for real."""
    around = [str(each) for each in (Path.cwd(), *Path.cwd().parents)]
    shared = [
        pattern
        for pattern in _shared_patterns(environment)
        if not any(fnmatchcase(path, pattern) for path in around)  # The working folder is always private.
    ]
    return {"private": str(folder.resolve()), "shared": "\n".join([*shared, _exactly(log)])}


def has_changes(folder: Path) -> bool:
    """Say whether the run would have changed the user's files. A temporary file that is gone is no change."""

    def is_changed(double: Path) -> bool:
        return not double.is_dir() or not all(
            entry.is_symlink() and str(entry.readlink()).startswith(_STAND_IN) for entry in double.iterdir()
        )

    return (folder / "removed").exists() or any(map(is_changed, folder.glob("[0-9a-f]" * 16 + "/double")))
