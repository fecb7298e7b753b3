"""PETSc's event log (`-log_view`) for one case alone."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

_numbers = itertools.count(1)


@contextmanager
def event_log(comm: MPI.Comm, path: Path) -> Iterator[None]:
    """Log the block as a stage of its own. PETSc cannot clear its log, so other stages are hidden."""
    PETSc.Log.begin()
    PETSc.Log.Stage("Main Stage").setVisible(False)
    stage = PETSc.Log.Stage(f"case {next(_numbers)}")
    try:
        with stage:
            yield
        path.parent.mkdir(exist_ok=True)
        viewer = PETSc.Viewer().createASCII(str(path), "w", comm=comm)
        PETSc.Log.view(viewer)
        viewer.destroy()
    finally:
        stage.setVisible(False)
