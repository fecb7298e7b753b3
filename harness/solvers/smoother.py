"""The smoother of `cgnr-factored`: shifted ILU on overlapping subdomains, with an exact transpose.

CG on the normal equation needs a cycle that is small in norm, not only in spectral radius. Plain ILU
can be unstable on SUPG's positive off-diagonal entries. Raising the diagonal cures that, and makes a
source's influence die away downwind, so that a bounded overlap gives nearly the same smoother on any
number of ranks.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.sparse import entries, magnitudes, skewness
from harness.solvers.multigrid import BELOW_DIFFUSIVE_LEVEL, DIFFUSIVE_SKEWNESS
from harness.solvers.ordering import Reordered, straight_fronts
from harness.solvers.schwarz import (
    BlendedPatch,
    Factors,
    OwnBlock,
    PatchedBorder,
    RestrictedPatch,
    Schwarz,
    coupled_rows,
    widened,
)

# So many unknowns may be borrowed by a rank that owns fewer. In three dimensions, and on the dense coarse
# levels, a fixed number of layers would give every rank most of the matrix. The second is for the wind.
_FREE_OVERLAP, _FREE_BLENDED_OVERLAP = 4000, 13_000
# Levels of fill, and the most entries a row for each: linear and quadratic elements in two dimensions.
_FILLS = ((2, 10), (1, 13))
# ILU with fill is accurate if it leaves a relative residual below the first, and stable below the second.
_ACCURATE_ERROR, _STABLE_ERROR = 0.08, 0.35
_STABLER_SHIFT = 4


@dataclass(frozen=True)
class _Factorisation:
    shift: float
    fill: int
    dominance: float = 0.0

    def __call__(self, block: PETSc.Mat, ordering: str) -> PETSc.Mat:
        """Return the factors alone, so that the shifted copy is freed."""
        if self.shift or self.dominance:
            block, diagonal = block.copy(), block.getDiagonal()
            if self.dominance:
                sizes = abs(diagonal.array_r)
                least = self.dominance * (magnitudes(block).getRowSum().array_r - sizes)
                diagonal.array[:] = np.copysign(np.maximum(sizes, least), diagonal.array_r)
            diagonal.scale(1 + self.shift)
            block.setDiagonal(diagonal)
        pc = PETSc.PC().create(PETSc.COMM_SELF)
        pc.setOperators(block)
        pc.setType("ilu")
        pc.setFactorLevels(self.fill)
        pc.setFactorOrdering(ordering)
        pc.setFactorPivot(zeropivot=0.0)  # PETSc's own tolerance is absolute, so it depends on the units.
        pc.setUp()
        return pc.getFactorMatrix()

    def stably(self, block: PETSc.Mat, ordering: str) -> Factors:
        """Factorise. If that is inaccurate, try another ordering, and if both are unstable, a larger shift.

        How good a sweep is depends on its direction against the wind, and each subdomain has its own.
        """
        v, solved = block.createVecs()
        v.array[:] = np.random.default_rng(0).uniform(-1, 1, v.getSize())

        def with_error(factors: Factors) -> tuple[float, Factors]:
            factors.solve(v, solved)
            return np.nan_to_num((block * solved - v).norm() / (v.norm() or 1), nan=np.inf), factors

        best = with_error(self(block, ordering))
        if best[0] > _ACCURATE_ERROR:
            other = Reordered(block, straight_fronts(block), partial(self, ordering="natural"))
            best = min(best, with_error(other), key=lambda pair: pair[0])
        if best[0] <= _STABLE_ERROR:
            return best[1]
        return replace(self, shift=_STABLER_SHIFT * self.shift)(block, ordering)


def _advective_fill(A: PETSc.Mat) -> int | None:
    """Return as much fill as is cheap, or None if the wind does not call for a stronger smoother.

    No coarser level sees error that is rough across the wind. Only an accurate sweep removes it.
    """
    density = entries(A) / A.getSize()[0]
    fill = next((fill for fill, densest in _FILLS if density <= densest), 0)
    # On one rank there is no overlap to add. Below a diffusive level, a wide one costs more than it saves.
    is_worthwhile = fill if A.comm.size == 1 else not A.getAttr(BELOW_DIFFUSIVE_LEVEL)
    return fill if is_worthwhile and skewness(A) > DIFFUSIVE_SKEWNESS else None


def _schwarz(
    A: PETSc.Mat, factorise: _Factorisation, overlap: int, border_only: bool, fill: int | None
) -> Schwarz:
    """`fill` is that of `_advective_fill`."""
    if overlap <= 0 or A.comm.size == 1:
        return OwnBlock(A, factorise)
    (first, end), border = A.getOwnershipRange(), coupled_rows(A)
    if border_only:
        band = widened(A, border, overlap - 1, _FREE_OVERLAP)
        rows = band[(first <= band) & (band < end)]
        strip = RestrictedPatch(A, rows, widened(A, rows, overlap, _FREE_OVERLAP), factorise)
        covers_all = A.comm.tompi4py().allreduce(len(rows) == end - first, MPI.LAND)
        return strip if covers_all else PatchedBorder(A, OwnBlock(A, factorise), strip)
    rows = np.arange(first, end)
    band = widened(A, border, overlap, _FREE_OVERLAP if fill is None else _FREE_BLENDED_OVERLAP)
    around = np.concatenate([band[band < first], rows, band[band >= end]])
    if fill is None:
        return RestrictedPatch(A, rows, around, factorise)
    return BlendedPatch(A, around, border, factorise.stably if fill else factorise)


class ShiftedILU:
    """A PETSc Python PC, whose options begin with `pc_shifted_ilu_`.

    Copying and reordering a whole overlapping subdomain costs about what a second core saves. With
    `border_only`, a rank factorises its own block as it lies, and patches only a strip along its border.

    Other Parameters
    ----------------
    shift : default 0
        The fraction by which the diagonal is raised. It keeps ILU stable, and limits how far downwind one
        unknown has an effect.
    dominance : default 0
        The least size of a diagonal entry, divided by the sum of the sizes of the rest of its row. Smaller
        ones are raised.
    fill : default 0
        ILU's level of fill.
    overlap : default 0
        Layers of overlap between ranks. They stop before a rank borrows more unknowns than it owns, or 4,000
        if that is more, or 13,000 where they are blended.
    border_only : default false
        Overlap only a strip along the border, which sets up faster than the whole subdomain.
    windy, windy_shift, windy_overlap : default false, 0, overlap
        Where the skewness exceeds 0.15, blend the subdomains. If rows also have at most 13 entries, use
        ILU(2), or ILU(1) above 10 entries, this shift and this overlap.

    Examples
    --------
    >>> import firedrake as fd, normalbench
    >>> V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "Lagrange", 1)
    >>> u, v = fd.TrialFunction(V), fd.TestFunction(V)
    >>> a = (0.1 * fd.inner(fd.grad(u), fd.grad(v)) + u.dx(0) * v) * fd.dx
    >>> bcs = [fd.DirichletBC(V, 0, "on_boundary")]
    >>> parameters = {"pc_type": "python", "pc_python_type": "harness.solvers.smoother.ShiftedILU"}
    >>> parameters |= {"ksp_type": "gmres", "pc_shifted_ilu_shift": 0.05, "pc_shifted_ilu_fill": 1}
    >>> _ = fd.solve(a == v * fd.dx, fd.Function(V), bcs, solver_parameters=parameters)
    """

    def setUp(self, pc: PETSc.PC) -> None:
        options, A = PETSc.Options(f"{pc.getOptionsPrefix() or ''}pc_shifted_ilu_"), pc.getOperators()[1]
        factorise = _Factorisation(
            options.getReal("shift", 0.0), options.getInt("fill", 0), options.getReal("dominance", 0.0)
        )
        overlap, border_only = options.getInt("overlap", 0), options.getBool("border_only", False)
        fill = _advective_fill(A) if options.getBool("windy", False) else None
        border_only &= fill is None
        if fill:
            factorise = _Factorisation(options.getReal("windy_shift", 0.0), fill)
            overlap = options.getInt("windy_overlap", overlap)
        self._settings = (
            f"ILU({factorise.fill}), shift {factorise.shift:g}, overlap {overlap}"
            + (f", dominance {factorise.dominance:g}" if factorise.dominance else "")
            + (" at the border" if border_only else "")
        )
        self._schwarz = _schwarz(A, factorise, overlap, border_only, fill)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"{self._settings}\n")

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._schwarz.apply(b, x)

    def applyTranspose(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._schwarz.apply_transpose(b, x)
