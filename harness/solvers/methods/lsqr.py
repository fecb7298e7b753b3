"""LSQR (Paige and Saunders, 1982) with residuals in the T inner product and unknowns in G's.

PETSc's KSPLSQR has no T, so the bidiagonalisation is written out. In exact arithmetic the iterates
are CGNR's, and so is the cost: one each of A, Aᵀ, T and G⁻¹ an iteration.
"""

import itertools
import math

from petsc4py import PETSc

from harness.solvers.krylov import ConvergenceMonitor, NormalSolver, Reason


def _normalise(vector: PETSc.Vec, dual: PETSc.Vec) -> float:
    """Scale a vector and its image under an SPD operator to unit length in that operator's norm."""
    squared = vector.dot(dual)
    if not squared > 0:
        return 0.0
    length = math.sqrt(squared)
    vector.scale(1 / length)
    dual.scale(1 / length)
    return length


class LSQR(NormalSolver):
    def _set_up(self) -> None:
        A = self.equation.A
        self._work = [create() for create in (A.createVecLeft, A.createVecRight) for _ in range(4)]

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        A = self.equation.A
        T = self.equation.T
        G_inverse = self.equation.G_inverse
        u, Tu, r, Av, v, Gv, w, AtTu = self._work
        for vector in (x, Gv, w):
            vector.zeroEntries()
        b.copy(u)
        b.copy(r)
        T.apply(u, Tu)
        beta = phi_bar = _normalise(u, Tu)
        cosine = -1.0
        sine = 0.0
        rho = 1.0
        for iteration in itertools.count():
            A.multTranspose(Tu, AtTu)
            Gv.aypx(-beta, AtTu)
            test = self.normal_residual  # AᵀTr is a multiple of Gv.
            norm = abs(phi_bar * cosine) * test.scaled_norm(Gv) if test else r.norm()
            if monitor(norm, phi_bar, stepped=iteration > 0):
                return
            G_inverse.apply(Gv, v)
            alpha = _normalise(v, Gv)
            if alpha == 0:
                monitor.reason = Reason.DIVERGED_BREAKDOWN
                return
            w.aypx(-sine * alpha / rho, v)
            rho_bar = -cosine * alpha

            A.mult(v, Av)
            u.aypx(-alpha, Av)
            T.apply(u, Tu)
            beta = _normalise(u, Tu)

            rho = math.hypot(rho_bar, beta)
            cosine, sine = rho_bar / rho, beta / rho
            x.axpy(cosine * phi_bar / rho, w)
            phi_bar *= sine
            r.axpby(-phi_bar * cosine, sine**2, u)


METHOD = LSQR
