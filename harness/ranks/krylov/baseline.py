"""Any PETSc solver on A itself: FGMRES with AIR, LU, or the user's options."""

import functools
from collections.abc import Callable

from petsc4py import PETSc

from harness.ranks.krylov.base import Solver, residual
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.multigrid.cell_scaling import scale_by_cells, wants_cell_scaling
from harness.ranks.multigrid.inverses import geometric_levels, set_up
from harness.ranks.normal.operators import Operators

_TRUE_NORM = PETSc.KSP.NormType.UNPRECONDITIONED
# These know the true residual only if asked for it, or call another norm by that name.
_OTHER_NORM = (
    *("preonly", "none", "cgne", "cgls", "tfqmr", "tcqmr", "symmlq", "minres", "cr", "lcd"),
    *("qmrcgs", "pipecr", "pipelcg", "qcg"),
)


@functools.cache
def _stops_short_of_x(kind: str) -> bool:
    """Tell whether a right-preconditioned method returns Px for x, as BiCGStab(ℓ) does, by solving 2x = 2."""
    A = PETSc.Mat().createAIJ(1, csr=([0, 1], [0], [2.0]), comm=PETSc.COMM_SELF)
    ksp, x = PETSc.KSP().create(PETSc.COMM_SELF), A.createVecRight()
    ksp.setOperators(A)
    ksp.setType(kind)
    ksp.getPC().setType("jacobi")
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.solve(A.getRowSum(), x)
    return x.sum() > 1.5


class Baseline(Solver):
    _scaled: PETSc.PC | None = None

    def __init__(self, operators: Operators, prefix: str) -> None:
        regular, ksp = operators.for_p(), PETSc.KSP().create(operators.matrix.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(operators.matrix, regular)
        ksp.setFromOptions()
        if operators.cell_size > 1 and wants_cell_scaling(prefix):
            self._scaled = scale_by_cells(ksp, operators.cell_size)
        self._adopt(ksp, lambda ksp: set_up(ksp, geometric_levels(regular, prefix, operators.hierarchy())))

    def _adopt(self, ksp: PETSc.KSP, finish: Callable[[PETSc.KSP], object]) -> None:
        """Have a KSP that has read its options track the true residual if it can, and `finish` its set-up."""
        self._ksp, A = ksp, ksp.getOperators()[0]
        self._A, options, other_norm = A, PETSc.Options(ksp.prefix), ksp.getType() in _OTHER_NORM
        if not (other_norm or "ksp_norm_type" in options or "ksp_pc_side" in options):
            ksp.setNormType(_TRUE_NORM)
        finish(ksp)
        self._knows_residual = self._ksp.getNormType() == _TRUE_NORM and not other_norm
        self._work = [] if self._knows_residual else list(A.createVecs())
        self._unwinds = (
            self._ksp.getType() == "bcgsl"
            and self._ksp.getPCSide() == PETSc.PC.Side.RIGHT
            and _stops_short_of_x("bcgsl")
        )

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, stop: StoppingTest) -> None:
        seen = 0

        def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
            nonlocal seen
            if not self._knows_residual:
                # PETSc would apply the preconditioner to QMRCGStab's x, which has had it already.
                now = x if ksp.getType() == "qmrcgs" else ksp.buildSolution(self._work[0])
                norm = residual(self._A, b, now, self._work[1]).norm()
            for _ in range(seen + 1, iteration):  # Some methods take several steps between two tests.
                stop(stop.norms[-1], stepped=True)
            stepped, seen = iteration > seen, iteration
            return stop(norm, stepped=stepped)

        self._ksp.setTolerances(max_it=stop.max_it)
        self._ksp.setConvergenceTest(test)
        direct = self._ksp.getType() in ("preonly", "none")
        if direct:
            stop(b.norm(), stepped=False)
        self._ksp.solve(b, x)
        if self._unwinds:
            self._ksp.getPC().apply(x.copy(), x)
        if direct:
            stop(residual(self._A, b, x, self._work[1]).norm(), stepped=True)
        stop.reason = self._ksp.getConvergedReason()

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        return {"the solver": self._ksp} | (
            {"its preconditioner, on D⁻¹A": self._scaled} if self._scaled else {}
        )

    def destroy(self) -> None:
        self._ksp.destroy()
