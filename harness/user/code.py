"""Loading the user's Python code, and finding the files that it reads and the line where it failed.

An edit to a file that a problem or a solver reads makes new cases. Python's own reads show in its audit
events. Compiled readers, such as PETSc's of meshes, raise none, so any file that the user's code names in a
call, a constant or a local variable counts as read too.
"""

import functools
import importlib.util
import math
import os
import runpy
import sys
import time
import traceback
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

from harness.base.errors import InputError, suggestion
from harness.user.modules import is_the_users, module_files, with_imports
from harness.user.variables import watch_variables

_opened: list[set[str]] = []
# The files that each of the user's modules read while it was imported, and all that this process has written.
_read_on_import: dict[Path, set[str]] = defaultdict(set)
_written: set[str] = set()


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not isinstance(arguments[0], str | Path):
        return
    name = os.path.abspath(arguments[0])  # noqa: PTH100
    if name.endswith(".pyc"):
        with suppress(ValueError):
            name = importlib.util.source_from_cache(name)
    elif arguments[2] & os.O_ACCMODE == os.O_WRONLY or arguments[2] & (os.O_TRUNC | os.O_APPEND):
        _written.add(name)
    if not is_the_users(name):
        return
    if _opened:
        _opened[-1].add(name)
    frame = sys._getframe().f_back
    while frame and not (
        frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") != "__main__"
    ):
        frame = frame.f_back
    if frame:
        _read_on_import[Path(frame.f_code.co_filename).absolute()].add(name)


@functools.cache
def watch_imports() -> None:
    """Begin to note what the user's modules read as they are imported, which happens only once."""
    is_the_users("")  # It looks for packages on its first call, which the hook must not do.
    sys.addaudithook(_audit)
    watch_variables()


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
    if is_the_users(frame.f_code.co_filename):
        _note([frame.f_code.co_filename])
        frame.f_trace_lines = False
        return _on_return
    if frame.f_back and is_the_users(frame.f_back.f_code.co_filename):
        if frame.f_code is importlib.import_module.__code__:  # It opens nothing if the module is loaded.
            _note(module_files(str(frame.f_locals["name"])))
        for value in list(frame.f_locals.values()):  # Behind a decorator, they are in *args and **kwargs.
            _note(value if type(value) is tuple else value.values() if type(value) is dict else [value])
    return None


def _is_an_input(path: Path, start: float) -> bool:
    """A file that compiled code has written shows only by its time, which can lag the clock by a tick."""
    with suppress(OSError, ValueError):
        if is_the_users(str(path)) and path.is_file():
            is_written = str(path) in _written or start - 0.02 <= path.stat().st_mtime <= time.time()
            return path.suffix == ".py" or not is_written
    return False


def with_all_they_read(paths: Iterable[Path]) -> set[Path]:
    """Add the modules that the files import, and what any of them read as it was imported."""
    found = with_imports(paths)
    while True:
        read = (Path(name) for path in found for name in _read_on_import.get(path, ()))
        if not (more := {path for path in read if _is_an_input(path, math.inf)} - found):
            return found
        found = with_imports(found | more)


@contextmanager
def recording(paths: set[Path]) -> Iterator[None]:
    """Add to `paths` the user's modules that the block runs, and the files that it only reads."""
    watch_imports()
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
        paths.update(path for name in names if _is_an_input(path := Path(name).absolute(), start))


@functools.cache
def _namespace(source: str) -> dict[str, Any]:
    watch_imports()
    sys.dont_write_bytecode = True  # Python takes a helper edited within a second for unchanged.
    try:
        if not source.lower().endswith(".py"):
            return vars(importlib.import_module(source))
        path = Path(source).absolute()
        sys.path.append(str(path.parent))  # For the file's own helper modules.
        importlib.invalidate_caches()
        # A solver that imports this file must get the same module, with the same data.
        is_importable = path.stem.isidentifier() and module_files(path.stem) == [path]
        return vars(importlib.import_module(path.stem)) if is_importable else runpy.run_path(source)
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


def petsc_error_code(error: BaseException) -> int | None:
    return getattr(_unwrapped(error), "ierr", None)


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
        if frame.line and Path(frame.filename).suffix == ".py" and is_the_users(frame.filename):
            return f"{said:.500} ({Path(frame.filename).name}, line {frame.lineno}: {frame.line:.200})"
    return said[:500]
