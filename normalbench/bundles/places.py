"""Which of the author's files a bundle may hold, and where they lie in it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from harness.base import git
from normalbench.bundles.archive import FILES


def normal(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _is_everyones(folder: Path) -> bool:
    """The names below the root, or below a folder such as /home, are those of users."""
    return len(folder.parts) < 3


class Project:
    """The `folders` of the study or of the named code, with their repositories, and what is `included`."""

    def __init__(self, folders: Iterable[Path], included: Sequence[Path]) -> None:
        own = set(map(normal, folders))
        self._roots = own | {normal(root) for root in map(git.root_of, own) if root}
        self._included = list(map(normal, included))

    def root_of(self, path: Path) -> Path | None:
        return min((root for root in self._roots if path.is_relative_to(root)), default=None)

    def allows(self, path: Path) -> bool:
        """A hidden file, such as .env, and a link that leads out of the project, must be asked for."""
        if any(map(path.is_relative_to, self._included)):
            return True
        root = self.root_of(path)
        if not (root and any(path.resolve().is_relative_to(each.resolve()) for each in self._roots)):
            return False
        return not any(name.startswith(".") for name in path.relative_to(root).parts)


class Layout:
    """Files that need each other keep their relative places, if that shows no folder above the project."""

    def __init__(self, groups: Iterable[set[Path]], project: Project) -> None:
        folders = set[Path]()
        for group in filter(None, groups):
            common = Path(os.path.commonpath([path.parent for path in group]))
            areas = {project.root_of(path) or path.parent for path in group}
            is_close = any(common in (area.parent, area) or common.is_relative_to(area) for area in areas)
            folders |= {common} if is_close and not _is_everyones(common) else areas
        roots = sorted(
            each for each in folders if not any(p in folders and not _is_everyones(p) for p in each.parents)
        )
        self.places = {root: FILES + f"/{number}" * (len(roots) > 1) for number, root in enumerate(roots, 1)}

    def root_of(self, path: Path) -> Path | None:
        return max((root for root in self.places if path.is_relative_to(root)), default=None)

    def place(self, path: Path) -> str | None:
        return str(Path(self.places[root], path.relative_to(root))) if (root := self.root_of(path)) else None
