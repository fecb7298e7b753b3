"""A private copy of one commit, or of the working tree, and its build."""

import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from harness.base import git
from harness.base.files import fingerprint
from normalbench.tracking.host import STATE

# `asv continuous` goes back and forth between two commits, which are built only once.
_KEPT = 4
_BUILT, _PACKAGES = ".normalbench-built", ".normalbench-packages"


class BuildError(Exception):
    """A commit cannot be checked out or built."""


class Checkout(NamedTuple):
    """`root` is the user's repository, and `tree` the copy."""

    root: Path
    tree: Path

    def place(self, path: Path) -> Path:
        """Return the copy's own version of a path. Data that git ignores has none, and stays where it is."""
        path = Path(os.path.normpath(path))
        if not (path.is_relative_to(self.root) or (path := path.resolve()).is_relative_to(self.root)):
            return path
        own = self.tree / path.relative_to(self.root)
        is_data = (
            not own.exists() and path.suffix != ".py" and path.exists() and git.is_ignored(self.root, path)
        )
        return path if is_data else own

    def python_path(self, folder: Path) -> list[Path]:
        """Return where the commit's modules are looked for. `folder` is that of the study or the program."""
        own = [Path(each).absolute() for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each]
        places = [*own, folder, self.root, self.root / "src"]
        inside = [
            self.tree / each.relative_to(self.root) if each.is_relative_to(self.root) else each
            for each in places
        ]
        return [each for each in dict.fromkeys([self.tree / _PACKAGES, *inside]) if each.is_dir()]


def _run(command: list[str] | str, folder: Path, what: str) -> None:
    """A command that is text is the user's own, and is for the shell."""
    try:
        done = subprocess.run(
            command,
            shell=isinstance(command, str),
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise BuildError(f"{what} failed: {error.strerror}: {error.filename}") from None
    if done.returncode:
        last = "\n".join(done.stdout.strip().splitlines()[-12:])
        raise BuildError(f"{what} failed with status {done.returncode}:\n{last}")


def _is_package(tree: Path) -> bool:
    with suppress(FileNotFoundError):
        try:
            if {"project", "build-system"} & set(
                tomllib.loads((tree / "pyproject.toml").read_text(errors="replace"))
            ):
                return True
        except tomllib.TOMLDecodeError:  # pip will say what is wrong.
            return True
    return (tree / "setup.py").is_file() and "setup(" in (tree / "setup.py").read_text(errors="replace")


def _install_package(tree: Path) -> None:
    """An extension must be compiled against the stack's own libraries, so isolation is the second choice."""
    pip = [sys.executable, "-P", "-m", "pip", "install", "--no-deps", "--target", str(tree / _PACKAGES), "."]
    try:
        _run([*pip, "--no-build-isolation"], tree, "pip install")
    except BuildError:
        _run(pip, tree, "pip install")


def build(checkout: Checkout, command: str | None, folder: str) -> None:
    if command:
        _run(command, checkout.tree / folder, f"the build command `{command}`")
    elif _is_package(checkout.tree):
        _install_package(checkout.tree)


def of_the_working_tree(root: Path, tree: Path) -> Checkout:
    """Copy all that could be committed, so that a build leaves nothing among the user's files."""
    listed = git.ask(root, "ls-files", "-z", "--cached", "--others", "--exclude-standard") or ""
    for name in filter(None, listed.split("\0")):
        source, target = root / name, tree / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir() and not source.is_symlink():  # A submodule.
            of_the_working_tree(source, target)
        elif os.path.lexists(source):
            shutil.copy(source, target, follow_symlinks=False)
    return Checkout(root, tree)


def built_commit(root: Path, commit: str, command: str | None, folder: str) -> Checkout:
    """Return the commit, built by `command` in its `folder`. Its build may be there already."""
    commits = root / STATE / "commits"
    checkout = Checkout(root, commits / f"{commit[:12]}-{fingerprint([command, folder, sys.executable])[:8]}")
    tree = checkout.tree
    if not (tree / _BUILT).exists():
        commits.mkdir(parents=True, exist_ok=True)
        for old in [tree, *sorted(commits.iterdir(), key=lambda path: -path.stat().st_mtime)[_KEPT - 1 :]]:
            shutil.rmtree(old, ignore_errors=True)
        _run(
            ["git", "clone", "--quiet", "--shared", "--no-checkout", str(root), str(tree)], root, "git clone"
        )
        _run(["git", "checkout", "--quiet", "--detach", commit], tree, "git checkout")
        if (tree / ".gitmodules").exists():
            _run(["git", "submodule", "update", "--init", "--recursive"], tree, "git submodule update")
        if (tree / folder).is_dir():  # Otherwise the commit lacks all that is tracked.
            build(checkout, command, folder)
        (tree / _BUILT).touch()
    os.utime(tree)
    return checkout
