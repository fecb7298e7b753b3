"""Loading the user's Python code, and finding the files that it reads and the line where it failed.

An edit to a file that a problem reads makes new cases. Python's own reads show in its audit events. Compiled
readers, such as PETSc's of meshes, raise none, so any file that the user's code names in a call, a constant
or a local variable counts as read too.
"""

import functools
import importlib
import os
import runpy
import site
import sys
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

from harness.errors import InputError, suggestion

_CACHES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")
_opened: list[set[str]] = []


@functools.cache
def _not_the_users() -> tuple[str, ...]:
    """Return the folders of the system, of installed packages, of this project and of compiled kernels."""
    packages = [sys.modules[name] for name in ("firedrake", "pyop2", "tsfc", "ufl") if sys.modules.get(name)]
    folders = [Path(str(package.__file__)).parent for package in packages]
    folders += [Path(__file__).parents[1] / name for name in ("harness", "normalbench", "spectra")]
    folders += [Path(os.__file__).parent, *(Path(path) for path in sys.path if path.endswith("-packages"))]
    folders += map(
        Path, [site.getusersitepackages(), "/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/bin"]
    )
    folders += map(Path, filter(None, map(os.environ.get, _CACHES)))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return tuple(f"{folder}{os.sep}" for folder in [*folders, cache / "pytools", cache / "loopy"])


@functools.cache
def _is_the_users(name: str) -> bool:
    return not name.startswith(("<", *_not_the_users())) and not name.endswith(".pyc")


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _opened:
        _note(arguments[:1])


def _note(values: Iterable[object]) -> None:
    for value in values:
        if type(value) is str or isinstance(value, Path):
            with suppress(AttributeError):  # A Path whose own __init__ is being called has no text yet.
                _opened[-1].add(str(value))


def _on_return(frame: FrameType, event: str, _argument: object) -> Any:
    if event == "return":
        _note(
            [
                *frame.f_locals.values(),
                *frame.f_code.co_consts,
                *map(frame.f_globals.get, frame.f_code.co_names),
            ]
        )
    return _on_return


def _on_call(frame: FrameType, _event: str, _argument: object) -> Any:
    if _is_the_users(frame.f_code.co_filename):
        frame.f_trace_lines = False
        return _on_return
    if frame.f_back and _is_the_users(frame.f_back.f_code.co_filename):
        for value in list(frame.f_locals.values()):  # Behind a decorator, they are in *args and **kwargs.
            _note(value if type(value) is tuple else value.values() if type(value) is dict else [value])
    return None


@functools.cache
def _modules_before() -> frozenset[str]:
    sys.addaudithook(_audit)
    return frozenset(sys.modules)


@contextmanager
def recording(paths: set[Path]) -> Iterator[None]:
    """Add to `paths` the user's modules, and the user's files that the block reads and does not write."""
    before = _modules_before()
    start = time.time()
    tracer = sys.gettrace()
    names = set[str]()
    _opened.append(names)
    sys.settrace(_on_call)
    try:
        yield
    finally:
        sys.settrace(tracer)
        _opened.pop()
    modules = [module for name, module in list(sys.modules.items()) if name not in before]
    names.update(getattr(module, "__dict__", {}).get("__file__") or "" for module in modules)
    for name in names:
        with suppress(OSError, ValueError):
            path = Path(name).absolute()
            # File times can lag the clock by a tick.
            if (
                _is_the_users(str(path))
                and path.is_file()
                and not start - 0.02 <= path.stat().st_mtime <= time.time()
            ):
                paths.add(path)


@functools.cache
def _namespace(source: str) -> dict[str, Any]:
    try:
        if not source.lower().endswith(".py"):
            return vars(importlib.import_module(source))
        sys.dont_write_bytecode = True  # Python takes a helper edited within a second for unchanged.
        sys.path.append(str(Path(source).parent))  # For the file's own helper modules.
        return runpy.run_path(source)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source} cannot be loaded: {describe_error(error)}") from None


def load_attribute(source: str, name: str, what: str) -> Any:
    """Return a function or class of a Python file or a module. `what` says which, for the message."""
    namespace = _namespace(source)
    if not callable(namespace.get(name)):
        own = [
            key
            for key, value in namespace.items()
            if getattr(value, "__module__", "") == namespace["__name__"]
        ]
        raise InputError(f"{source} has no {what} {name!r}. {suggestion(name, own) if own else ''}")
    return namespace[name]


def _unwrapped(error: BaseException) -> BaseException:
    while type(error).__module__.startswith("petsc4py") and error.__cause__:  # It wraps those of callbacks.
        error = error.__cause__
    return error


def is_our_fault(error: BaseException) -> bool:
    """Say whether the harness's own code raised an error of a kind that no input should cause."""
    error = _unwrapped(error)
    if not isinstance(error, AssertionError | AttributeError | LookupError | NameError | TypeError):
        return False
    frames = traceback.extract_tb(error.__traceback__)
    return bool(frames) and Path(frames[-1].filename).is_relative_to(Path(__file__).parent)


def describe_error(error: BaseException) -> str:
    """Return one line for an exception, with the last line of the user's own code that led to it."""
    error = _unwrapped(error)
    if isinstance(error, KeyboardInterrupt):  # Ctrl-C during `race` is no solver's failure.
        raise error from None
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [""]
    said = f"{type(error).__name__}: {lines[0]}"
    if type(error).__module__.startswith("petsc4py"):  # PETSc's message ends with the cause.
        causes = [line.partition("] ")[2] for line in lines[1:] if "() at " not in line]
        said = f"PETSc {lines[0]}: {' '.join(causes)}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.line and Path(frame.filename).suffix == ".py" and _is_the_users(frame.filename):
            return f"{said:.500} ({Path(frame.filename).name}, line {frame.lineno}: {frame.line:.200})"
    return said[:500]
