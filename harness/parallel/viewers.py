"""Letting PETSc write a file, which takes its place only once it is complete."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import RunError
from harness.base.files import draft_of, writing
from harness.parallel.collective import on_rank0
from harness.parallel.options import OptionsManager


@contextmanager
def petsc_file(comm: MPI.Comm, path: Path) -> Iterator[str]:
    """Give the name that a viewer is to open. Only the first rank writes.

    It is the name of a descriptor, because PETSc would take a ${ in the path for a variable.
    """

    def begin() -> tuple[Path, int]:
        with writing(path):
            path.parent.mkdir(exist_ok=True)
            return (draft := draft_of(path)), os.open(draft, os.O_WRONLY | os.O_CREAT, 0o666)

    def end() -> None:
        with writing(path):
            os.fsync(descriptor)
            draft.replace(path)

    draft, descriptor = on_rank0(comm, begin)
    try:
        yield f"/proc/self/fd/{descriptor}"
        on_rank0(comm, end)
    except PETSc.Error as error:
        raise RunError(f"cannot write {path}: {str(error).splitlines()[-1].partition('] ')[2]}") from None
    finally:
        if comm.rank == 0:
            os.close(descriptor)
            draft.unlink(missing_ok=True)


def write_binary(content: PETSc.Mat | PETSc.Vec | list[PETSc.Vec], path: Path) -> None:
    """Write a PETSc binary file, with no `.info` file beside it."""
    items = content if isinstance(content, list) else [content]
    comm = items[0].comm
    options = OptionsManager({"viewer_binary_skip_info": True}, "nb_file_")
    with petsc_file(comm.tompi4py(), path) as name:
        viewer = PETSc.Viewer().create(comm)
        viewer.setType(PETSc.Viewer.Type.BINARY)
        viewer.setFileMode("w")
        viewer.setFileName(name)
        with options.inserted_options():
            viewer.setOptionsPrefix(options.options_prefix)
            viewer.setFromOptions()
            viewer.setUp()
        for item in items:
            item.view(viewer)
        viewer.destroy()
