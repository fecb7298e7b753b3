"""Recording a program's linear systems in a folder."""

import filecmp
import os
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import IO

from harness.base.errors import InputError
from harness.base.files import is_valid, write_atomically
from harness.base.output import Output, set_aside
from harness.formats.recording import FORMAT, MANIFEST, Manifest, count_calls, files_of, read_solvers
from normalbench.programs.running import Program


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


def usable_output(folder: Path) -> Output:
    if "${" in str(folder.absolute()):
        raise InputError(f"PETSc would take the ${{ in {folder} for a variable. Choose another --out.")
    return Output(folder)


def record(
    program: Program,
    folder: Path,
    limit_bytes: float,
    output: IO[bytes] | None = None,
    settings: Mapping[str, str] | None = None,
) -> Manifest:
    """Run the program. However it ends, the folder is a recording of the solves that it had finished.

    The caller must have the folder `exclusively`. `settings` are for further libraries.
    """
    path = folder / MANIFEST
    if is_valid(path, Manifest, FORMAT):
        raise InputError(f"{folder} holds a recording already. Choose another --out, or delete that one.")
    if os.path.lexists(path):
        set_aside(path)
    others = set(files_of(folder))
    manifest = Manifest(command=[os.fsencode(word).decode(errors="replace") for word in program.command])
    write_atomically(path, manifest.model_dump_json().encode())
    own = {"log": str(folder.absolute()), "disk_limit": f"{limit_bytes:.0f}"}
    manifest.status, manifest.seconds = program.run({**own, **(settings or {})}, output)
    manifest.files = {
        name: (folder / name).lstat().st_size for name in files_of(folder) if name not in others
    }
    write_atomically(path, manifest.model_dump_json().encode())
    _store_equal_matrices_once(folder)
    manifest.calls = count_calls(folder)
    write_atomically(path, manifest.model_dump_json().encode())
    return manifest


def replace_recording(new: Path, output: Output, name: str) -> None:
    """Move a finished recording into the folder of this name, in place of the files of any earlier one."""
    folder = output.folder(name)
    earlier = {MANIFEST, *files_of(folder)} if is_valid(folder / MANIFEST, Manifest, FORMAT) else set()
    # The manifest comes last, so that the earlier recording stays whole until then.
    Output(folder).install(
        {file: new / file for file in (*files_of(new), MANIFEST)}, earlier, lambda path: path.name in earlier
    )
