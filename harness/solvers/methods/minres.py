"""MINRES on the saddle-point system [K A; Aᵀ 0][r; x] = [b; 0], preconditioned by diag(T, G⁻¹).

With K = T⁻¹, eliminating r leaves the normal equation. Here T only preconditions, so any approximation of
K⁻¹ will do, and AᵀTA is never applied. With an exact G, three iterations are enough: Murphy, Golub and
Wathen, SIAM J. Sci. Comput. 21 (2000).
"""

from collections.abc import Callable

from petsc4py import PETSc

from harness.solvers.krylov import ConvergenceMonitor, NormalSolver, residual
from harness.solvers.normal_equation import Operator


def _by_blocks(product: Callable[..., None]) -> Operator:
    """Return an operator on nested vectors. `product` takes both halves, in and then out."""

    def apply(given: PETSc.Vec, result: PETSc.Vec) -> None:
        product(*given.getNestSubVecs(), *result.getNestSubVecs())
        result.stateIncrease()  # Or PETSc would answer with the norm that it remembers.

    return Operator(apply)


class MixedMINRES(NormalSolver):
    def _set_up(self) -> None:
        A = self.equation.A
        T = self.equation.T
        G_inverse = self.equation.G_inverse

        def saddle(r: PETSc.Vec, x: PETSc.Vec, top: PETSc.Vec, bottom: PETSc.Vec) -> None:
            T.apply_inverse(r, top)
            A.multAdd(x, top, top)
            A.multTranspose(r, bottom)

        def blocks(r: PETSc.Vec, x: PETSc.Vec, top: PETSc.Vec, bottom: PETSc.Vec) -> None:
            T.apply(r, top)
            G_inverse.apply(x, bottom)

        self._rhs, self._unknowns = (PETSc.Vec().createNest(A.createVecs(), comm=A.comm) for _ in range(2))
        matrix = PETSc.Mat().createPython((self._rhs.getSizes(),) * 2, _by_blocks(saddle), comm=A.comm)
        self._create_ksp("minres", matrix, _by_blocks(blocks))

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        top, bottom = self._rhs.getNestSubVecs()
        _, own_x = self._unknowns.getNestSubVecs()
        r = b.duplicate()
        b.copy(top)
        bottom.zeroEntries()
        self._rhs.stateIncrease()

        def test(_ksp: PETSc.KSP, iteration: int, _norm: float) -> int:
            return monitor(residual(self.equation.A, b, own_x, r).norm(), stepped=iteration > 0)

        monitor.drive(self.ksp, test, self._rhs, self._unknowns)
        own_x.copy(x)


METHOD = MixedMINRES
