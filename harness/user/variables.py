"""The environment variables that the user's code reads. Among a record's inputs, one is `$NAME` with a hash.

A read shows while the code runs. But a module may have been imported earlier, or read from a copy of the
environment, so a name in capitals that such a module holds counts as read too.
"""

import functools
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import FrameType

from harness.base.files import fingerprint, hashes_of
from harness.user.modules import is_the_users

_MARK = "$"
# A launcher sets these anew for each job or rank.
_OF_A_JOB = re.compile(r"OMPI_|PMIX?_|SLURM_(?!ARRAY_TASK_ID)")
_PASSING_ON = ("os", "collections.abc", "posixpath", __name__)

_read: dict[Path, set[str]] = defaultdict(set)
_at_the_start: dict[str, str] = {}


def _reader() -> FrameType | None:
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__") in _PASSING_ON:
        frame = frame.f_back
    return frame if frame and is_the_users(frame.f_code.co_filename) else None


class _Watched(os._Environ):
    """One instruction that lists the variables and reads them is making a copy."""

    _listed_by: object = None

    def __iter__(self) -> Iterator[str]:
        self._listed_by = (frame := _reader()) and (frame.f_code, frame.f_lasti)
        return super().__iter__()

    def __getitem__(self, name: str) -> str:
        if (frame := _reader()) and (frame.f_code, frame.f_lasti) != self._listed_by:
            _read[Path(frame.f_code.co_filename).absolute()].add(name)
        return super().__getitem__(name)


def watch_variables() -> None:
    os.environ.__class__ = _Watched


def note_the_values() -> None:
    """Keep the values that a run begins with, because the user's code may set some itself."""
    _at_the_start.clear()
    _at_the_start.update(os.environ)


@functools.lru_cache(maxsize=1024)
def _named(source: bytes) -> list[str]:
    names = (
        re.findall(rb"[\"']([A-Z][A-Z0-9_]+)[\"']", source) if re.search(b"environ|getenv", source) else []
    )
    return [name.decode() for name in names]


def variables_read_by(files: Iterable[Path]) -> list[str]:
    """Return their names as a record's inputs have them."""
    found = set[str]()
    for path in (path for path in files if path.suffix.lower() == ".py"):
        with suppress(OSError):
            found |= {*_read.get(path, ()), *_named(path.read_bytes())}
    return sorted(_MARK + name for name in found if not _OF_A_JOB.match(name))


def _hash(name: str, value: str | None) -> str:
    return fingerprint([name, value])


def files_among(inputs: Iterable[str]) -> list[str]:
    return [name for name in inputs if not re.fullmatch(r"\$\w+", name)]


def variables_among(inputs: Mapping[str, str]) -> list[str]:
    """Return those that were set."""
    names = (name[1:] for name in inputs.keys() - files_among(inputs))
    return sorted(name for name in names if inputs[_MARK + name] != _hash(name, None))


def input_hashes(inputs: Iterable[str], folder: Path) -> dict[str, str]:
    """Hash variables, and the files at these paths from the folder."""
    files = files_among(names := list(inputs))
    variables = (name[1:] for name in names if name not in files)
    return hashes_of(files, folder) | {
        _MARK + name: _hash(name, _at_the_start.get(name)) for name in variables
    }
