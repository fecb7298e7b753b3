"""The one way to write into a folder that the user has named, which may hold the user's own files too.

Records need none of this, because their names are hashes.
"""

import fcntl
import hashlib
import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO

from harness.base.errors import InputError
from harness.base.files import DRAFT, decode, writable_folder, write_atomically, writing
from harness.base.wording import notice

# It has the hash of each file that we wrote. One that has been edited since is the user's.
_LEDGER = ".normalbench-files"
# Says whether a file that is in no ledger is ours all the same, as those of a recording are.
Recogniser = Callable[[Path], bool]


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _is_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts and "\0" not in name


def free_name(path: Path, mark: str) -> Path:
    """Return a name such as index.kept-1.html that nothing has."""
    names = (path.with_name(f"{path.stem}.{mark}-{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def set_aside(path: Path) -> None:
    with writing(path):
        path.rename(kept := free_name(path, "kept"))
    notice(f"{path} is not a file as normalbench wrote it, so it is kept as {kept}.")


@contextmanager
def locked(path: Path, waits: bool) -> Iterator[None]:
    with writing(path):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
        except BlockingIOError:
            raise InputError(
                f"another search or recording is running in {path.parent}. Wait for it, or choose another "
                "folder."
            ) from None
        except OSError:  # Some of a cluster's file systems have no locks.
            pass
        yield
    finally:
        os.close(descriptor)


class Output:
    """A folder in which we replace and delete only what we wrote. Names are relative to `root`."""

    def __init__(self, root: Path) -> None:
        self.root = writable_folder(root)

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Refuse any other command that needs the folder to itself, and clear what a killed one has left."""
        with locked(self.root / ".normalbench-running", waits=False):
            for left in self.root.glob(f"{DRAFT}folder-*"):
                shutil.rmtree(left, ignore_errors=True)
            yield

    def scratch(self) -> AbstractContextManager[Path]:
        """Give an empty folder on the same disk, for a command that has the folder `exclusively`."""
        return self.drafts(f"{DRAFT}folder-")

    def folder(self, name: str | Path) -> Path:
        """Make a folder, in place of any file of that name."""
        path = self.root
        for part in Path(name).parts:
            path /= part
            if os.path.lexists(path) and not path.is_dir():
                set_aside(path)
            with writing(path):
                path.mkdir(exist_ok=True)
        return path

    def _read_ledger(self) -> dict[str, str]:
        path = self.root / _LEDGER
        try:
            ledger = dict(json.loads(decode(path.read_bytes(), path)))
        except FileNotFoundError:
            ledger = {}
        except (OSError, ValueError, TypeError):
            notice(f"{path} is damaged, so the files that it listed are taken for yours.")
            ledger = {}
        return {name: content for name, content in ledger.items() if _is_inside(name)}

    def _is_ours(self, name: str, ledger: Mapping[str, str], recognise: Recogniser | None) -> bool:
        path = self.root / name
        with suppress(OSError):
            if path.is_file() and not path.is_symlink():
                return ledger[name] == _hash(path) if name in ledger else bool(recognise and recognise(path))
        return False

    def install(
        self,
        drafts: Mapping[str, Path],
        outdated: Callable[[str], object] | Iterable[str] = (),
        recognise: Recogniser | None = None,
    ) -> None:
        """Move complete files into place.

        Then delete our own `outdated` ones, by a test or by their names.
        """
        with locked(self.root / f"{_LEDGER}.lock", waits=True):
            ledger = self._read_ledger()
            old = set(filter(outdated, ledger) if callable(outdated) else filter(_is_inside, outdated))
            ours = {name for name in {*drafts, *old} if self._is_ours(name, ledger, recognise)}
            ledger = {name: content for name, content in ledger.items() if name not in old}
            ledger |= {name: _hash(draft) for name, draft in drafts.items()}
            # The ledger comes first, so that a full disk stops us before anything has changed.
            write_atomically(self.root / _LEDGER, json.dumps(ledger, indent=0).encode())
            for folder in {Path(name).parent for name in drafts}:
                self.folder(folder)
            for name, draft in drafts.items():
                path = self.root / name
                if name not in ours and os.path.lexists(path):
                    set_aside(path)
                with writing(path):
                    shutil.move(draft, path)
            for name in ours - set(drafts):
                (self.root / name).unlink(missing_ok=True)

    @contextmanager
    def drafts(self, prefix: str = DRAFT) -> Iterator[Path]:
        """Give an empty folder on the same disk, for files that are then installed."""
        with writing(self.root):
            folder = tempfile.TemporaryDirectory(prefix=prefix, dir=self.root)
        with folder as name:
            yield Path(name).absolute()

    def write(
        self,
        files: Mapping[str, bytes],
        outdated: Callable[[str], object] | Iterable[str] = (),
    ) -> None:
        """Write all of the files, or else none."""
        with self.drafts() as folder:
            drafts = {name: folder / str(number) for number, name in enumerate(files)}
            for name, data in files.items():
                with writing(self.root / name):
                    drafts[name].write_bytes(data)
            self.install(drafts, outdated)

    @contextmanager
    def log(self, name: str) -> Iterator[IO[bytes]]:
        """Give a file for a program's output. It takes its place at the end, however the block ends."""
        with self.drafts() as folder:
            with writing(self.root / name):
                file = (folder / "log").open("wb")
            try:
                with file:
                    yield file
            finally:
                self.install({name: folder / "log"})
