"""Building the copy of a commit, and keeping the latest builds."""

import json
import os
import shutil
import sys
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from harness.base import git
from harness.base.files import fingerprint
from normalbench.commits import isolation
from normalbench.commits.checkout import BuildError, Checkout, of_a_commit, of_the_working_tree, run_step
from normalbench.commits.ignored_data import copy_data, is_copied
from normalbench.commits.isolation import Installed
from normalbench.commits.requests import Target
from normalbench.tracking.host import STATE

# `asv continuous` goes back and forth between two commits, which are built only once.
_KEPT = 4
# It lists the files that are the commit's own, or that its build made.
_BUILT = ".normalbench-built"
# No build takes a folder with a dot in its name for a package, or looks for packages inside it.
SUITE = "asv.normalbench/suite"
# Release 0.2's `track` wrote this package at the top of a repository, and commits keep it for ever.
TOP_LEVEL_SUITE = "asv_normalbench"


def _is_package(folder: Path) -> bool:
    with suppress(FileNotFoundError):
        try:
            settings = tomllib.loads((folder / "pyproject.toml").read_text(errors="replace"))
            if {"project", "build-system"} & set(settings):
                return True
        except tomllib.TOMLDecodeError:  # pip will say what is wrong.
            return True
    return (folder / "setup.py").is_file() and "setup(" in (folder / "setup.py").read_text(errors="replace")


def _is_no_package(folder: Path, tree: Path) -> bool:
    """Say whether a folder is the suite, or holds only data or results that are in no commit."""
    if not folder.is_dir() or folder.name.startswith("."):
        return False
    return folder.name == TOP_LEVEL_SUITE or not (git.is_tracked(tree, folder) or any(folder.rglob("*.py")))


@contextmanager
def _with_only_packages(tree: Path, sources: Sequence[Path]) -> Iterator[None]:
    """setuptools takes every folder beside a package for another one, and then refuses to build."""
    others = [each for source in sources for each in source.iterdir() if _is_no_package(each, tree)]
    hidden = {each: each.rename(each.with_name(f".normalbench-{each.name}")) for each in others}
    yield
    for folder in (each for each in others if not each.exists()):  # The build may have made its own.
        hidden[folder].rename(folder)


def _install(tree: Path, folders: Sequence[str]) -> None:
    """An extension must be compiled against the stack's own libraries, so isolation is the second choice."""
    if not (sources := [tree / each for each in dict.fromkeys(folders) if _is_package(tree / each)]):
        return
    pip = [sys.executable, "-P", "-m", "pip", "install", "--no-deps", "--target", isolation.PACKAGES]
    with _with_only_packages(tree, sources):
        try:
            run_step([*pip, "--no-build-isolation", *map(str, sources)], tree, "pip install")
        except BuildError:
            run_step([*pip, *map(str, sources)], tree, "pip install")


def working_folder(root: Path, target: Target) -> Path:
    """Return the folder of the study, or the one that the program runs in."""
    return (root / target.study).parent if target.study else root / target.folder


def _build(checkout: Checkout, target: Target, installed: Sequence[Installed]) -> None:
    """Without a command, install the packages that hold what is tracked, and those that the user has."""
    folder = working_folder(checkout.root, target)
    if target.build:
        if (checkout.tree / target.folder).is_dir():  # Otherwise the commit lacks all that is tracked.
            command, what = ["sh", "-c", target.build], f"the build command `{target.build}`"
            run_step(command, checkout.tree / target.folder, what, isolation.environment(checkout, folder))
        wanted = [
            each.folder for each in installed if isolation.lacking_modules(checkout, folder, each.modules)
        ]
    else:
        own = folder.relative_to(checkout.root)
        wanted = [*map(str, [own, *own.parents]), *(each.folder for each in installed)]
    _install(checkout.tree, wanted)
    isolation.hide_installed(checkout, folder, installed)


def _files(tree: Path, *flags: str) -> set[str]:
    inner = (f"{name}/{each}" for name in git.submodules(tree) for each in _files(tree / name, *flags))
    return {*git.files(tree, *flags), *inner}


def _make(root: Path, commit: str | None, target: Target, installed: Sequence[Installed], tree: Path) -> None:
    checkout = of_a_commit(root, commit, tree) if commit else of_the_working_tree(root, tree)
    own = set[str]()
    if target.is_normalbench:  # Its ranks write no bytecode, so each would compile the modules again.
        run_step([sys.executable, "-m", "compileall", "-q", "harness", "spectra"], tree, "compiling Python")
    else:
        own = _files(tree, "--cached")
        copy_data(checkout, own)
        _build(checkout, target, installed)
        own |= {name for name in _files(tree, "--others") if not is_copied(checkout, name)}
    (tree / _BUILT).write_text(json.dumps(sorted(own)))


def built(root: Path, commit: str | None, target: Target, run: str = "") -> Checkout:
    """Return the commit's built copy, or with no commit the working tree's, as this `run` first found it."""
    installed = [] if target.is_normalbench else isolation.installed_packages(root)
    how = [target.build, target.folder, str(working_folder(root, target)), sys.executable, installed]
    commits = root / STATE / "commits"
    tree = commits / f"{commit[:12] if commit else f'working-{run}'}-{fingerprint(how)[:8]}"
    if not (tree / _BUILT).exists():
        commits.mkdir(parents=True, exist_ok=True)
        for old in [tree, *sorted(commits.iterdir(), key=lambda path: -path.stat().st_mtime)[_KEPT - 1 :]]:
            shutil.rmtree(old, ignore_errors=True)
        _make(root, commit, target, installed, tree)
    elif not target.is_normalbench:
        copy_data(Checkout(root, tree), set(json.loads((tree / _BUILT).read_bytes())))
    os.utime(tree)
    return Checkout(root, tree)


def trial_copy(root: Path, target: Target, tree: Path) -> Checkout:
    """Return the working tree, built in `tree` as a commit would be."""
    _make(root, None, target, isolation.installed_packages(root), tree)
    return Checkout(root, tree)
