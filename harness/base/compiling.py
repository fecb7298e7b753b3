"""Compiling a folder of C files into a shared library, on first use."""

import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from harness.base.errors import InputError
from harness.base.files import cache_folder, file_fingerprint, fingerprint, writable_folder

# A library exports only what it marks, so that its own names cannot clash with a program's.
_FLAGS = ("-std=gnu11", "-D_GNU_SOURCE", "-O2", "-fopenmp-simd", "-fvisibility=hidden", "-shared", "-fPIC")
_LIBRARIES = ("-ldl", "-lm", "-lpthread")


def compile_command(compiler: Sequence[str], sources: Path, target: Path) -> list[str]:
    return [*compiler, *_FLAGS, "-o", str(target), *map(str, sorted(sources.rglob("*.c"))), *_LIBRARIES]


def _compile(sources: Path, target: Path, flags: Sequence[str]) -> None:
    compilers = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["mpicc"]]
    said = "there is none on the PATH"
    with tempfile.TemporaryDirectory(dir=writable_folder(target.parent)) as folder:
        for compiler in (words for words in compilers if words and shutil.which(words[0])):
            command = compile_command([*compiler, *flags], sources, Path(folder, "draft"))
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
            if not done.returncode:
                Path(folder, "draft").replace(target)
                return
            said = f"{compiler[0]} failed: {done.stderr.strip()[-300:]}"
    raise InputError(f"this command needs a C compiler, and {said}. Install one, or name it in CC.")


def compiled(sources: Path, *flags: str) -> Path:
    """Return the library, which is compiled once for each version of its source and each value of CC."""
    build = [*map(file_fingerprint, sorted(sources.rglob("*.[ch]"))), platform.machine(), os.getenv("CC")]
    path = cache_folder() / f"{sources.name}-{fingerprint([build, platform.libc_ver(), flags])}.so"
    if not path.exists():
        _compile(sources, path, flags)
    return path
