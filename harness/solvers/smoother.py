"""The smoother of `cgnr-factored`: shifted ILU on overlapping subdomains, with an exact transpose.

CG on the normal equation needs a cycle that is small in norm, not only in spectral radius. Plain ILU
can be unstable on SUPG's positive off-diagonal entries. Raising the diagonal cures that, and makes a
source's influence die away downwind, so that a bounded overlap gives nearly the same smoother on any
number of ranks.
"""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import entries, magnitudes
from harness.solvers.blended import BlendedSchwarz, Dropping, Subdomain
from harness.solvers.compiled import load_kernels
from harness.solvers.local_rows import is_plain_aij
from harness.solvers.multigrid import BELOW_DIFFUSIVE_LEVEL, DIFFUSIVE_SKEWNESS, skewness_of_level
from harness.solvers.schwarz import (
    OwnBlock,
    PatchedBorder,
    RestrictedPatch,
    Schwarz,
    coupled_rows,
    widened,
)

# So many unknowns may be borrowed by a rank that owns fewer. In three dimensions, and on the dense coarse
# levels, a fixed number of layers would give every rank most of the matrix. The second is for blending.
_FREE_OVERLAP, _FREE_BLENDED_OVERLAP = 4000, 13_000
# Levels of fill, and the most entries a row for each: linear and quadratic elements in two dimensions.
_FILLS = ((2, 10), (1, 13))
# Where small entries are dropped, the level hardly matters.
_FILL_WITH_DROPPING = 9
# Denser rows than those above, as in three dimensions, get these multiples of the drop tolerance and overlap.
_DENSER_DROP, _DENSER_OVERLAP = 10 / 3, 1 / 6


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


def _cheap_fill(A: PETSc.Mat) -> int:
    density = entries(A) / A.getSize()[0]
    return next((fill for fill, densest in _FILLS if density <= densest), 0)


def _against_the_wind(plain: Dropping, fill: int, shift: float, drop: float) -> Dropping:
    """No coarser level sees error that is rough across the wind. Only an accurate sweep removes it."""
    if drop:
        return Dropping(shift, _FILL_WITH_DROPPING, drop if fill else _DENSER_DROP * drop)
    return Dropping(shift, fill, 0.0) if fill else plain


def _can_blend(A: PETSc.Mat) -> bool:
    try:
        load_kernels(A.comm.tompi4py())
    except InputError:
        return False
    return is_plain_aij(A)


def _restricted(A: PETSc.Mat, factorise: _Factorisation, overlap: int, border_only: bool) -> Schwarz:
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
    band = widened(A, border, overlap, _FREE_OVERLAP)
    return RestrictedPatch(A, rows, np.concatenate([band[band < first], rows, band[band >= end]]), factorise)


class ShiftedILU:
    """A PETSc Python PC, whose options begin with `pc_shifted_ilu_`.

    By default it is restricted Schwarz with PETSc's ILU. Copying and reordering a whole overlapping subdomain
    then costs about what a second core saves, which `border_only` and blending avoid.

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
    blended_overlap : no default
        *Blend* the subdomains with this overlap: add their solves with weights that fall smoothly across it.
        That uses our own ILU, which is compiled on first use and reads the matrix in place. Without a C
        compiler, with `dominance`, and for any matrix type but AIJ, the two options above hold instead.
    windy, windy_shift, windy_overlap : default false, 0, overlap
        Where the skewness exceeds 0.15, blend the subdomains. If rows also have at most 13 entries, use
        ILU(2), or ILU(1) above 10 entries, this shift, and this overlap times the skewness, up to 1.
        Denser rows get a sixth of that overlap.
    windy_drop : default 0
        With `windy`, keep the fill that is larger than this fraction of its row's diagonal entry, up to level
        9. For rows of more than 13 entries, the fraction is 10/3 times as large.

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
        dropping = Dropping(options.getReal("shift", 0.0), options.getInt("fill", 0), 0.0)
        overlap, border_only = options.getInt("overlap", 0), options.getBool("border_only", False)
        dominance, blended = options.getReal("dominance", 0.0), "blended_overlap" in options
        layers = options.getInt("blended_overlap", overlap)
        skew = skewness_of_level(A) if options.getBool("windy", False) else 0
        if skew > DIFFUSIVE_SKEWNESS:
            fill = _cheap_fill(A)
            windy = options.getReal("windy_shift", 0.0), options.getReal("windy_drop", 0.0)
            dropping, blended = _against_the_wind(dropping, fill, *windy), True
            # The stronger the wind, the further it carries a source. Below a diffusive level, a wide overlap
            # costs more than it saves.
            if not A.getAttr(BELOW_DIFFUSIVE_LEVEL):
                widest = options.getInt("windy_overlap", overlap) * (1 if fill else _DENSER_OVERLAP)
                layers = max(layers, math.ceil(widest * min(skew, 1)))
        self._schwarz: Schwarz
        if blended and not dominance and _can_blend(A):
            self._schwarz = BlendedSchwarz(A, Subdomain(A, layers, _FREE_BLENDED_OVERLAP), dropping)
            overlap, how = (
                layers,
                ", blended" + (f", drop tolerance {dropping.drop:g}" if dropping.drop else ""),
            )
        else:
            if dropping.drop:  # PETSc's ILU drops by the level alone.
                dropping = dropping._replace(fill=1)
            factorise = _Factorisation(dropping.shift, dropping.fill, dominance)
            self._schwarz = _restricted(A, factorise, overlap, border_only)
            how = (f", dominance {dominance:g}" if dominance else "") + (
                " at the border" if border_only else ""
            )
        self._settings = f"ILU({dropping.fill}), shift {dropping.shift:g}, overlap {overlap}{how}"

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"{self._settings}\n")

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._schwarz.apply(b, x)

    def applyTranspose(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._schwarz.apply_transpose(b, x)
