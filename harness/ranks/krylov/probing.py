"""Trying a set-up preconditioner on random vectors."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from harness.ranks.normal.equation import NormalEquation
from harness.store.evidence import Probe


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
    v, (z, image) = random_like(A), A.createVecs()
    pc.apply(v, z)
    A.mult(z, image)
    growth = image.norm() / v.norm()
    return Probe(growth=growth) if math.isfinite(growth) else Probe(finite=False)


def symmetry(apply: Callable[[PETSc.Vec, PETSc.Vec], None], x: PETSc.Vec, y: PETSc.Vec) -> tuple[float, bool]:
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
