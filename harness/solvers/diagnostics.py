"""What PETSc really built, whatever the options asked for, and what that does to random vectors."""

import ctypes
import math
import tempfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from harness.base.details import LevelSize, Probe
from harness.parallel.libpetsc import LIBRARY, Integer, call
from harness.parallel.sparse import entries
from harness.parallel.vectors import Product
from harness.solvers.normal_equation import NormalEquation


def random_like(A: PETSc.Mat, seed: int = 0) -> PETSc.Vec:
    """Return the same vector each time, without drawing on PETSc's random numbers."""
    vector = A.createVecRight()
    vector.array[:] = np.random.default_rng([seed, A.comm.rank]).standard_normal(vector.getLocalSize())
    return vector


def _failure(pc: PETSc.PC) -> str:
    """One rank's block may fail alone."""
    names = {value: name for name, value in vars(PETSc.PC.FailedReason).items() if name.isupper() and value}
    return names.get(max(pc.comm.tompi4py().allgather(pc.getFailedReason()), key=abs), "")


def probe_p(ksp: PETSc.KSP) -> Probe:
    A, pc = ksp.getOperators()[0], ksp.getPC()
    if failure := _failure(pc):
        return Probe(failure=failure)
    if pc.getType() == "none":
        return Probe()
    u, v, (image, change) = random_like(A, 1), random_like(A), A.createVecs()
    Pu, Pv = A.createVecs()
    for given, result in ((v, Pv), (u, Pu), (u + v, change)):
        pc.apply(given, result)
    A.mult(Pv, image)
    growth = image.norm() / v.norm()
    nonlinearity = (change - Pu - Pv).norm() / (change.norm() or 1)
    return (
        Probe(growth=growth, nonlinearity=nonlinearity)
        if math.isfinite(growth + nonlinearity)
        else Probe(finite=False)
    )


def symmetry(apply: Product, x: PETSc.Vec, y: PETSc.Vec) -> tuple[float, bool]:
    """Return an operator's relative asymmetry on x and y, and whether it showed itself not to be positive."""
    Mx, My = x.duplicate(), y.duplicate()
    apply(x, Mx)
    apply(y, My)
    xx, yy = x.dot(Mx), y.dot(My)
    return abs(y.dot(Mx) - x.dot(My)) / (math.sqrt(abs(xx * yy)) or 1), min(xx, yy) < 0


def probe_g(equation: NormalEquation) -> Probe:
    pcs = [part.getPC() if isinstance(part, PETSc.KSP) else part for part in equation.parts().values()]
    if failure := next(filter(None, map(_failure, pcs)), ""):
        return Probe(failure=failure)
    if equation.inner_iterations is not None:  # An inner iteration is not linear.
        return Probe()
    x, y = random_like(equation.A), random_like(equation.A, 1)
    asymmetries, negative = zip(
        *(symmetry(each.apply, x, y) for each in (equation.G_inverse, equation.T)), strict=True
    )
    if not all(map(math.isfinite, asymmetries)):
        return Probe(finite=False)
    return Probe(asymmetry=max(asymmetries), indefinite=any(negative))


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


def _size(matrix: PETSc.Mat) -> LevelSize:
    return LevelSize(
        rows=matrix.getSize()[0], entries=entries(matrix) if matrix.getType().endswith("aij") else 0
    )


def _hypre_levels(pc: PETSc.PC) -> list[LevelSize]:
    """Return BoomerAMG's coarse levels. That takes their matrices from it. petsc4py lacks the call."""
    count, matrices = Integer(), ctypes.POINTER(ctypes.c_void_p)()
    if LIBRARY.PCGetCoarseOperators(ctypes.c_void_p(pc.handle), ctypes.byref(count), ctypes.byref(matrices)):
        return []
    found = []
    for place in reversed(range(count.value - 1)):
        matrix = ctypes.c_void_p(matrices[place])
        rows = Integer()
        info = (ctypes.c_double * 16)()
        call("MatGetSize", matrix, ctypes.byref(rows), None)
        call("MatGetInfo", matrix, _GLOBAL_SUM, info)
        call("MatDestroy", ctypes.byref(matrix))
        found.append(LevelSize(rows=rows.value, entries=int(info[2])))
    return found


def levels(pc: PETSc.PC) -> list[LevelSize]:
    """Return a multigrid's levels, finest first, and none for anything else. It cannot be applied again."""
    kind = pc.getType()
    if kind == "hypre" and pc.getHYPREType() == "boomeramg":
        return [_size(pc.getOperators()[1]), *_hypre_levels(pc)]
    if kind not in ("mg", "gamg", "hmg"):
        return []
    smoothers = [pc.getMGSmoother(level) for level in reversed(range(pc.getMGLevels()))]
    own = [_size(smoother.getOperators()[1]) for smoother in smoothers]
    return own + levels(smoothers[-1].getPC())[1:]  # The coarse solver may be a multigrid itself.
