"""keeper.py PARENT COMMAND...: run a command, and leave none of its processes behind.

A signal reaches only the command's first process, which may be a shell script. So this process stands between
normalbench and the command, and adopts its orphans. When it is told to end, when PARENT dies or when the
command has ended, it ends all that descend from it. It makes no new process group, so the command keeps its
terminal.

It runs as a script, and imports nothing of ours, so that it starts in a few milliseconds.
"""

import ctypes
import os
import resource
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

SECONDS_TO_END = 10
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_CANNOT_RUN = 127


def _read(path: str) -> bytes:
    with open(path, "rb") as file:  # noqa: PTH123
        return file.read()


def _parents() -> Iterator[tuple[int, int]]:
    for name in filter(str.isdecimal, os.listdir("/proc")):  # noqa: PTH208
        with suppress(OSError, ValueError):
            state, parent = _read(f"/proc/{name}/stat").rpartition(b")")[2].split()[:2]
            if state != b"Z":
                yield int(name), int(parent)


def _descendants() -> set[int]:
    parents, found = dict(_parents()), {os.getpid()}
    while more := {pid for pid, parent in parents.items() if parent in found} - found:
        found |= more
    return found - {os.getpid()}


def _end_descendants() -> None:
    """Ask each once, and then insist. A launcher can hang on a node that has gone."""
    asked, deadline = set[int](), time.monotonic() + SECONDS_TO_END
    while (left := _descendants()) and time.monotonic() < deadline + 1:
        is_late = time.monotonic() > deadline
        for pid in left if is_late else left - asked:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL if is_late else signal.SIGTERM)
                os.kill(pid, signal.SIGCONT)
        asked |= left
        time.sleep(0.01)


def _start(command: list[str], mask: set[int | signal.Signals]) -> int:
    if child := os.fork():
        return child
    try:
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and the command would too.
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        # Python may have added a locale to its own copy of the environment.
        entries = (entry.partition(b"=") for entry in _read("/proc/self/environ").split(b"\0"))
        os.execvpe(command[0], command, {name: value for name, _, value in entries if name})
    except OSError as error:
        print(f"normalbench: {command[0]} cannot be run: {error.strerror}", file=sys.stderr, flush=True)
    finally:
        os._exit(_CANNOT_RUN)


def _wait(child: int, signals: set[signal.Signals]) -> int:
    """Return the child's exit code, or minus the signal that ended it or us."""
    while (number := signal.sigwait(signals)) != signal.SIGTERM:
        while number == signal.SIGCHLD and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == child:
                return os.waitstatus_to_exitcode(ended[1])
    return -signal.SIGTERM


def main(parent: int, command: list[str]) -> None:
    # The terminal's signals reach the command and the parent too, so we only have to outlive them.
    signals = {signal.SIGTERM, signal.SIGCHLD, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_PDEATHSIG, signal.SIGTERM, 0, 0, 0)
    prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    code = _wait(_start(command, mask), signals) if os.getppid() == parent else -signal.SIGTERM
    _end_descendants()
    if code < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(OSError):  # SIGKILL has no handler to reset.
            signal.signal(-code, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {-code})
        os.kill(os.getpid(), -code)
    os._exit(code)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
