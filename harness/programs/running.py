"""Compiling the preloaded library, and running a program with it."""

import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple, NoReturn

from harness.errors import InputError
from harness.files import file_fingerprint, fingerprint, writable_folder
from harness.launching.processes import die_with_parent, end_process

SOURCES = Path(__file__).with_name("library")
# The library exports only its wrappers, so that its own names cannot clash with a program's.
_FLAGS = ("-std=gnu11", "-D_GNU_SOURCE", "-O2", "-fopenmp-simd", "-fvisibility=hidden", "-shared", "-fPIC")
_LIBRARIES = ("-ldl", "-lm", "-lpthread")


def compile_command(compiler: Sequence[str], target: Path) -> list[str]:
    return [*compiler, *_FLAGS, "-o", str(target), *map(str, sorted(SOURCES.glob("*.c"))), *_LIBRARIES]


def _compile(target: Path) -> None:
    compilers = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["mpicc"]]
    said = "there is none on the PATH"
    with tempfile.TemporaryDirectory(dir=writable_folder(target.parent)) as folder:
        for compiler in (words for words in compilers if words and shutil.which(words[0])):
            command = compile_command(compiler, Path(folder, "draft"))
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
            if not done.returncode:
                Path(folder, "draft").replace(target)
                return
            said = f"{compiler[0]} failed: {done.stderr.strip()[-300:]}"
    raise InputError(f"this command needs a C compiler, and {said}. Install one, or name it in CC.")


def library() -> Path:
    """Return the library, which is compiled once for each version of its source and each value of CC."""
    sources = [*map(file_fingerprint, sorted(SOURCES.glob("*.[ch]"))), platform.machine(), os.getenv("CC")]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "normalbench")
    if not (path := cache.absolute() / f"preload-{fingerprint([sources, platform.libc_ver()])}.so").exists():
        _compile(path)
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
    """A command, with the environment that its user had. No shell ever sees it."""

    command: Sequence[str]
    environment: Mapping[str, str]

    def check(self) -> None:
        if not self.command:
            raise InputError("give the program after --, as in `-- mpiexec -n 2 ./simulation input.dat`")
        if not shutil.which(self.command[0], path=self.environment.get("PATH")):
            raise InputError(f"{self.command[0]!r} is not a program that can be run")
        library()

    def environment_with(self, settings: Mapping[str, str]) -> dict[str, str]:
        preloaded = ":".join(filter(None, [str(library()), self.environment.get("LD_PRELOAD")]))
        own = {f"NORMALBENCH_{name.upper()}": value for name, value in settings.items()}
        return {**self.environment, "LD_PRELOAD": preloaded, **own}

    def run(
        self, settings: Mapping[str, str], output: IO[bytes] | None = None, limit_s: float | None = None
    ) -> Ended:
        """With `output`, the run is one of several, so it reads standard input only if that is a file."""
        environment, given = self.environment_with(settings), None
        if output:
            given = subprocess.DEVNULL
            with suppress(OSError):  # Neither a pipe nor a terminal can be rewound.
                os.lseek(0, 0, os.SEEK_SET)
                given = None
        sys.stdout.flush()
        start = time.perf_counter()
        try:
            process = subprocess.Popen(
                self.command,
                stdin=given,
                stdout=output,
                stderr=output,
                env=environment,
                preexec_fn=die_with_parent,
            )
        except OSError as error:
            raise InputError(f"{self.command[0]} cannot be run: {error.strerror}") from None
        with process:
            try:
                return Ended(process.wait(limit_s), time.perf_counter() - start)
            except subprocess.TimeoutExpired:
                return Ended(None, time.perf_counter() - start)
            finally:
                end_process(process)

    def become(self, settings: Mapping[str, str]) -> NoReturn:
        """Replace this process, so that the program's output, signals and exit status are its own."""
        environment = self.environment_with(settings) if settings else self.environment
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and the program would too.
            signal.signal(number, signal.SIG_DFL)
        os.execvpe(self.command[0], list(self.command), environment)
