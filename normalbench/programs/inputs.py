"""What a run of a program depends on, so that its recording is reused only for the same input."""

import importlib.util
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from harness.base.files import fingerprint
from normalbench.programs.running import Program

# These variables differ between two shells, or two jobs, of one user.
_INCIDENTAL = re.compile(
    r"_$|OLDPWD|SHLVL|SSH_|TERM|TMUX|STY$|WINDOW|DISPLAY|XDG_SESSION|DBUS_|COLUMNS|LINES|SLURM"
)


def _states(paths: Iterable[str]) -> dict[str, str]:
    """Return each file's size and time, or nothing for one that does not exist."""
    states = dict.fromkeys(paths, "")
    for path in states:
        with suppress(OSError, ValueError):
            if stat.S_ISREG((found := Path(path).stat()).st_mode):
                states[path] = f"{found.st_size} {found.st_mtime_ns}"
    return states


def opened_files(opened: Path) -> Iterator[str]:
    """Read the list of tracer/opened.c.

    Python opens a module's compiled form, and only looks at its source.
    """
    for path in map(os.fsdecode, set(opened.read_bytes().split(b"\0")) - {b""}):
        yield path
        with suppress(ValueError):
            yield importlib.util.source_from_cache(path)


def _invocation(program: Program, limit_bytes: float) -> str | None:
    environment = {name: value for name, value in program.environment.items() if not _INCIDENTAL.match(name)}
    given = program.standard_input.identity() if program.standard_input else ""
    whole = [list(program.command), str(Path.cwd()), environment, given, limit_bytes]
    return None if given is None else fingerprint(whole)


class Inputs(BaseModel):
    """`invocation` hashes the command, its folder, environment and standard input.

    `files` are those it read.
    """

    format: int = 1
    invocation: str
    files: dict[str, str]

    @classmethod
    def of(cls, program: Program, limit_bytes: float, opened: Path) -> Self | None:
        """Describe a run that has just ended, or return None if its inputs cannot be told."""
        if not opened.is_file() or not (invocation := _invocation(program, limit_bytes)):
            return None
        paths = {*opened_files(opened), *(str(Path(word).absolute()) for word in program.command)}
        if not all(map(str.isprintable, paths := {path.replace("\n", "") for path in paths})):
            return None  # JSON cannot hold a name that is not UTF-8.
        return cls(invocation=invocation, files=_states(sorted(paths)))

    def hold_for(self, program: Program, limit_bytes: float) -> bool:
        return self.invocation == _invocation(program, limit_bytes) and self.files == _states(self.files)
