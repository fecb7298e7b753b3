"""Ending child processes, and saying how they ended."""

import ctypes
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

_PR_SET_PDEATHSIG = 1
_SECONDS_TO_END = 10


def die_with_parent() -> None:
    """Keep `kill -9` of the supervisor from leaving ranks behind, to spoil the next run's timings."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def end_process(process: subprocess.Popen[Any]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):  # A launcher can hang on a node that has gone.
        process.wait(_SECONDS_TO_END)
    process.kill()


def how_it_ended(status: int) -> str:
    number = -status if status < 0 else status - 128
    if number in set(signal.Signals):
        hint = ", perhaps for lack of memory" if number == signal.SIGKILL else ""
        return f"the process was killed by {signal.Signals(number).name}{hint}"
    return f"the process ended with status {status}"
