"""Compiling the preloaded library, and running a program with it."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO, NamedTuple, NoReturn

from harness.base.compiling import compiled
from harness.base.errors import InputError
from harness.launching.processes import end_process, kept
from normalbench.programs.standard_input import StandardInput

# Each of these folders is the source of one library.
LIBRARY, TRACER, PRIVATE = (Path(__file__).with_name(name) for name in ("library", "tracer", "private"))
# The settings that each library reads. It is preloaded if one of them is given.
_SETTINGS = {LIBRARY: {"log", "choices"}, TRACER: {"opened"}, PRIVATE: {"private"}}


def library(sources: Path = LIBRARY) -> Path:
    """Return a library that LD_PRELOAD can name. It brings no MPI, even if an MPI's wrapper compiles it."""
    if set(str(path := compiled(sources, "-Wl,--as-needed"))) & set(" :"):
        raise InputError(
            f"LD_PRELOAD cannot name {path}. Set XDG_CACHE_HOME to a path with no space or colon."
        )
    return path


class Ended(NamedTuple):
    """`status` is None if the program was stopped at its time limit."""

    status: int | None
    seconds: float


class Program(NamedTuple):
    """A command, with the environment that its user had. No shell ever sees it.

    With a `standard_input`, each run gets the same. Otherwise a run reads ours.
    """

    command: Sequence[str]
    environment: Mapping[str, str]
    standard_input: StandardInput | None = None

    def check(self) -> None:
        if not self.command:
            raise InputError("give the program after --, as in `-- mpiexec -n 2 ./simulation input.dat`")
        if not shutil.which(self.command[0], path=self.environment.get("PATH")):
            raise InputError(f"{self.command[0]!r} is not a program that can be run")
        library()

    def environment_with(self, settings: Mapping[str, str]) -> dict[str, str]:
        libraries = [library(sources) for sources, names in _SETTINGS.items() if names & set(settings)]
        preloaded = ":".join(filter(None, [*map(str, libraries), self.environment.get("LD_PRELOAD")]))
        own = {f"NORMALBENCH_{name.upper()}": value for name, value in settings.items()}
        return {**self.environment, **({"LD_PRELOAD": preloaded} if preloaded else {}), **own}

    def run(
        self, settings: Mapping[str, str], output: IO[bytes] | None = None, limit_s: float | None = None
    ) -> Ended:
        environment = self.environment_with(settings)
        sys.stdout.flush()
        with self.standard_input.for_a_run() if self.standard_input else nullcontext() as given:
            start = time.perf_counter()
            process = subprocess.Popen(
                kept(self.command), stdin=given, stdout=output, stderr=output, env=environment
            )
            timer = threading.Timer(limit_s or 0, process.terminate)  # `wait` with a limit would poll.
            try:
                if limit_s:
                    timer.start()
                status, seconds = process.wait(), time.perf_counter() - start
            finally:
                timer.cancel()
                end_process(process)
        return Ended(None if status and limit_s and seconds >= limit_s else status, seconds)

    def become(self, settings: Mapping[str, str]) -> NoReturn:
        """Replace this process, so that the program's output, signals and exit status are its own."""
        environment = self.environment_with(settings)
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and the program would too.
            signal.signal(number, signal.SIG_DFL)
        os.execvpe(self.command[0], list(self.command), environment)
