"""Ending a case that runs past its time limit.

A Python thread or signal handler cannot do it, because PETSc holds the interpreter lock for as long
as a factorisation takes. So a helper process writes the record, and faulthandler's timer, which
needs no lock, ends the rank. The launcher then ends the others.
"""

import faulthandler
import os
import select
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.errors import RunError
from harness.store.folder import Store

_SECONDS_TO_WRITE = 2.0


class Watchdog:
    """Watches one case at a time, for the rank that writes the records."""

    def __init__(self, out: Path, seconds: float, announce: bool) -> None:
        self._seconds = seconds
        self._silence = os.open(os.devnull, os.O_WRONLY)
        self._helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(out), repr(seconds)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if announce else subprocess.DEVNULL,
            bufsize=0,
        )
        assert self._helper.stdout
        self._helper.stdout.readline()  # Its imports must not compete with the first timing.

    def _tell(self, line: str) -> None:
        assert self._helper.stdin
        self._helper.stdin.write(f"{line}\n".encode())

    @contextmanager
    def watching(self, key: str) -> Iterator[None]:
        self._tell(key)
        faulthandler.dump_traceback_later(self._seconds + _SECONDS_TO_WRITE, exit=True, file=self._silence)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            self._tell("done")


def _serve(store: Store, seconds: float) -> None:
    with open(0, "rb", buffering=0) as lines:  # Unbuffered, or select would miss a waiting line.
        print("ready", flush=True)
        while key := lines.readline().decode().strip():
            if not select.select([lines], [], [], seconds)[0] and (record := store.started(key)):
                store.put(record.failed("timeout", f"stopped after {seconds:g} s"))
                print(
                    f"normalbench: {record.case.label()} passed the limit of {seconds:g} s, which ends this "
                    "job. Run the same command again to go on with the next case.",
                    file=sys.stderr,
                )
            lines.readline()


if __name__ == "__main__":
    try:
        _serve(Store(Path(sys.argv[1])), float(sys.argv[2]))
    except (RunError, KeyboardInterrupt) as error:
        sys.exit(f"normalbench: {error}")
