"""MINRES on the saddle-point system [K A; Aᵀ 0][r; x] = [b; 0], preconditioned by diag(T, G⁻¹).

With K = T⁻¹, eliminating r leaves the normal equation. Here T only preconditions, so any approximation of
K⁻¹ will do, and AᵀTA is never applied. With an exact G, three iterations are enough: Murphy, Golub and
Wathen, SIAM J. Sci. Comput. 21 (2000).
"""

from collections.abc import Callable

from petsc4py import PETSc

from harness.parallel.vectors import Product
from harness.solvers.krylov import ConvergenceMonitor, NormalSolver, residual
from harness.solvers.least_squares import Calibrated
from harness.solvers.normal_equation import Operator

# The inner iteration of the stopping test, and what is allowed for its error.
_INNER_RTOL, _MARGIN = 1e-3, 1.05


def _by_blocks(product: Callable[..., None]) -> Operator:
    """Return an operator on nested vectors. `product` takes both halves, in and then out."""

    def apply(given: PETSc.Vec, result: PETSc.Vec) -> None:
        product(*given.getNestSubVecs(), *result.getNestSubVecs())
        result.stateIncrease()  # Or PETSc would answer with the norm that it remembers.

    return Operator(apply)


class MixedMINRES(NormalSolver):
    def _exact_t(self) -> Product:
        """Return T to the few digits that the stopping test of a tall system needs."""
        T, A = self.equation.T, self.equation.A
        rows = A.getSizes()[0]
        self._inner = PETSc.KSP().create(A.comm)
        self._inner.setOperators(
            PETSc.Mat().createPython((rows, rows), Operator(T.apply_inverse), comm=A.comm)
        )
        self._inner.setType("cg")
        self._inner.setTolerances(rtol=_INNER_RTOL, atol=0)
        self._inner.getPC().setType("python")
        self._inner.getPC().setPythonContext(Operator(T.apply))
        return self._inner.solve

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

        self._rhs, self._unknowns = (
            PETSc.Vec().createNest(A.createVecs()[::-1], comm=A.comm) for _ in range(2)
        )
        matrix = PETSc.Mat().createPython((self._rhs.getSizes(),) * 2, _by_blocks(saddle), comm=A.comm)
        self._create_ksp("minres", matrix, _by_blocks(blocks))

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        top, bottom = self._rhs.getNestSubVecs()
        own_r, own_x = self._unknowns.getNestSubVecs()
        A, T = self.equation.A, self.equation.T
        r = b.duplicate()
        b.copy(top)
        bottom.zeroEntries()
        self._rhs.stateIncrease()

        def normal_residual() -> float:
            """T(b − Ax) = r + T(b − Ax − Kr), and the last term is small, so it needs only a rough T."""
            assert self.normal_residual
            T.apply_inverse(own_r, rest := b.duplicate())
            rest.aypx(-1, residual(A, b, own_x, r))
            self._inner.solve(rest, r)
            return self.normal_residual.of_weighted(r + own_r) * (_MARGIN if monitor.norms else 1)

        size = Calibrated(normal_residual)

        def test(_ksp: PETSc.KSP, iteration: int, own: float) -> int:
            norm = size(own, monitor.threshold) if self.normal_residual else residual(A, b, own_x, r).norm()
            return monitor(norm, stepped=iteration > 0)

        monitor.drive(self.ksp, test, self._rhs, self._unknowns)
        own_x.copy(x)


METHOD = MixedMINRES
