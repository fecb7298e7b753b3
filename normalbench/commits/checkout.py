"""A private copy of one commit, or of the working tree. It is a git checkout, since a build may ask git."""

import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from harness.base import git
from harness.base.files import cache_folder
from harness.launching.processes import end_process, how_it_ended, kept

# A folder that has one of these holds other people's software: a Python environment, or a build of PETSc.
_OF_AN_INSTALLATION = ("pyvenv.cfg", "conda-meta", "include/petscconf.h")


class BuildError(Exception):
    """A commit cannot be checked out or built."""


def is_installation(folder: Path) -> bool:
    return any((folder / name).exists() for name in _OF_AN_INSTALLATION)


class Checkout(NamedTuple):
    """`root` is the user's repository, and `tree` the copy."""

    root: Path
    tree: Path

    def _is_foreign(self, name: Path) -> bool:
        """Say whether a folder in the working tree holds a cache, other people's software or repository."""
        folder = self.root / name
        if folder.name == ".cache" or folder == cache_folder() or is_installation(folder):
            return True
        return (folder / ".git").exists() and not git.is_tracked(self.root, folder)

    def in_working_tree(self, path: Path) -> Path | None:
        """Return the path from the repository's top, if it is the user's own and not the copy's."""
        for each in (Path(os.path.normpath(path)), path.resolve()):
            if each.is_relative_to(self.root) and not each.is_relative_to(self.tree):
                name = each.relative_to(self.root)
                return None if any(map(self._is_foreign, [name, *name.parents][:-1])) else name
        return None

    def moved(self, path: Path) -> Path:
        """Return the copy's place for a path of the working tree. Any other path stays as it is."""
        return path if (name := self.in_working_tree(path)) is None else self.tree / name

    def place(self, path: Path) -> Path:
        """Return the commit's version of a file. Ignored data that is too large to copy stays in place."""
        own = self.moved(path)
        is_data = (
            not own.exists() and path.suffix != ".py" and path.exists() and git.is_ignored(self.root, path)
        )
        return path if is_data else own


def run_step(
    command: Sequence[str], folder: Path, what: str, environment: Mapping[str, str] | None = None
) -> str:
    """Return the command's output. None of its processes outlives this one."""
    with subprocess.Popen(
        kept(command),
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            output = process.communicate()[0]
        finally:
            end_process(process)
    if process.returncode:
        last = "\n".join(output.strip().splitlines()[-12:])
        raise BuildError(f"{what} failed, and {how_it_ended(process.returncode)}:\n{last}")
    return output


def _git(folder: Path, *words: str | Path) -> None:
    # Since 2.38.1, git must be told that a submodule's address may be a path.
    run_step(["git", "-c", "protocol.file.allow=always", *map(str, words)], folder, f"git {words[0]}")


def _add_submodules(root: Path, tree: Path) -> None:
    """Each comes from the working tree's own clone if that has its commit, which needs no network."""
    entries = git.ask(tree, "config", "-z", "--file", ".gitmodules", "--get-regexp", r"\.path$") or ""
    for key, _, path in (entry.partition("\n") for entry in entries.split("\0") if entry):
        if not (commit := git.ask(tree, "rev-parse", "--verify", f"HEAD:{path}")):
            continue
        if (root / path / ".git").exists() and git.ask(root / path, "cat-file", "-t", commit):
            _clone(root / path, commit, tree / path)
            _git(tree, "config", f"{key.removesuffix('.path')}.url", root / path)
        else:
            _git(tree, "submodule", "update", "--init", "--recursive", "--", path)


def _clone(root: Path, commit: str | None, tree: Path) -> None:
    _git(root, "clone", "--quiet", "--shared", "--no-checkout", root, tree)
    # A submodule's relative address starts from this one.
    if origin := git.ask(root, "remote", "get-url", "origin"):
        _git(tree, "remote", "set-url", "origin", origin)
    if commit:
        _git(tree, "checkout", "--quiet", "--detach", commit)
        _add_submodules(root, tree)


def of_a_commit(root: Path, commit: str, tree: Path) -> Checkout:
    _clone(root, commit, tree)
    return Checkout(root, tree)


def _copy_changes(root: Path, tree: Path) -> None:
    names = git.files(root, "--cached", "--others", "--exclude-standard")
    for name in sorted({*names, *git.files(tree, "--cached")}):
        source, target = root / name, tree / name
        if target.is_symlink() or target.is_file():  # Nothing may be written through a link.
            target.unlink()
        if source.is_dir() and not source.is_symlink():
            if (source / ".git").exists():  # A submodule.
                _copy_changes(source, target)
        elif os.path.lexists(source) and not target.is_dir():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, target, follow_symlinks=False)


def of_the_working_tree(root: Path, tree: Path) -> Checkout:
    """Copy all that could be committed, so that a build leaves nothing among the user's files."""
    _clone(root, git.ask(root, "rev-parse", "--verify", "HEAD"), tree)
    _copy_changes(root, tree)
    return Checkout(root, tree)
