"""Giving a commit's copy the data that git ignores.

It is copied and not linked, because a program may write to such a file, and the user's must stay as it is.
"""

import os
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from harness.base import git
from normalbench.commits.checkout import Checkout, is_installation
from normalbench.tracking.host import STATE

_MOST_BYTES = 1_000_000_000
# A small file takes about as long to copy as so many bytes of a large one.
_LEAST_BYTES = 100_000
# Sources, and what compilers make of them.
_CODE = re.compile(r".*\.(py[cx]?|[coah]|cc|cpp|cxx|hpp|f|f90|s?mod|so(\.\d+)*)", re.IGNORECASE)
_PROGRAM_MARKS = (b"\x7fELF", b"#!")


def is_code(path: Path) -> bool:
    """Code that git ignores was built from the working tree, or belongs to it, and so is no commit's."""
    if _CODE.fullmatch(path.name):
        return True
    if not (path.is_file() and os.access(path, os.R_OK | os.X_OK)):
        return False
    with path.open("rb") as file:
        return file.read(4).startswith(_PROGRAM_MARKS)


def _is_made_by_a_tool(folder: Path) -> bool:
    is_named_so = folder.name.startswith(".") or folder.name.endswith(("__pycache__", ".egg-info"))
    has_marks = any((folder / name).exists() for name in (".git", "CMakeCache.txt", "meson-info"))
    return is_named_so or has_marks or is_installation(folder)


def _data_under(path: Path) -> Iterator[Path]:
    if not os.access(path, os.R_OK):
        return
    if path.is_symlink() or path.is_file():
        yield from () if is_code(path) else [path]
    elif path.is_dir() and not _is_made_by_a_tool(path):
        for each in path.iterdir():
            yield from _data_under(each)


def _ignored(root: Path) -> set[Path]:
    """Return the ignored files and folders, without those that lie in another of them."""
    listed = git.files(root, "--others", "--ignored", "--exclude-standard", "--directory")
    found = {root / name for name in listed if not Path(name).is_relative_to(STATE.parent)}
    submodules = (root / name for name in git.submodules(root))
    return {path for path in found if found.isdisjoint(path.parents)}.union(*map(_ignored, submodules))


def _measured(top: Path) -> tuple[int, list[Path]]:
    """Return the size of the data and its files, or as much of both as shows that it is too large."""
    size, files = 0, []
    for path in _data_under(top):
        size += max(path.lstat().st_size, _LEAST_BYTES)
        files.append(path)
        if size > _MOST_BYTES:
            break
    return size, files


def ignored_data(root: Path) -> tuple[list[str], list[str]]:
    """Return the files to copy, and the files or whole folders for which there is no room."""
    copied, left, room = list[str](), list[str](), _MOST_BYTES
    for (size, files), top in sorted((_measured(top), top) for top in _ignored(root)):
        if (room := room - size) >= 0:
            copied += (str(path.relative_to(root)) for path in files)
        else:
            left.append(str(top.relative_to(root)))
    return copied, left


def is_copied(checkout: Checkout, name: str) -> bool:
    """Say whether the copy has this file as the working tree has it now."""
    paths = checkout.root / name, checkout.tree / name
    if not all(map(os.path.lexists, paths)):
        return False
    return len({(status.st_size, status.st_mtime_ns) for status in map(Path.lstat, paths)}) == 1


def copy_data(checkout: Checkout, commits_own: Collection[str]) -> None:
    """Bring the copy's data up to date, but for the files that the commit has, or that its build made."""
    for name in ignored_data(checkout.root)[0]:
        target = checkout.tree / name
        if name in commits_own or is_copied(checkout, name) or (target.is_dir() and not target.is_symlink()):
            continue
        if not target.parent.resolve().is_relative_to(checkout.tree.resolve()):
            continue  # The commit has a link there, which leads to files of the user's.
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        shutil.copy2(checkout.root / name, target, follow_symlinks=False)


def what_was_left(root: Path) -> str:
    """Return a sentence for the message of a failure, if any data was too large to copy."""
    if not (left := ignored_data(root)[1]):
        return ""
    return (
        f" Git ignores {', '.join(left[:5])}, which was not copied for the commit, because the limit is "
        f"{_MOST_BYTES / 1e9:g} GB. If the code reads that, name it by its absolute path."
    )
