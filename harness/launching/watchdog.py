"""Ending a case that runs past its time limit.

A Python thread or signal handler cannot do it, because PETSc holds the interpreter lock for as long
as a factorisation takes. So a helper process writes the record, and faulthandler's timer, which
needs no lock, ends the rank. The launcher then ends the others.
"""

import faulthandler
import math
import mmap
import os
import select
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.base.errors import RunError
from harness.base.wording import notice
from harness.store.folder import Store
from harness.store.records import Record, Solve

# The first pair is the count of residuals and the set-up's seconds. The others are a residual and its time.
_PAIR = struct.Struct("dd")
_CAPACITY = 1_000_001


class Trace:
    def __init__(self, descriptor: int) -> None:
        os.ftruncate(descriptor, _PAIR.size * (_CAPACITY + 1))  # Only the pages written take any room.
        self._memory = mmap.mmap(descriptor, 0)

    def clear(self) -> None:
        _PAIR.pack_into(self._memory, 0, 0, 0)

    def add(self, iteration: int, norm: float, setup_s: float, seconds: float) -> None:
        if iteration < _CAPACITY:
            _PAIR.pack_into(self._memory, _PAIR.size * (iteration + 1), norm, seconds)
            _PAIR.pack_into(self._memory, 0, iteration + 1, setup_s)

    def so_far(self) -> Solve | None:
        count, setup_s = _PAIR.unpack_from(self._memory)
        pairs = list(_PAIR.iter_unpack(self._memory[_PAIR.size : _PAIR.size * (int(count) + 1)]))
        if not pairs:
            return None
        norms = [norm if math.isfinite(norm) else None for norm, _ in pairs]
        times = [seconds for _, seconds in pairs]
        return Solve(
            iterations=len(pairs) - 1, rhs_norm=norms[0], setup_s=[setup_s], history=norms, history_s=times
        )


# A turn that ends this soon after the limit is seen by the ranks themselves, and the job goes on.
_GRACE = 1.0
_SECONDS_TO_WRITE = 2.0


class Watchdog:
    """Watches one case at a time, for the rank that writes the records."""

    def __init__(self, out: Path, announce: bool) -> None:
        self._silence = os.open(os.devnull, os.O_WRONLY)
        with tempfile.TemporaryFile() as shared:
            self.trace = Trace(shared.fileno())
            self._helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(out), str(shared.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=None if announce else subprocess.DEVNULL,
                bufsize=0,
                pass_fds=[shared.fileno()],
            )
        assert self._helper.stdout
        self._helper.stdout.readline()  # Its imports must not compete with the first timing.

    def _tell(self, line: str) -> None:
        assert self._helper.stdin
        self._helper.stdin.write(f"{line}\n".encode())

    @contextmanager
    def watching(self, key: str, seconds: float, has_lost: bool = False) -> Iterator[None]:
        """If the time runs out, the case has timed out, or else it `has_lost` its race."""
        seconds += _GRACE
        self.trace.clear()
        self._tell(f"{key} {seconds} {has_lost:d}")
        faulthandler.dump_traceback_later(seconds + _SECONDS_TO_WRITE, exit=True, file=self._silence)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            self._tell("done")


def _timed_out(note: Record, store: Store, trace: Trace) -> Record:
    """Keep what the case has shown: its finished samples, or else the history of the running solve."""
    earlier = store.get(note.case.kind, note.key)
    return note.timed_out(earlier.solve if earlier and earlier.unfinished else trace.so_far())


def _serve(store: Store, trace: Trace) -> None:
    with open(0, "rb", buffering=0) as lines:  # Unbuffered, or select would miss a waiting line.
        print("ready", flush=True)
        while words := lines.readline().decode().split():
            if not select.select([lines], [], [], float(words[1]))[0] and (record := store.started(words[0])):
                if int(words[2]):
                    store.put(record.stopped(float(words[1]), ", so its ranks were ended"))
                else:
                    store.put(_timed_out(record, store, trace))
                    notice(
                        f"{record.case.label()} passed the limit of {record.timeout_s:g} s, "
                        "which ends this job. Run the same command again to go on with the next case."
                    )
            lines.readline()


if __name__ == "__main__":
    try:
        _serve(Store(Path(sys.argv[1])), Trace(int(sys.argv[2])))
    except (RunError, KeyboardInterrupt) as error:
        sys.exit(f"normalbench: {error}")
