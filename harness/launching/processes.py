"""Ending child processes, and saying how they ended."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from harness.launching import keeper


def kept(command: Sequence[str]) -> list[str]:
    """Return the command, run so that none of its processes outlives it, or us, even after `kill -9`."""
    return [sys.executable, "-I", "-S", keeper.__file__, str(os.getpid()), *command]


def end_process(process: subprocess.Popen[Any]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(keeper.SECONDS_TO_END + 2)
    process.kill()


def how_it_ended(status: int) -> str:
    number = -status if status < 0 else status - 128
    if number in set(signal.Signals):
        hint = ", perhaps for lack of memory" if number == signal.SIGKILL else ""
        return f"the process was killed by {signal.Signals(number).name}{hint}"
    return f"the process ended with status {status}"
