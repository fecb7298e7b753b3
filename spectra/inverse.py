"""σ_min for G = I, by shift-and-invert at zero: (AᵀTA)⁻¹ = A⁻¹T⁻¹A⁻ᵀ, from one factorisation of A.

Products with AᵀTA lose σ_min to rounding once κ_T nears 1e12. This loses it only once √κ_T does.
"""

import math

import numpy as np
from petsc4py import PETSc

from harness.problems.systems.null_space import NullSpace
from harness.solvers.inverses import factorised
from harness.solvers.normal_equation import NormalEquation
from spectra.kernel import Kernel
from spectra.pencil import Pencil

_EPSILON = float(np.finfo(float).eps)
# Rounding A's entries can move σ_min by 2ε√κ_T of itself, which is 0.1% here.
MAX_KAPPA = (1e-3 / (2 * _EPSILON)) ** 2


def kappa_bound(sigma_min: float, sigma_max: float, size: int) -> float:
    """Return what κ_T is at least, given that rounding may have lowered the smallest singular value."""
    return (math.sqrt(sigma_min / sigma_max) + (4 + math.sqrt(size)) * _EPSILON) ** -2


def _factors(A: PETSc.Mat) -> PETSc.PC | None:
    """Factorise A, or if it is singular a matrix within rounding of it."""
    if found := factorised(A):
        return found
    nearby, change = A.copy(), A.createVecRight()
    change.setRandom()
    change.shift(1)
    nearby.setDiagonal(_EPSILON * A.norm(PETSc.NormType.INFINITY) * change, addv=True)
    return factorised(nearby)


def inverse_pencil(equation: NormalEquation, null: NullSpace | None) -> Pencil | None:
    """Return the problem whose largest eigenvalue is 1/σ_min. T must be the exact inverse of its matrix."""
    if (null and not null.w) or not (factors := _factors(null.regular if null else equation.A)):
        return None
    s, Ks = equation.A.createVecs()
    W = null.w if null else []
    KW = [w.duplicate() for w in W]
    for w, Kw in zip(W, KW, strict=True):
        equation.T.apply_inverse(w, Kw)
    gram = np.array([Kw.mDot(W) for Kw in KW])

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        factors.applyTranspose(null.remove(x.copy()) if null else x, s)
        equation.T.apply_inverse(s, Ks)
        if null:  # s is known only up to the span of W. The right choice puts T⁻¹s in the range of A.
            Ks.maxpy(-np.linalg.solve(gram, Ks.mDot(W)), KW)
        factors.apply(Ks, y)
        if null:
            null.remove(y)

    return Pencil(equation.A, apply, null=Kernel(null.z if null else ())).normalised()
