"""Any PETSc solver on A itself: FGMRES with AIR, LU, or the user's options."""

import ctypes
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array

from harness.base.petsc_names import APPLIED_ONCE
from harness.parallel import vectors
from harness.parallel.libpetsc import call
from harness.parallel.sparse import without_zeros
from harness.solvers.inverses import finish_setup, geometric_levels, set_up, set_up_with_blocks
from harness.solvers.krylov import ConvergenceMonitor, KrylovSolver, residual
from harness.studies.configuration import Configuration
from harness.studies.petsc_options import Options, needs_fields
from harness.studies.solver_parameters import CELL_SCALED_PC, CYCLE_PC


def _inverse_blocks(A: PETSc.Mat, size: int) -> PETSc.Mat:
    own = A.getDiagonalBlock().copy()
    own.setBlockSize(size)
    cells = np.arange(own.getSize()[0] // size + 1, dtype=PETSc.IntType)
    blocks = own.invertBlockDiagonal() if len(cells) > 1 else np.zeros((0, size, size))
    rows = bsr_array((blocks, cells[:-1], cells), shape=own.getSize()).tocsr()
    csr = rows.indptr, rows.indices + A.getOwnershipRange()[0], rows.data
    return PETSc.Mat().createAIJ(A.getSizes(), csr=csr, comm=A.comm)


class CellScaled:
    """AIR on a discontinuous space, as its authors run it: `inner` is built on D⁻¹A and applied to D⁻¹r.

    D has the cells' blocks of A. Scaling by it leaves pure transport triangular, as AIR's relaxation needs.
    """

    def __init__(self, inner: PETSc.PC, size: int) -> None:
        A = inner.getOperators()[1]
        self.inner = inner
        self._scaling = _inverse_blocks(A, size)
        self._work = A.createVecLeft()
        inner.setOperators(without_zeros(self._scaling.matMult(A), 1e-14))
        finish_setup(inner)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._scaling.mult(x, self._work)
        self.inner.apply(self._work, y)

    def destroy(self, _: PETSc.PC) -> None:
        self.inner.destroy()


def scale_by_cells(ksp: PETSc.KSP, size: int) -> PETSc.PC:
    """Put the scaling in front of the KSP's preconditioner, and return that."""
    operators, scaled = ksp.getOperators(), CellScaled(ksp.getPC(), size)
    outer = PETSc.PC().createPython(scaled, comm=ksp.comm)
    outer.setOperators(*operators)
    ksp.setPC(outer)
    return scaled.inner


def give_fields(ksp: PETSc.KSP, fields: Sequence[PETSc.IS], options: Options) -> None:
    """Give a recorded program's fields to a fieldsplit that needs them."""
    if fields and needs_fields(options):
        ksp.getPC().setFieldSplitIS(*((str(number), rows) for number, rows in enumerate(fields)))


_TRUE_NORM = PETSc.KSP.NormType.UNPRECONDITIONED
# These know the true residual only if asked for it, or call another norm by that name.
_OTHER_NORM = (
    *(*APPLIED_ONCE, "cgne", "cgls", "tfqmr", "tcqmr", "symmlq", "minres", "cr", "lcd"),
    *("qmrcgs", "pipecr", "pipelcg", "qcg"),
)
# PETSc's source shows that these iterate with A and the preconditioner alone. Among the others, dgmres
# changes its operator as it goes, tsirm and fetidp hold further solvers, and hpddm is another library.
_WITH_A_KNOWN_OPERATOR = (
    *("cg", "fcg", "groppcg", "pipecg", "pipecg2", "pipecgrr", "pipefcg", "pipelcg", "pipeprcg"),
    *("nash", "stcg", "gltr", "qcg", "cr", "pipecr", "minres", "symmlq", "lsqr", "cgls", "cgne"),
    *("gmres", "fgmres", "lgmres", "pgmres", "pipefgmres", "gcr", "pipegcr", "lcd", "idr"),
    *("bicg", "bcgs", "bcgsl", "fbcgs", "fbcgsr", "ibcgs", "pipebcgs", "qmrcgs", "cgs", "tfqmr", "tcqmr"),
    *("richardson", "chebyshev", *APPLIED_ONCE),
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


class PetscKSP(KrylovSolver):
    _scaled: PETSc.PC | None = None
    _updates = 0

    def __init__(self, configuration: Configuration, *arguments: Any, **keywords: Any) -> None:
        super().__init__(configuration, *arguments, **keywords)
        self.krylov_method = configuration.options.get("ksp_type", "gmres")

    def why_unsuitable(self, A: PETSc.Mat) -> str | None:
        """hypre would raise its error on only those ranks that have a zero, which would end the job."""
        has_zeros = self.configuration.needs_diagonal and abs(A.getDiagonal()).min()[1] == 0
        return "its relaxation needs a diagonal with no zeros" if has_zeros else None

    def _set_up(self) -> None:
        operators = self.operators
        prefix = self.prefix
        wrapped_in = self.configuration.wrapped_in
        self._updates = 0
        self.ksp.create(operators.matrix.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(operators.matrix, operators.for_p())
        self.ksp.setFromOptions()
        give_fields(self.ksp, operators.fields, self.configuration.options)
        if CELL_SCALED_PC in wrapped_in:
            self._scaled = scale_by_cells(self.ksp, self.configuration.cell_size)
        if CYCLE_PC in wrapped_in:
            levels = geometric_levels(operators.for_p(), prefix, operators.hierarchy())
            self._finish(lambda ksp: set_up(ksp, levels))
        else:
            self._finish(set_up_with_blocks)

    def update(self, A: PETSc.Mat) -> None:
        """The preconditioner keeps what needs only the pattern. It is lagged as a SNES would lag it."""
        if A is not self.operators.matrix or self._scaled or self.operators.coarsening:
            super().update(A)
            return
        options, self._updates = PETSc.Options(self.prefix), self._updates + 1
        lag = options.getInt("snes_lag_preconditioner", 1)
        options.getBool("snes_lag_preconditioner_persists", True)  # A sequence is not split into SNES solves.
        is_due = lag > 0 and not (self._updates % lag or options.getBool("ksp_reuse_preconditioner", False))
        self.ksp.getPC().setReusePreconditioner(not is_due)
        self.ksp.setOperators(*self.ksp.getOperators())
        if is_due:
            set_up_with_blocks(self.ksp)

    def _finish(self, set_up: Callable[[PETSc.KSP], object]) -> None:
        """Have the KSP, which has read its options, track the true residual if it can, and set it up."""
        self._A = self.ksp.getOperators()[0]
        options = PETSc.Options(self.ksp.prefix)
        other_norm = self.ksp.getType() in _OTHER_NORM
        if not (other_norm or "ksp_norm_type" in options or "ksp_pc_side" in options):
            self.ksp.setNormType(_TRUE_NORM)
        set_up(self.ksp)
        self.krylov_method = self.ksp.getType()
        is_left = self.ksp.getPCSide() == PETSc.PC.Side.LEFT and self.krylov_method not in APPLIED_ONCE
        self.pc_side = "left" if is_left else "right"
        self._knows_residual = self.ksp.getNormType() == _TRUE_NORM and not other_norm
        self._work = [] if self._knows_residual else list(self._A.createVecs())
        self._unwinds = (
            self.ksp.getType() == "bcgsl"
            and self.ksp.getPCSide() == PETSc.PC.Side.RIGHT
            and _stops_short_of_x("bcgsl")
        )

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        if self.ksp.getType() != "minres":
            self._iterate(b, x, monitor)
            return
        # PETSc's MINRES gives up once x is longer than a fixed bound, in the preconditioner's norm.
        self.ksp.getPC().apply(b, x)
        length = math.sqrt(abs(b.dot(x))) or 1.0
        self._iterate(b / length, x, monitor, length)
        x.scale(length)

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor, unit: float = 1.0) -> None:
        seen = 0

        def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
            nonlocal seen
            if not self._knows_residual:
                # PETSc would apply the preconditioner to QMRCGStab's x, which has had it already.
                now = x if ksp.getType() == "qmrcgs" else ksp.buildSolution(self._work[0])
                norm = residual(self._A, b, now, self._work[1]).norm()
            for _ in range(seen + 1, iteration):  # Some methods take several steps between two tests.
                monitor(monitor.norms[-1], stepped=True)
            stepped, seen = iteration > seen, iteration
            return monitor(unit * norm, stepped=stepped)

        direct = self.ksp.getType() in APPLIED_ONCE
        if direct:
            monitor(vectors.norm(b), stepped=False)
        monitor.drive(self.ksp, test, b, x)
        if self._unwinds:
            self.ksp.getPC().apply(x.copy(), x)
        if direct:
            monitor(vectors.norm(residual(self._A, b, x, self._work[1])), stepped=True)
            monitor.reason = self.ksp.getConvergedReason()

    def apply_preconditioner(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """On AᵀA, `lsqr` applies P⁻¹, `cgls` nothing, and `cgne` P⁻¹P⁻ᵀ, or P⁻¹ twice for lack of P⁻ᵀ."""
        pc = self.ksp.getPC()
        if self.krylov_method == "cgls":
            x.copy(y)
        elif self.krylov_method == "cgne":
            call("PCApplyTransposeExists", pc, ctypes.byref(has_transpose := ctypes.c_int()))
            (pc.applyTranspose if has_transpose else pc.apply)(x, self._work[0])
            pc.apply(self._work[0], y)
        else:
            pc.apply(x, y)

    def apply_preconditioner_transpose(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.getPC().applyTranspose(x, y)

    @property
    def restart(self) -> int | None:  # type: ignore[override]
        name = {"gcr": "ksp_gcr_restart", "pipegcr": "ksp_pipegcr_mmax"}.get(self.krylov_method)
        default = 15 if self.krylov_method == "pipegcr" else 30
        return PETSc.Options(self.ksp.prefix).getInt(name or "ksp_gmres_restart", default)

    def _has_transpose(self) -> bool:
        """hypre's transpose is not that of its cycle, and can raise an error on some ranks alone."""
        kinds = self.configuration.options.items()
        return not any(kind == "hypre" and not name.endswith("hmg_inner_pc_type") for name, kind in kinds)

    def _why_not_a_product(self) -> str | None:
        if self.krylov_method not in _WITH_A_KNOWN_OPERATOR:
            return f"ksp_type {self.krylov_method} is not known to iterate on one fixed operator"
        if self.ksp.getPCSide() == PETSc.PC.Side.SYMMETRIC and self.krylov_method != "qcg":
            return "with ksp_pc_side symmetric, it iterates with the two halves of its preconditioner"
        if (kind := self.ksp.getPC().getType()) in ("eisenstat", "deflation"):
            return f"pc_type {kind} changes the system before the iteration begins"
        if PETSc.Options(self.ksp.prefix).getBool("ksp_diagonal_scale", False):
            return "ksp_diagonal_scale changes the system before the iteration begins"
        return None

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        return super().parts() | ({"its preconditioner, on D⁻¹A": self._scaled} if self._scaled else {})
