"""The environment of the command after `--`. It is the user's own, unless the program needs our stack.

`./run` puts our `python` and `mpiexec` first on the PATH, and sets variables for our MPI. It notes in
NORMALBENCH_USER_* what the user had before.
"""

import ast
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_NOTED = "NORMALBENCH_USER_"
_OF_OPEN_MPI = ("OMPI_", "PRTE_")
_LACKING = """\
import importlib.util, sys
sys.path[0] = sys.argv[1]
print(*(name for name in sys.argv[2:] if not importlib.util.find_spec(name)))
"""


def _output(command: Sequence[str], environment: Mapping[str, str]) -> str:
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    return done.stdout.decode(errors="replace")


def _imports(script: Path) -> set[str]:
    """Return the packages that the script always imports."""
    names = list[str]()
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.parse(script.read_bytes()).body:
            names += [each.name for each in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
    return {name.partition(".")[0] for name in names}


def _needs_our_python(command: Sequence[str], users: Mapping[str, str], ours: Mapping[str, str]) -> bool:
    """Say whether the user's Python lacks petsc4py or one of the script's imports, where ours does not."""
    script = next((Path(word) for word in command if word.endswith(".py")), None)
    python = next((word for word in command if re.fullmatch(r"python[\d.]*", Path(word).name)), None)
    if not (python := python or ("python3" if script else "")) or "/" in python:
        return False
    if not shutil.which(python, path=users["PATH"]):
        return True
    modules = {"petsc4py", *(_imports(script) if script else ())}
    ask = [python, "-c", _LACKING, str(script.parent if script else "."), *modules]
    lacking = set(_output(ask, users).split())
    return bool(lacking) and set(_output(ask, ours).split()) < lacking


def _is_on_our_stack(word: str, ours: Mapping[str, str], users: Mapping[str, str]) -> bool:
    """Say whether the word names our Python by its path, or a program that loads our PETSc."""
    stack = Path(ours["NORMALBENCH_STACK_PYTHON"]).parents[1]
    if not (program := shutil.which(word, path=users["PATH"]) or shutil.which(f"./{word}")):
        return False
    if "/" in word and Path(program).absolute().parent in (stack / "bin", Path(ours["VIRTUAL_ENV"], "bin")):
        return True
    petsc = re.search(r"libpetsc\S* => (/.*) \(", _output(["ldd", program], users))
    return bool(petsc and Path(petsc[1]).resolve().is_relative_to(stack.resolve()))


def for_the_program(command: Sequence[str], environment: Mapping[str, str]) -> dict[str, str]:
    """Return what the command is to run in, given the environment in which we were started."""
    ours = {name: value for name, value in environment.items() if not name.startswith(_NOTED)}
    if f"{_NOTED}NAMES" not in environment:
        return ours
    noted = {name: environment[_NOTED + name] for name in ("PATH", "VIRTUAL_ENV")}
    names = set(environment[f"{_NOTED}NAMES"].split())
    users = {
        name: noted.get(name, value)
        for name, value in ours.items()
        if name in names or not name.isidentifier()
    }
    users["PATH"] = noted["PATH"]
    if any(_is_on_our_stack(word, ours, users) for word in command) or _needs_our_python(
        command, users, ours
    ):
        return ours
    # Ours come last, for a user who has none. The settings for our MPI go with our launcher.
    users["PATH"] = ":".join(dict.fromkeys([*users["PATH"].split(":"), *ours["PATH"].split(":")]))
    if shutil.which("mpiexec", path=users["PATH"]) == shutil.which("mpiexec", path=ours["PATH"]):
        users |= {name: value for name, value in ours.items() if name.startswith(_OF_OPEN_MPI)}
    return users
