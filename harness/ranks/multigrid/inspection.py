"""What PETSc really built, whatever the options asked for."""

import ctypes
import tempfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from harness.ranks.parallel.matrices import entries
from harness.store.records import Level

_GLOBAL_SUM = 3


def view(item: PETSc.KSP | PETSc.PC) -> str:
    """Return PETSc's own description of a solver, on rank 0. Every rank must call it."""
    with tempfile.TemporaryDirectory() if item.comm.rank == 0 else nullcontext("") as folder:
        path = Path(folder, "view")
        viewer = PETSc.Viewer().createASCII(str(path), "w", comm=item.comm)
        try:
            item.view(viewer)
        finally:
            viewer.destroy()
        return path.read_text(errors="replace") if item.comm.rank == 0 else ""


def _size(matrix: PETSc.Mat) -> Level:
    return Level(rows=matrix.getSize()[0], entries=entries(matrix) if matrix.getType().endswith("aij") else 0)


def _hypre_levels(pc: PETSc.PC) -> list[Level]:
    """Return BoomerAMG's coarse levels. That takes their matrices from it. petsc4py lacks the call."""
    petsc, integer = ctypes.CDLL(PETSc.__file__), np.ctypeslib.as_ctypes_type(PETSc.IntType)
    count, matrices = integer(), ctypes.POINTER(ctypes.c_void_p)()
    if petsc.PCGetCoarseOperators(ctypes.c_void_p(pc.handle), ctypes.byref(count), ctypes.byref(matrices)):
        return []
    found = []
    for place in reversed(range(count.value - 1)):
        matrix, rows, info = ctypes.c_void_p(matrices[place]), integer(), (ctypes.c_double * 16)()
        petsc.MatGetSize(matrix, ctypes.byref(rows), None)
        petsc.MatGetInfo(matrix, _GLOBAL_SUM, info)
        petsc.MatDestroy(ctypes.byref(matrix))
        found.append(Level(rows=rows.value, entries=int(info[2])))
    return found


def levels(pc: PETSc.PC) -> list[Level]:
    """Return a multigrid's levels, finest first, and none for anything else. It cannot be applied again."""
    kind = pc.getType()
    if kind == "hypre" and pc.getHYPREType() == "boomeramg":
        return [_size(pc.getOperators()[1]), *_hypre_levels(pc)]
    if kind not in ("mg", "gamg", "hmg"):
        return []
    smoothers = [pc.getMGSmoother(level) for level in reversed(range(pc.getMGLevels()))]
    own = [_size(smoother.getOperators()[1]) for smoother in smoothers]
    return own + levels(smoothers[-1].getPC())[1:]  # The coarse solver may be a multigrid itself.
