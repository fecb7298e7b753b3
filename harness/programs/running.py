"""Compiling the preloaded library, and running a program with it."""

import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO, NamedTuple, NoReturn

from harness.base.errors import InputError
from harness.base.files import cache_folder, file_fingerprint, fingerprint, writable_folder
from harness.launching.processes import end_process, kept
from harness.programs.standard_input import StandardInput

# Each of these folders is the source of one library.
LIBRARY, TRACER = (Path(__file__).with_name(name) for name in ("library", "tracer"))
# A library exports only its wrappers, so that its own names cannot clash with a program's.
_FLAGS = ("-std=gnu11", "-D_GNU_SOURCE", "-O2", "-fopenmp-simd", "-fvisibility=hidden", "-shared", "-fPIC")
_LIBRARIES = ("-ldl", "-lm", "-lpthread")


def compile_command(compiler: Sequence[str], sources: Path, target: Path) -> list[str]:
    return [*compiler, *_FLAGS, "-o", str(target), *map(str, sorted(sources.glob("*.c"))), *_LIBRARIES]


def _compile(sources: Path, target: Path) -> None:
    compilers = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["mpicc"]]
    said = "there is none on the PATH"
    with tempfile.TemporaryDirectory(dir=writable_folder(target.parent)) as folder:
        for compiler in (words for words in compilers if words and shutil.which(words[0])):
            command = compile_command(compiler, sources, Path(folder, "draft"))
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
            if not done.returncode:
                Path(folder, "draft").replace(target)
                return
            said = f"{compiler[0]} failed: {done.stderr.strip()[-300:]}"
    raise InputError(f"this command needs a C compiler, and {said}. Install one, or name it in CC.")


def library(sources: Path = LIBRARY) -> Path:
    """Return a library, which is compiled once for each version of its source and each value of CC."""
    build = [*map(file_fingerprint, sorted(sources.glob("*.[ch]"))), platform.machine(), os.getenv("CC")]
    if not (path := cache_folder() / f"preload-{fingerprint([build, platform.libc_ver()])}.so").exists():
        _compile(sources, path)
    if set(str(path)) & set(" :"):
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
        libraries = [library(), library(TRACER)] if "opened" in settings else [library()]
        preloaded = ":".join(filter(None, [*map(str, libraries), self.environment.get("LD_PRELOAD")]))
        own = {f"NORMALBENCH_{name.upper()}": value for name, value in settings.items()}
        return {**self.environment, "LD_PRELOAD": preloaded, **own}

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
        environment = self.environment_with(settings) if settings else self.environment
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and the program would too.
            signal.signal(number, signal.SIG_DFL)
        os.execvpe(self.command[0], list(self.command), environment)
