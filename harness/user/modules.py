"""Which Python files are the user's, and which of them a module imports. Nothing is imported to find out."""

import ast
import functools
import importlib.util
import os
import site
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_CACHES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")
# The versions of these are in every record.
STACK_PACKAGES = ("harness", "normalbench", "spectra", "firedrake", "pyop2", "tsfc", "ufl", "petsc4py")


@functools.cache
def _not_the_users() -> tuple[str, ...]:
    """Return the folders of the system, of installed packages, of the stack and of compiled kernels."""
    specs = filter(None, map(_top_level, STACK_PACKAGES))
    folders = [Path(spec.origin).parent for spec in specs if spec.origin and spec.submodule_search_locations]
    folders += [Path(os.__file__).parent, *(Path(path) for path in sys.path if path.endswith("-packages"))]
    folders += map(
        Path, [site.getusersitepackages(), "/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/bin"]
    )
    folders += map(Path, filter(None, map(os.environ.get, _CACHES)))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    others = (cache / "normalbench").glob("libraries-*")  # Those that another stack lacks.
    return tuple(f"{folder}{os.sep}" for folder in [*folders, cache / "pytools", cache / "loopy", *others])


@functools.cache
def is_the_users(name: str) -> bool:
    return not name.startswith(("<", *_not_the_users())) and not name.endswith(".pyc")


def _top_level(name: str) -> ModuleSpec | None:
    with suppress(ImportError, ValueError, AttributeError):
        return importlib.util.find_spec(name)
    return None


def module_files(name: str, folders: Sequence[Path] = (), only_there: bool = False) -> list[Path]:
    """Return the files that importing `name` runs, with the outermost package first.

    The module is looked for where Python would look, and then in `folders`. Its last parts may be attributes.
    """
    first, *rest = name.split(".")
    if first == "__main__":
        return [Path(path).absolute()] if (path := getattr(sys.modules[first], "__file__", None)) else []
    spec = None if only_there or not first.isidentifier() else _top_level(first)
    spec = spec or PathFinder.find_spec(first, list(map(str, folders)))
    found = []
    while spec:
        found += [Path(spec.origin).absolute()] if spec.has_location and spec.origin else []
        inside = list(spec.submodule_search_locations or ())
        spec = PathFinder.find_spec(rest.pop(0), inside) if rest and inside else None
    return found


def _named_imports(source: bytes) -> Iterator[tuple[int, str]]:
    """Yield the level and the name of all that a module may import, at whatever time."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names):
                yield from ((0, alias.name) for alias in names)
            case ast.ImportFrom(module, names, level):
                yield from ((level, ".".join(filter(None, [module, alias.name]))) for alias in names)
            case ast.Call(function, [ast.Constant(str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__", "setPythonType")):
                    yield 0, name


@functools.lru_cache(maxsize=1024)
def _imports(source: bytes) -> tuple[tuple[int, str], ...]:
    with suppress(SyntaxError, ValueError, RecursionError):  # Importing it will say so.
        return tuple(_named_imports(source))
    return ()


def _imported_files(path: Path, folders: Sequence[Path]) -> Iterator[Path]:
    with suppress(OSError):
        for level, name in _imports(path.read_bytes()) if path.suffix.lower() == ".py" else ():
            if not level:
                yield from module_files(name, [*folders, path.parent])
            elif level <= len(path.parents):
                package = path.parents[level - 1]
                yield from filter(Path.is_file, [package / "__init__.py"])
                yield from module_files(name, [package], only_there=True)


def with_imports(files: Iterable[Path], folders: Sequence[Path] = ()) -> set[Path]:
    """Return the files, and all of the user's modules that they import.

    A package that one of the files begins counts as the user's, even if it is installed.
    """
    found = set(files)
    packages = [path.parent for path in found if path.name == "__init__.py"]
    waiting = list(found)
    while waiting:
        for path in set(_imported_files(waiting.pop(), folders)) - found:
            if is_the_users(str(path)) or any(map(path.is_relative_to, packages)):
                found.add(path)
                waiting.append(path)
    return found
