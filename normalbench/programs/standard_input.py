"""Giving each of several runs of a program the standard input that we were given."""

import os
import select
import stat
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_CHUNK = 1 << 16
_POLL_S = 0.05


class StandardInput:
    """A file is rewound for each run. What comes from a pipe or a terminal is kept, and given again.

    It is read only while a run lasts, since a pipe may stay open for ever.
    """

    def __init__(self) -> None:
        self._kept = tempfile.TemporaryFile()  # noqa: SIM115
        self._size = 0
        self._start: int | None = None
        self._has_ended = False
        try:
            if stat.S_ISREG(os.fstat(0).st_mode):
                self._start = os.lseek(0, 0, os.SEEK_CUR)
        except OSError:  # It is closed.
            self._has_ended = True

    def close(self) -> None:
        self._kept.close()

    def _read_more(self) -> None:
        """Wait a moment for more input, and keep it."""
        with suppress(OSError):
            if os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp():  # Reading would stop a background job.
                time.sleep(_POLL_S)
                return
        try:
            if not select.select([0], [], [], _POLL_S)[0]:
                return
            data = os.read(0, _CHUNK)
        except OSError:
            data = b""
        self._has_ended = not data
        self._kept.write(data)
        self._kept.flush()
        self._size += len(data)

    def _feed(self, pipe: int, is_over: threading.Event, errors: list[OSError]) -> None:
        given = 0
        try:
            while not is_over.is_set() and (given < self._size or not self._has_ended):
                if given == self._size:
                    self._read_more()
                elif select.select([], [pipe], [], _POLL_S)[1]:
                    with suppress(BlockingIOError):
                        given += os.write(pipe, os.pread(self._kept.fileno(), _CHUNK, given))
        except OSError as error:
            errors.append(error)
        finally:
            os.close(pipe)

    @contextmanager
    def for_a_run(self) -> Iterator[int]:
        """Give the descriptor from which one run is to read."""
        if self._start is not None:
            os.lseek(0, self._start, os.SEEK_SET)
            yield 0
            return
        reading, pipe = os.pipe()
        os.set_blocking(pipe, False)
        is_over, errors = threading.Event(), list[OSError]()
        feeder = threading.Thread(target=self._feed, args=(pipe, is_over, errors), daemon=True)
        feeder.start()
        try:
            yield reading
        finally:
            is_over.set()
            feeder.join()
            os.close(reading)
        for error in errors:
            raise OSError(
                error.errno, error.strerror, f"the copy of standard input in {tempfile.gettempdir()}"
            )
