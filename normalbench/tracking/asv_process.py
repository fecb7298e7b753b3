"""The asv process that this benchmark descends from. asv tells a benchmark little about itself."""

import ctypes
import os
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

_PR_SET_PDEATHSIG = 1
# Places in /proc/PID/stat, counted from the end of the process's name.
_PARENT, _START_TIME = 1, 19


def _status(pid: int | str) -> list[str]:
    return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()


def describe() -> dict[str, Any]:
    """Return what tells this run of asv from any other, its command line and its folder."""
    pid = _status(os.getpgrp())[_PARENT]  # asv makes each of its children the leader of a new group.
    return {
        "run": f"{pid}-{_status(pid)[_START_TIME]}",
        "words": os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0"),
        "folder": str(Path(f"/proc/{pid}/cwd").readlink()),
    }


def end_with_parent() -> None:
    """If asv is killed, it leaves its children running. Each process from asv to the ranks calls this."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM, 0, 0, 0)


def say(line: str) -> None:
    """Put a line in asv's output.

    asv hides what a benchmark prints, unless the benchmark fails. But it shows the output of the benchmark's
    parent, which is its fork server or asv itself.
    """
    with suppress(OSError), Path(f"/proc/{os.getppid()}/fd/1").open("a", encoding="utf-8") as output:
        print(f"normalbench: {line}", file=output)
