"""CGNR: PETSc's CG on Bx = AᵀTb. For a square A, it is stopped on the residual of Ax = b."""

import math

from petsc4py import PETSc

from harness.parallel.vectors import of_unknowns
from harness.solvers.krylov import ConvergenceMonitor, NormalSolver
from harness.solvers.normal_equation import NormalEquation, NormalOperator, Operator, shell


class _Residual:
    """Carries r = b − Ax and Tr along with CG, at no extra product or Riesz solve.

    CG multiplies its direction p by B, which leaves Ap and TAp behind, and then steps to x + αp.
    PETSc keeps α to itself, so it is read off from how far x moved along p.
    """

    def __init__(self, equation: NormalEquation) -> None:
        # Not the equation's own B, whose vectors the preconditioner may overwrite.
        self._B = NormalOperator(equation.A, equation.T)
        self.r, self.Tr = equation.A.createVecLeft(), equation.A.createVecLeft()

    def start(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._x = x
        b.copy(self.r)
        self._B.T.apply(b, self.Tr)

    def mult(self, _: PETSc.Mat, p: PETSc.Vec, out: PETSc.Vec) -> None:
        self._B.mult(None, p, out)
        self._p = p
        self._px, self._pp = p.mDot([self._x, p])

    def step(self) -> None:
        alpha = (self._p.dot(self._x) - self._px) / self._pp
        self.r.axpy(-alpha, self._B.Ax)
        self.Tr.axpy(-alpha, self._B.TAx)

    def norms(self) -> tuple[float, float]:
        squared, t_squared = self.r.mDot([self.r, self.Tr])
        return math.sqrt(squared), math.sqrt(abs(t_squared))


class CGNR(NormalSolver):
    def _set_up(self) -> None:
        A = self.equation.A
        self._residual = _Residual(self.equation)
        self._rhs = A.createVecRight()
        # G⁻¹ is wrapped, because CG's operator is not the one that it was set up with.
        self._create_ksp("cg", shell(of_unknowns(A), self._residual), Operator(self.equation.G_inverse.apply))
        # With any other norm, CG applies G⁻¹ before it tests, and the last application is wasted.
        self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self.ksp.setUp()

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        def test(_ksp: PETSc.KSP, iteration: int, _normal_residual: float) -> int:
            if iteration:
                self._residual.step()
            norm, t_norm = self._residual.norms()
            if self.normal_residual:
                norm = self.normal_residual.of_weighted(self._residual.Tr)
            return monitor(norm, t_norm, stepped=iteration > 0)

        self._residual.start(b, x)
        self.equation.A.multTranspose(self._residual.Tr, self._rhs)
        monitor.drive(self.ksp, test, self._rhs, x)


METHOD = CGNR
