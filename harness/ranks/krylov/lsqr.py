"""LSQR (Paige and Saunders, 1982) with residuals in the T inner product and unknowns in G's.

PETSc's KSPLSQR has no T, so the bidiagonalisation is written out. In exact arithmetic the iterates
are CGNR's, and so is the cost: one each of A, Aᵀ, T and G⁻¹ an iteration.
"""

import math

from petsc4py import PETSc

from harness.ranks.krylov.base import Solver
from harness.ranks.krylov.stopping import Reason, StoppingTest
from harness.ranks.normal.equation import NormalEquation


def _normalise(vector: PETSc.Vec, dual: PETSc.Vec) -> float:
    """Scale a vector and its image under an SPD operator to unit length in that operator's norm."""
    squared = vector.dot(dual)
    if not squared > 0:
        return 0.0
    length = math.sqrt(squared)
    vector.scale(1 / length)
    dual.scale(1 / length)
    return length


class LSQR(Solver):
    equation: NormalEquation

    def __init__(self, equation: NormalEquation) -> None:
        self.equation = equation
        self._work = [equation.A.createVecRight() for _ in range(7)]

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, stop: StoppingTest) -> None:
        A, T, G_inverse = self.equation.A, self.equation.T, self.equation.G_inverse
        u, Tu, v, Gv, w, r, product = self._work
        for vector in (x, Gv, w):
            vector.zeroEntries()
        b.copy(u)
        b.copy(r)
        T.apply(u, Tu)
        beta = phi_bar = _normalise(u, Tu)
        cosine, sine, rho = -1.0, 0.0, 1.0
        stop(r.norm(), phi_bar, stepped=False)
        while not stop.reason:
            A.multTranspose(Tu, product)
            Gv.aypx(-beta, product)
            G_inverse.apply(Gv, v)
            alpha = _normalise(v, Gv)
            if alpha == 0:
                stop.reason = Reason.DIVERGED_BREAKDOWN
                return
            w.aypx(-sine * alpha / rho, v)
            rho_bar = -cosine * alpha

            A.mult(v, product)
            u.aypx(-alpha, product)
            T.apply(u, Tu)
            beta = _normalise(u, Tu)

            rho = math.hypot(rho_bar, beta)
            cosine, sine = rho_bar / rho, beta / rho
            x.axpy(cosine * phi_bar / rho, w)
            phi_bar *= sine
            r.axpby(-phi_bar * cosine, sine**2, u)
            stop(r.norm(), phi_bar, stepped=True)
