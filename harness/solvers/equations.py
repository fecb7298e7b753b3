"""PETSc's own solvers for least squares: on the normal equations AᵀAx = Aᵀb, or on the mixed system."""

import ctypes

from petsc4py import PETSc

from harness.base.details import Probe
from harness.base.errors import UnsuitableError
from harness.base.petsc_names import APPLIED_ONCE
from harness.parallel.libpetsc import call
from harness.parallel.sparse import column_lengths, diagonal_matrix, has_entries, is_square
from harness.solvers import diagnostics
from harness.solvers.inverses import set_up
from harness.solvers.krylov import ConvergenceMonitor, KrylovSolver, residual
from harness.solvers.least_squares import Calibrated, MixedSystem, NormalResidual


def _lsqr_normal_residual(ksp: PETSc.KSP) -> float:
    """Return LSQR's own estimate of Aᵀr, in the norm of its preconditioner. petsc4py lacks the call."""
    call("KSPLSQRGetNorms", ksp, ctypes.byref(found := ctypes.c_double()), None)
    return found.value


class _OfAnotherMatrix(KrylovSolver):
    krylov_method = "lsqr"

    def _create_ksp(self, operator: PETSc.Mat, approximation: PETSc.Mat) -> None:
        self.ksp.create(operator.comm)
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setOperators(operator, approximation)
        self.ksp.setFromOptions()
        set_up(self.ksp)

    def _probe(self) -> Probe:
        return Probe(failure=diagnostics.failure(self.ksp.getPC()))

    def _why_not_a_product(self) -> str | None:
        return "it is a direct solver" if self.ksp.getType() in APPLIED_ONCE else None


class OnTheMixedSystem(_OfAnotherMatrix):
    """A factorisation. It never has T, and so no residual history."""

    def _set_up(self) -> None:
        self._mixed = MixedSystem(self.operators.matrix, self.operators.riesz)
        self._create_ksp(self._mixed.matrix, self._mixed.matrix)

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        self._mixed.solve(self.ksp.solve, self._mixed.joined(b), x)
        monitor.reason = self.ksp.getConvergedReason()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, *, rtol: float, atol: float, max_it: int) -> int:
        super().solve(b, x, rtol=rtol, atol=atol, max_it=max_it)
        return 1


class OnTheNormalEquations(_OfAnotherMatrix):
    """LSQR and CGLS take A itself. Any other method gets AᵀA, as do the preconditioners.

    `pc_type qr` then factorises A, and applies (RᵀR)⁻¹. Given a tall A itself, PETSc 3.26 returns zero.
    """

    def _set_up(self) -> None:
        A, options = self.operators.matrix, PETSc.Options(self.prefix)
        method, kind = options.getString("ksp_type", "gmres"), options.getString("pc_type", "")
        if kind == "qr" and A.comm.size > 1:  # PETSc would end with a segmentation fault.
            raise UnsuitableError("SuiteSparse's QR runs on one rank only")
        if kind == "jacobi" and method == "lsqr":
            lengths = column_lengths(A)
            gram = diagonal_matrix(lengths * lengths)
        elif kind in ("none", "qr") or not has_entries(A):
            gram = PETSc.Mat().createNormal(A)
        else:
            gram = A.transposeMatMult(A)
            gram.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._takes_b = method in ("lsqr", "cgls")
        self._create_ksp(A if self._takes_b else gram, gram)
        self._now, self._r = A.createVecs()
        self.normal_residual = None if is_square(A) else NormalResidual(A)

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        A, rhs, method = self.operators.matrix, b, self.ksp.getType()
        if not self._takes_b:
            A.multTranspose(b, rhs := x.duplicate())

        def size_at(now: PETSc.Vec) -> float:
            return self.size_of(residual(A, b, now, self._r))

        size = Calibrated(lambda: size_at(self.ksp.buildSolution(self._now)))

        def test(ksp: PETSc.KSP, iteration: int, own: float) -> int:
            own = _lsqr_normal_residual(ksp) if method == "lsqr" and self.normal_residual else own
            is_new = iteration > monitor.iterations - earlier
            return monitor(size(own, monitor.threshold), stepped=True) if is_new else monitor.reason

        monitor(self.size_of(b), stepped=False)
        earlier = monitor.iterations
        monitor.drive(self.ksp, test, rhs, x)
        if method in APPLIED_ONCE:
            monitor(size_at(x), stepped=True)
            monitor.reason = self.ksp.getConvergedReason()

    def apply_preconditioner(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        (PETSc.Vec.copy if self.ksp.getType() == "cgls" else self.ksp.getPC().apply)(x, y)


BY_EQUATIONS: dict[str, type[KrylovSolver]] = {"normal": OnTheNormalEquations, "mixed": OnTheMixedSystem}
