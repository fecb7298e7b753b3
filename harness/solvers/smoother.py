"""The smoother of `cgnr-factored`: shifted ILU on overlapping subdomains, with an exact transpose.

CG on the normal equation needs a cycle that is small in norm, not only in spectral radius. Plain ILU
can be unstable on SUPG's positive off-diagonal entries. Raising the diagonal cures that, and makes a
source's influence die away downwind, so that a bounded overlap gives nearly the same smoother on any
number of ranks.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.sparse import entries, magnitudes, skewness
from harness.solvers.multigrid import BELOW_DIFFUSIVE_LEVEL, DIFFUSIVE_SKEWNESS

# A rank borrows at most as many unknowns as it owns, or this many. In three dimensions, and on the
# dense coarse levels, a fixed number of layers would give every rank most of the matrix.
_FREE_OVERLAP = 4000


def coupled_rows(A: PETSc.Mat) -> np.ndarray:
    """Return this rank's rows that reach another rank's unknowns: two products find them soonest."""
    x, whole = A.createVecs()
    x.array[:] = np.random.default_rng(0).uniform(1, 2, x.getLocalSize())
    A.mult(x, whole)
    own = A.getDiagonalBlock() * PETSc.Vec().createWithArray(x.array, comm=PETSc.COMM_SELF)
    return np.flatnonzero(whole.array_r != own.array_r) + A.getOwnershipRange()[0]


def widened(A: PETSc.Mat, rows: np.ndarray, layers: int) -> np.ndarray:
    """Return `rows` and up to `layers` layers of their neighbours, sorted. Every rank must call it."""
    first, end = A.getOwnershipRange()
    done = 0
    while done < layers:
        step = min(max(done, 1), layers - done)  # Doubling takes few calls, and cannot overshoot far.
        done += step
        indices = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        A.increaseOverlap(indices, step)
        wider = indices.getIndices()
        borrowed = np.count_nonzero((wider < first) | (wider >= end))
        growing = len(wider) > len(rows) and borrowed <= max(end - first, _FREE_OVERLAP)
        rows = wider if growing else rows
        if not A.comm.tompi4py().allreduce(growing, MPI.LOR):
            break
    return np.sort(rows)


# Levels of fill, and the most entries a row for each: linear and quadratic elements in two dimensions.
_FILLS = ((2, 10), (1, 13))


@dataclass(frozen=True)
class _Factorisation:
    shift: float
    fill: int
    dominance: float = 0.0

    def __call__(self, block: PETSc.Mat, ordering: str) -> PETSc.PC:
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
        return pc


def _advective_fill(A: PETSc.Mat) -> int:
    """Return as much fill as is cheap, if the wind calls for any.

    No coarser level sees error that is rough across the wind. Only an accurate sweep removes it.
    """
    if A.comm.size > 1 and A.getAttr(
        BELOW_DIFFUSIVE_LEVEL
    ):  # Its wide overlap would cost more than it saves.
        return 0
    density = entries(A) / A.getSize()[0]
    fill = next((fill for fill, densest in _FILLS if density <= densest), 0)
    return fill if fill and skewness(A) > DIFFUSIVE_SKEWNESS else 0


class _Patch:
    """Restricted Schwarz: solves on the unknowns `around`, and keeps this rank's `rows` of them."""

    def __init__(self, A: PETSc.Mat, rows: np.ndarray, around: np.ndarray, factorise: _Factorisation) -> None:
        self.rows, self._places = rows - A.getOwnershipRange()[0], np.searchsorted(around, rows)
        self._values = np.empty(len(rows))
        indices = PETSc.IS().createGeneral(around.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        (block,) = A.createSubMatrices(indices)
        # The ranks' numberings meet in the patch, and ILU needs one that sweeps across it.
        self._ilu = factorise(block, "rcm")
        self._b, self._x = block.createVecs()
        self._gather = PETSc.Scatter().create(A.createVecRight(), indices, self._b, None)

    def overwrite(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._gather.scatter(b, self._b)
        self._ilu.apply(self._b, self._x)
        x.array[self.rows] = self._x.array_r.take(self._places, out=self._values, mode="clip")

    def add_transpose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._b.zeroEntries()
        self._b.array[self._places] = b.array_r.take(self.rows, out=self._values, mode="clip")
        self._ilu.applyTranspose(self._b, self._x)
        self._gather.scatter(self._x, x, addv=True, mode="reverse")


class ShiftedILU:
    """A PETSc Python PC, whose `pc_shifted_ilu_*` options are in docs/method.md.

    Copying and reordering a whole overlapping subdomain costs about what a second core saves. With
    `border_only`, a rank factorises its own block as it lies, and patches only a strip along its border.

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
        if options.getBool("windy", False) and (fill := _advective_fill(A)):
            factorise = _Factorisation(options.getReal("windy_shift", 0.0), fill)
            overlap, border_only = options.getInt("windy_overlap", overlap), False
        self._settings = (
            f"ILU({factorise.fill}), shift {factorise.shift:g}, overlap {overlap}"
            + (f", dominance {factorise.dominance:g}" if factorise.dominance else "")
            + (" at the border" if border_only else "")
        )
        self._patch: _Patch | None = None
        self._own: PETSc.PC | None = None
        if overlap > 0 and A.comm.size > 1:
            first, end = A.getOwnershipRange()
            if border_only:
                band = widened(A, coupled_rows(A), overlap - 1)
                rows = band[(first <= band) & (band < end)]
                around = widened(A, rows, overlap)
            else:
                rows, band = np.arange(first, end), widened(A, coupled_rows(A), overlap)
                around = np.concatenate([band[band < first], rows, band[band >= end]])
            self._patch = _Patch(A, rows, around, factorise)
        if border_only or not self._patch:
            self._own = factorise(A.getDiagonalBlock(), "natural")
            self._b, self._x = A.getDiagonalBlock().createVecs()

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"{self._settings}\n")

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._own:
            b.getLocalVector(self._b, readonly=True)
            x.getLocalVector(self._x)
            self._own.apply(self._b, self._x)
            x.restoreLocalVector(self._x)
            b.restoreLocalVector(self._b, readonly=True)
        if self._patch:
            self._patch.overwrite(b, x)

    def applyTranspose(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._own:
            self._b.array_w[:] = b.array_r
            if self._patch:
                self._b.array[self._patch.rows] = 0
            x.getLocalVector(self._x)
            self._own.applyTranspose(self._b, self._x)
            x.restoreLocalVector(self._x)
        else:
            x.zeroEntries()
        if self._patch:
            self._patch.add_transpose(b, x)
