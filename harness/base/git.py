"""Asking git about a repository. Where there is no git or no repository, there is no answer."""

import os
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


def ask(folder: Path, *words: str | Path, given: str = "") -> str | None:
    """Return git's output. It takes no lock, so the user's index is left as it is."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *map(str, words)]
    try:
        done = subprocess.run(command, input=os.fsencode(given), capture_output=True)
    except OSError:
        return None
    return None if done.returncode else os.fsdecode(done.stdout).rstrip("\n")


def root_of(folder: Path) -> Path | None:
    found = ask(folder, "rev-parse", "--show-toplevel")
    return Path(found).resolve() if found else None


def files(root: Path, *flags: str) -> list[str]:
    """Return what `git ls-files` lists with these flags."""
    return list(filter(None, (ask(root, "ls-files", "-z", *flags) or "").split("\0")))


def submodules(root: Path) -> list[str]:
    """Return the folders of those that are checked out."""
    names = (entry.partition("\t")[2] for entry in files(root, "--stage") if entry.startswith("160000"))
    return [name for name in names if (root / name / ".git").exists()]


def is_tracked(root: Path, path: Path) -> bool:
    return bool(ask(root, "--literal-pathspecs", "ls-files", "--recurse-submodules", "--", path))


def is_ignored(root: Path, path: Path) -> bool:
    return bool(ask(root, "check-ignore", "--", path))


def subjects(folder: Path, commits: Iterable[str]) -> dict[str, str]:
    """Return the first line of each commit's message, by its full hash."""
    words = ("log", "--no-walk", "--ignore-missing", "--stdin", "--encoding=UTF-8", "--format=%H %s")
    lines = (ask(folder, *words, given="".join(f"{commit}\n" for commit in commits)) or "").split("\n")
    return {
        commit: _printable(subject) for commit, _, subject in (line.partition(" ") for line in lines if line)
    }


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class State(NamedTuple):
    commit: str
    subject: str
    dirty: bool


def state_of(root: Path, used: Iterable[Path] = ()) -> State | None:
    """It is dirty if a tracked file has changed, or if one of those that are `used` has not been added."""
    if not (commit := ask(root, "rev-parse", "--verify", "HEAD")):
        return None
    inside = [path for path in map(Path.resolve, used) if path.is_relative_to(root)]
    changed = ask(root, "status", "--porcelain", "--untracked-files=no")
    new = inside and ask(
        root, "--literal-pathspecs", "ls-files", "--others", "--exclude-standard", "--", *inside
    )
    return State(commit, subjects(root, [commit]).get(commit, ""), bool(changed or new))
