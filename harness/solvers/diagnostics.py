"""What PETSc really built, whatever the options asked for, and what that does to random vectors."""

import ctypes
import math
import tempfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from harness.base.details import SOUND, LevelSize, Probe
from harness.parallel.libpetsc import LIBRARY, Integer, call
from harness.parallel.sparse import entries
from harness.parallel.vectors import Product
from harness.solvers.normal_equation import NormalEquation


def random_like(A: PETSc.Mat, seed: int = 0) -> PETSc.Vec:
    """Return the same vector each time, without drawing on PETSc's random numbers."""
    vector = A.createVecRight()
    vector.array[:] = np.random.default_rng([seed, A.comm.rank]).standard_normal(vector.getLocalSize())
    return vector


def failure(pc: PETSc.PC) -> str:
    """One rank's block may fail alone."""
    names = {value: name for name, value in vars(PETSc.PC.FailedReason).items() if name.isupper() and value}
    return names.get(max(pc.comm.tompi4py().allgather(pc.getFailedReason()), key=abs), "")


def _nonlinearity(apply: Product, u: PETSc.Vec, v: PETSc.Vec) -> tuple[float, PETSc.Vec]:
    """Return how far M(u + v) is from Mu + Mv, relative to its size, and Mv."""
    Mu, Mv, both = (u.duplicate() for _ in range(3))
    for given, result in ((v, Mv), (u, Mu), (u + v, both)):
        apply(given, result)
    return (both - Mu - Mv).norm() / (both.norm() or 1), Mv


def probe_p(ksp: PETSc.KSP) -> Probe:
    A, pc = ksp.getOperators()[0], ksp.getPC()
    if reason := failure(pc):
        return Probe(failure=reason)
    if pc.getType() == "none":
        return Probe()
    nonlinearity, Pv = _nonlinearity(pc.apply, random_like(A, 1), v := random_like(A))
    growth = (A * Pv).norm() / v.norm()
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


def _probe_of(part: str, apply: Product, like: PETSc.Mat) -> Probe:
    x, y = random_like(like), random_like(like, 1)
    asymmetry, is_negative = symmetry(apply, x, y)
    if not math.isfinite(asymmetry):
        return Probe(part=part, finite=False)
    # A symmetric map is linear, so only an asymmetry needs the further products.
    nonlinearity = _nonlinearity(apply, x, y)[0] if asymmetry > SOUND else None
    return Probe(part=part, asymmetry=asymmetry, indefinite=is_negative, nonlinearity=nonlinearity)


def probe_g(equation: NormalEquation) -> Probe:
    """Return the probe of T if that shows a fault, which G may inherit, and otherwise that of G."""
    for role, part in equation.parts().items():
        if reason := failure(part.getPC() if isinstance(part, PETSc.KSP) else part):
            return Probe(part="T" if role == "T" else "G", failure=reason)
    if equation.T.matrix and not (of_t := _probe_of("T", equation.T.apply, equation.T.matrix)).is_sound:
        return of_t
    if equation.inner_iterations is not None:  # An inner iteration is not linear.
        return Probe()
    return _probe_of("G", equation.G_inverse.apply, equation.A)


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
