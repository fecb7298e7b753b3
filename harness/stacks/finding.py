"""The stacks that `--stack` names: versions of PETSc from conda-forge, and the user's own environments.

Nothing is written into an environment. Our code, and any Python library that it lacks, lie in our cache.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from packaging.version import Version

from harness.base.errors import InputError, RunError
from harness.base.files import cache_folder, fingerprint, writable_folder
from harness.base.output import locked
from harness.base.wording import listed, notice
from harness.launching.stack import (
    SOLVER_MODULES,
    Stack,
    check_petsc_version,
    is_configured,
    is_installed,
    petsc_version,
)
from harness.store.provenance import OUR_ROOT

_VERSION = re.compile(r"\d+\.\d+(\.\d+)?")
_OUR_PACKAGES = ("harness", "normalbench", "reports", "spectra")
# What the ranks import, each with the least version that will do.
_LIBRARIES = {"scipy": (1, 12), "pydantic": (2, 7), "petsctools": (), "h5py": ()}
_PROBE = """
import importlib.metadata, importlib.util, json, sys
def version(name):
    try:
        return importlib.metadata.version(name)
    except Exception:
        return "0"
found = {name: version(name) for name in sys.argv[1:] if importlib.util.find_spec(name)}
config = {}
if "petsc4py" in found:
    import petsc4py
    found["petsc4py"], config = petsc4py.__version__, petsc4py.get_config()
print(json.dumps({"python": sys.version_info[:2], "base": sys.base_prefix, "found": found, "config": config}))
"""
# These describe our own stack.
_UNSET = ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR", "PYTHONHOME", "VIRTUAL_ENV")


def _made_once(folder: Path, make: Callable[[], None]) -> Path:
    """Fill a folder of our cache, under a lock. What an interrupted attempt has left is replaced."""
    done = folder / ".complete"
    if not done.exists():
        with locked(writable_folder(folder.parent) / f"{folder.name}.lock", waits=True):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                make()
                done.touch()
    return folder


def _output_if_it_fails(command: Sequence[str | Path]) -> str:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    return (done.stdout + done.stderr or "no message") if done.returncode else ""


def _install(version: str, folder: Path) -> None:
    if not (manager := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)):
        raise InputError(
            f"PETSc {version} is installed from conda-forge, which needs micromamba, mamba or conda on the "
            "PATH. Install one, or name the folder of an environment that has that version."
        )
    notice(
        f"installing PETSc {version} from conda-forge in {folder}. This happens once, and takes about a "
        "minute."
    )
    series = ".".join(version.split(".")[:2])
    packages = [
        f"petsc={version}.*=real_*",
        f"slepc={series}.*=real_*",
        f"petsc4py={series}",
        f"slepc4py={series}",
    ]
    create = [
        manager,
        "create",
        "--yes",
        "--prefix",
        str(folder),
        "--override-channels",
        "--channel",
        "conda-forge",
    ]
    for mpi in ([os.environ.get("NORMALBENCH_MPI") or "openmpi"], []):  # Our own MPI is only preferred.
        shutil.rmtree(folder, ignore_errors=True)
        if not (said := _output_if_it_fails([*create, *packages, *mpi, "mpi4py", "python>=3.11", "scipy"])):
            return
    shutil.rmtree(folder, ignore_errors=True)
    (log := folder.with_name(f"{folder.name}.log")).write_text(said)
    if re.search(r"does not exist|nothing provides|not available from|not installable|Unsatisfiable", said):
        raise InputError(
            f"conda-forge does not offer PETSc {version} with petsc4py and slepc4py for this machine. "
            f"`{Path(manager).name} search --channel conda-forge slepc4py` lists the versions that it has."
        )
    raise RunError(
        f"PETSc {version} could not be installed: {said.strip().splitlines()[-1]:.200}. See {log}."
    )


def _probed(python: Path, name: str) -> dict[str, Any]:
    modules = [*SOLVER_MODULES, *_LIBRARIES, "numpy", "firedrake"]
    environment = {key: value for key, value in os.environ.items() if key not in _UNSET}
    command = [str(python), "-B", "-c", _PROBE, *modules]
    done = subprocess.run(
        command, cwd=python.parent, env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode or not done.stdout.strip():
        raise InputError(f"the Python of the stack {name} does not run: {done.stderr.strip()[-200:]}")
    about = json.loads(done.stdout.splitlines()[-1])
    if missing := [module for module in SOLVER_MODULES if module not in about["found"]]:
        raise InputError(f"the stack {name} lacks {listed(missing)}")
    check_petsc_version(about["found"]["petsc4py"], f"the stack {name}")
    if about["python"] < [3, 11]:
        raise InputError(
            f"the stack {name} has Python {'.'.join(map(str, about['python']))}, and 3.11 is needed"
        )
    if is_configured(about["config"], "USE_COMPLEX"):
        raise InputError(f"the stack {name} has complex scalars, and only real systems can be solved")
    return about


def _our_code() -> Path:
    """Return a folder with our packages alone, so that nothing else of this environment is imported there."""
    folder = cache_folder() / f"code-{fingerprint(str(OUR_ROOT))}"

    def link() -> None:
        folder.mkdir()
        for name in _OUR_PACKAGES:
            (folder / name).symlink_to(OUR_ROOT / name)

    return _made_once(folder, link)


def _lacking_libraries(python: Path, about: dict[str, Any], name: str) -> list[Path]:
    found = about["found"]
    wanted = [
        library + (f">={'.'.join(map(str, least))}" if least else "")
        for library, least in _LIBRARIES.items()
        if library not in found or Version(found[library]).release < least
    ]
    if not wanted:
        return []
    wanted.append(f"numpy=={found['numpy']}")  # petsc4py was compiled for that one.
    folder = cache_folder() / f"libraries-{fingerprint([about['python'], wanted])}"

    def install() -> None:
        notice(f"installing the Python libraries that the stack {name} lacks in {folder}.")
        pip = [
            "env",
            "PYTHONDONTWRITEBYTECODE=1",
            sys.executable,
            "-m",
            "pip",
            "--python",
            str(python),
            "install",
        ]
        if said := _output_if_it_fails([*pip, "--target", folder, *wanted]):
            raise RunError(f"pip could not install {listed(wanted)}: {said.strip().splitlines()[-1]:.200}")

    return [_made_once(folder, install)]


def _in_folder(folder: Path, name: str) -> Stack:
    if not (python := folder / "bin" / "python").exists():
        raise InputError(
            f"the stack {name!r} is neither a version of PETSc, such as 3.23, nor the folder of an "
            "environment that has bin/python"
        )
    about = _probed(python, name)
    path = [
        _our_code(),
        *_lacking_libraries(python, about, name),
        *filter(None, [os.environ.get("PYTHONPATH")]),
    ]
    config = about["config"]
    petsc = Path(config.get("PETSC_DIR", folder), config.get("PETSC_ARCH", ""))
    places = (folder / "mpi", folder / "bin", petsc / "bin", Path(about["base"], "bin"))
    mpi = next((place for place in places if (place / "mpiexec").exists()), None)
    variables = {
        "PYTHONPATH": os.pathsep.join(map(str, path)),
        "PYTHONPYCACHEPREFIX": str(cache_folder() / "bytecode"),
        "PATH": os.pathsep.join(map(str, filter(None, [mpi, folder / "bin", os.environ.get("PATH")]))),
        # By default, Firedrake keeps its kernels inside the environment.
        "FIREDRAKE_CACHE_DIR": os.environ.get("FIREDRAKE_CACHE_DIR") or str(cache_folder() / "kernels"),
    }
    return Stack(str(python), variables, _UNSET, name, mpi, "firedrake" in about["found"])


def _find(name: str) -> Stack:
    if not _VERSION.fullmatch(name):
        return _in_folder(Path(name).expanduser().absolute(), name)
    check_petsc_version(name, "this stack")
    if Version(petsc_version() or "0").release[: len(wanted := Version(name).release)] == wanted:
        return Stack(name=name, has_firedrake=is_installed("firedrake"))
    folder = cache_folder() / f"petsc-{name}"
    return _in_folder(_made_once(folder, lambda: _install(name, folder)), name)


def find_stacks(names: Sequence[str]) -> list[Stack]:
    """A version that this process has is its own stack. One that is named twice is compared with itself."""
    names = [name.strip() for name in names]
    for name in filter(_VERSION.fullmatch, names):  # Before anything is installed.
        check_petsc_version(name, "this stack")
    seen, found = Counter[str](), []
    for name in names:
        seen[name] += 1
        found.append(replace(_find(name), name=name + (f" ({seen[name]})" if seen[name] > 1 else "")))
    return found
