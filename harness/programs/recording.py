"""Recording a program's linear systems in a folder."""

import filecmp
import os
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import IO

from harness.errors import InputError
from harness.files import writable_folder, write_atomically
from harness.programs.running import Program
from harness.studies.recordings import MANIFEST, Manifest, read_solvers


def _store_equal_matrices_once(folder: Path) -> None:
    """A program may assemble the same entries again, which its PETSc takes for a new matrix."""
    for solver in read_solvers(folder):
        for role in ("matrix", "nearby"):
            names = dict.fromkeys(filter(None, (getattr(call, role) for call in solver.saved)))
            for earlier, path in pairwise(folder / name for name in names):
                with suppress(OSError):  # Some file systems have no hard links.
                    if filecmp.cmp(earlier, path, shallow=False):
                        os.link(earlier, draft := path.with_suffix(".link"))
                        draft.replace(path)


def usable_folder(folder: Path) -> Path:
    if "${" in str(folder.absolute()):
        raise InputError(f"PETSc would take the ${{ in {folder} for a variable. Choose another --out.")
    return writable_folder(folder).absolute()


def record(program: Program, folder: Path, limit_bytes: float, output: IO[bytes] | None = None) -> Manifest:
    """Run the program. However it ends, the folder is a recording of the solves that it had finished."""
    if (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds a recording already. Choose another --out, or delete that one.")
    folder, manifest = (
        usable_folder(folder),
        Manifest(command=[os.fsencode(word).decode(errors="replace") for word in program.command]),
    )
    write_atomically(folder / MANIFEST, manifest.model_dump_json().encode())
    ended = program.run({"log": str(folder), "disk_limit": f"{limit_bytes:.0f}"}, output)
    manifest.status, manifest.seconds = ended
    write_atomically(folder / MANIFEST, manifest.model_dump_json().encode())
    _store_equal_matrices_once(folder)
    return manifest
