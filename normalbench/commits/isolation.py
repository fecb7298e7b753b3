"""Making a commit's processes find the commit's code, and never that of the working tree."""

import json
import os
import re
import sys
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlparse

from harness.base import git
from normalbench.commits.checkout import BuildError, Checkout, run_step
from normalbench.commits.ignored_data import is_code

# In a commit's copy: its installed packages, and the stand-ins for modules that it lacks.
PACKAGES, _ABSENT = ".normalbench-packages", ".normalbench-absent"
_ORIGINS = (
    "import importlib.util as u, sys\nfor n in sys.argv[1:]: print(getattr(u.find_spec(n), 'origin', 0))"
)


class Installed(NamedTuple):
    """A package of the repository, from its `folder`, that the user has installed with these `modules`."""

    folder: str
    modules: list[str]


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _projects(root: Path) -> Iterator[tuple[str, str]]:
    for name in git.files(root, "--recurse-submodules", "--", "pyproject.toml", "*/pyproject.toml"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            project = tomllib.loads((root / name).read_text(encoding="utf-8"))["project"]
            yield _normalised(project["name"]), str(Path(name).parent)


def _installed_from(distribution: metadata.Distribution, root: Path) -> str | None:
    url = urlparse(json.loads(distribution.read_text("direct_url.json") or "{}").get("url", ""))
    if url.scheme != "file" or not (source := Path(unquote(url.path)).resolve()).is_relative_to(root):
        return None
    return str(source.relative_to(root)) if source.is_dir() and git.is_tracked(root, source) else None


def _modules(distribution: metadata.Distribution) -> list[str]:
    listed = (distribution.read_text("top_level.txt") or "").split()
    files = (path for path in distribution.files or () if path.suffix in (".py", ".so"))
    names = {*listed, *(path.parts[0].partition(".")[0] for path in files)}
    return sorted(name for name in names if name.isidentifier() and not name.startswith("__editable__"))


def installed_packages(root: Path, path: Sequence[str] | None = None) -> list[Installed]:
    """Return the repository's packages that are installed on this search path, by their source or name."""
    projects, found = dict(_projects(root)), []
    for distribution in metadata.distributions(path=list(path or sys.path)):
        name = _normalised(distribution.name or "")
        if name != "normalbench" and (folder := _installed_from(distribution, root) or projects.get(name)):
            found.append(Installed(folder, _modules(distribution)))
    return found


def _folders(variable: str) -> list[Path]:
    return [Path(each).absolute() for each in os.environ.get(variable, "").split(os.pathsep) if each]


def python_path(checkout: Checkout, folder: Path) -> list[Path]:
    """Return where the commit's modules are looked for. `folder` is that of the study or the program."""
    editable = [path for path in map(Path, sys.path) if path.is_absolute() and checkout.in_working_tree(path)]
    places = [*_folders("PYTHONPATH"), *editable, folder, checkout.root, checkout.root / "src"]
    found = [checkout.tree / PACKAGES, *map(checkout.moved, places), checkout.tree / _ABSENT]
    return [each for each in dict.fromkeys(found) if each.is_dir()]


def environment(checkout: Checkout, folder: Path) -> dict[str, str]:
    """Return our variables, with each search path leading into the copy in place of the working tree."""
    paths = {name: list(map(checkout.moved, _folders(name))) for name in ("PATH", "LD_LIBRARY_PATH")}
    paths["PATH"].insert(0, checkout.tree / PACKAGES / "bin")
    paths["PYTHONPATH"] = python_path(checkout, folder)
    return os.environ | {name: os.pathsep.join(map(str, own)) for name, own in paths.items() if own}


def enter(checkout: Checkout, folder: Path) -> None:
    """Make this process, and those that it starts, work in the commit's version of the folder."""
    os.environ.update(environment(checkout, folder))
    sys.path[:0] = os.environ["PYTHONPATH"].split(os.pathsep)
    os.chdir(own if (own := checkout.moved(folder)).is_dir() else checkout.tree)


def lacking_modules(checkout: Checkout, folder: Path, modules: Iterable[str]) -> list[str]:
    path = [str(each) for each in python_path(checkout, folder) if each.is_relative_to(checkout.tree)]
    PathFinder.invalidate_caches()
    return [name for name in modules if not PathFinder.find_spec(name, path)]


def hide_installed(checkout: Checkout, folder: Path, packages: Sequence[Installed]) -> None:
    """Make sure that no import of the commit's gets the installed copy of one of these."""
    if not (modules := [name for package in packages for name in package.modules]):
        return
    for name in lacking_modules(checkout, folder, modules):
        (checkout.tree / _ABSENT).mkdir(exist_ok=True)
        said = f"this commit has no module {name}, and the installed one is that of the working tree"
        (checkout.tree / _ABSENT / f"{name}.py").write_text(f"raise ModuleNotFoundError({said!r})\n")
    command = [sys.executable, "-P", "-c", _ORIGINS, *modules]
    said = run_step(command, checkout.tree, "finding the commit's modules", environment(checkout, folder))
    for origin in (Path(line) for line in said.splitlines() if line.startswith("/")):
        if not origin.is_relative_to(checkout.tree):
            raise BuildError(
                f"Python would import {origin} at every commit, because it is installed in a way that comes "
                "before PYTHONPATH. Install that package without --editable, or uninstall it."
            )


def _installed_copies(checkout: Checkout, paths: Sequence[Path]) -> Iterator[Path]:
    """Yield the files of the repository's own packages that lie in some Python's site-packages."""
    inside: dict[Path, list[Path]] = {}
    for path in paths:
        if site := next((each for each in path.parents if each.name.endswith("-packages")), None):
            inside.setdefault(site, []).append(path)
    for site in (each for each in inside if not each.is_relative_to(checkout.tree)):
        modules = {
            name for package in installed_packages(checkout.root, [str(site)]) for name in package.modules
        }
        yield from (
            path for path in inside[site] if path.relative_to(site).parts[0].partition(".")[0] in modules
        )


def why_not_the_commits(checkout: Checkout, read: Iterable[Path]) -> str | None:
    """Say which of the files that were read belongs to the working tree. Ignored data is every commit's."""
    sources = (path for path in read if path.parent.name != "__pycache__")  # Their sources are listed too.
    paths = sorted(filter(os.path.isfile, sources))
    for path in paths:
        name = checkout.in_working_tree(path)
        if name and (is_code(path) or git.is_tracked(checkout.root, checkout.root / name)):
            return f"it read {path} from the working tree, and not from the commit"
    for path in _installed_copies(checkout, paths):
        return f"it read {path}, which was installed from the working tree, and not from the commit"
    return None
