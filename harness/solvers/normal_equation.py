"""The preconditioned normal equation: the one source of T, B = AᵀTA and G⁻¹, for solvers and spectra."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from harness.parallel.sparse import without_zeros
from harness.parallel.vectors import Product
from harness.solvers.inverses import choose_factorisation, finish_setup, geometric_levels, inverse
from harness.solvers.multigrid import Coarsening, Hierarchy
from harness.solvers.poisson.cholesky import in_words
from harness.studies.solver_specs import FAST_POISSON_PC

_RIESZ_EVENT = PETSc.Log.Event("NB_riesz")
_CYCLES = {"mg": "geometric multigrid", "gamg": "GAMG", "hypre": "hypre", "hmg": "hypre"}


@dataclass(frozen=True)
class Operators:
    """A, as `matrix`, and those of its companions that a solver needs. `riesz` is T⁻¹.

    `regular` stands in for a singular A. `fields` are the rows of a recorded program's fields.
    """

    matrix: PETSc.Mat
    riesz: PETSc.Mat | None = None
    surrogate: PETSc.Mat | None = None
    unstabilised: PETSc.Mat | None = None
    streamline: PETSc.Mat | None = None
    coarsening: Coarsening | None = None
    regular: PETSc.Mat | None = None
    nearby: PETSc.Mat | None = None
    fields: tuple[PETSc.IS, ...] = ()

    def for_p(self) -> PETSc.Mat:
        """Return the matrix that a preconditioner of A is built from."""
        return self.nearby or self.regular or self.matrix

    def hierarchy(self) -> Hierarchy | None:
        """Return a fresh hierarchy, so that each set-up pays for its own interpolations."""
        return Hierarchy(self.coarsening) if self.coarsening else None


class Operator:
    """A product as the context of a PETSc shell matrix or preconditioner."""

    def __init__(self, product: Product) -> None:
        self._product = product

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._product(x, y)

    apply = mult


def shell(like: PETSc.Mat, context: object) -> PETSc.Mat:
    """Return a matrix-free operator with the layout of `like`, applied by `context.mult`."""
    matrix = PETSc.Mat().createPython(like.getSizes(), context, comm=like.comm)
    matrix.setUp()
    return matrix


class RieszMap:
    """T, which counts its applications. With no matrix it is the identity, which solves nothing."""

    def __init__(self, matrix: PETSc.Mat | None, prefix: str, hierarchy: Hierarchy | None = None) -> None:
        self.matrix, self.solves = matrix, 0
        self.ksp: PETSc.KSP | None = None
        self._is_fast_poisson = PETSc.Options(prefix).getString("riesz_pc_python_type", "") == FAST_POISSON_PC
        if matrix:
            levels = geometric_levels(matrix, prefix + "riesz_", hierarchy, advective=False)
            # Stored zeros slow a factorisation or an algebraic coarsening, but hardly geometric levels.
            keeps_zeros = self._is_fast_poisson or (levels and levels.coarse)
            self.matrix = matrix if keeps_zeros else without_zeros(matrix)
            self.ksp = inverse(self.matrix, prefix + "riesz_", levels=levels)

    def apply(self, r: PETSc.Vec, out: PETSc.Vec) -> None:
        if self.ksp is None:
            r.copy(out)
            return
        self.solves += 1
        with _RIESZ_EVENT:
            self.ksp.solve(r, out)

    def apply_inverse(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        if self.matrix:
            self.matrix.mult(x, out)
        else:
            x.copy(out)

    def in_words(self) -> str:
        """Say how T is applied."""
        if not self.ksp:
            return "the identity"
        kind, pc = self.ksp.getType(), self.ksp.getPC()
        if pc.getType() == "python":
            context = pc.getPythonContext()
            words = context.method if self._is_fast_poisson else type(context).__name__
        elif pc.getType() in ("cholesky", "lu"):
            words = in_words(pc)
        elif pc.getType() in _CYCLES:
            words = f"one {_CYCLES[pc.getType()]} cycle"
        else:
            words = f"pc_type {pc.getType()}"
        return words if kind == "preonly" else f"{kind.upper()} with {words}"

    def destroy(self) -> None:
        if self.ksp:
            self.ksp.destroy()
        self.matrix = None


class NormalOperator:
    """B = AᵀTA, never formed. After a product Bx, `Ax` and `TAx` hold the steps on the way."""

    def __init__(self, A: PETSc.Mat, T: RieszMap) -> None:
        self.A, self.T = A, T
        self.Ax, self.TAx = A.createVecs()
        self.applications = 0

    def mult(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.applications += 1
        self.A.mult(x, self.Ax)
        self.T.apply(self.Ax, self.TAx)
        self.A.multTranspose(self.TAx, y)


class Factored:
    """G = PᵀTP, so G⁻¹ = P⁻¹T⁻¹P⁻ᵀ, where P⁻¹ is any fixed approximate inverse of `matrix`."""

    ROLE = "P, of G = PᵀTP"

    def __init__(
        self, matrix: PETSc.Mat, T: RieszMap, prefix: str, hierarchy: Hierarchy | None = None
    ) -> None:
        self._T, prefix = T, prefix + "factor_"
        self.ksp = inverse(matrix, prefix, levels=geometric_levels(matrix, prefix, hierarchy))
        self._work = matrix.createVecRight()

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.solveTranspose(x, y)
        self._T.apply_inverse(y, self._work)
        self.ksp.solve(self._work, y)

    def destroy(self, _: PETSc.PC) -> None:
        self.ksp.destroy()


class _Projected:
    """νS + N + CᵀTC, matrix-free in its last term."""

    def __init__(self, operators: Operators, T: RieszMap) -> None:
        assert operators.riesz and operators.unstabilised
        advection = operators.unstabilised.copy()
        advection.axpy(-1, operators.riesz)
        self._dense_part = NormalOperator(advection, T)
        self._sparse_part = operators.riesz.copy()
        self._sparse_part.axpy(1, operators.streamline)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._dense_part.mult(None, x, y)
        self._sparse_part.multAdd(x, y, y)


class Nested:
    """The projected operator, inverted by an inner iteration that the surrogate preconditions."""

    ROLE = "the inner solver of G"

    def __init__(self, operators: Operators, T: RieszMap, prefix: str) -> None:
        self.iterations = 0
        self.ksp = inverse(
            shell(operators.matrix, _Projected(operators, T)), prefix + "inner_", operators.surrogate
        )

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.solve(x, y)
        self.iterations += self.ksp.getIterationNumber()

    def destroy(self, _: PETSc.PC) -> None:
        self.ksp.destroy()


def _dense_factor(A: np.ndarray, kind: str) -> np.ndarray:
    match kind:
        case "qr":
            return scipy.linalg.qr(A)[1]
        case "rq":
            return scipy.linalg.rq(A)[0]
        case _:
            return scipy.linalg.polar(A, side=kind.removeprefix("polar-"))[1]


class DenseFactor:
    """G = PᵀP for a dense QR, RQ or polar factor P of a small A. Every rank holds all of P."""

    def __init__(self, A: PETSc.Mat, kind: str) -> None:
        whole = A.getRedundantMatrix(A.comm.size, PETSc.COMM_SELF).convert("dense")
        self._lu = scipy.linalg.lu_factor(_dense_factor(whole.getDenseArray(), kind))
        self._gather, self._whole = PETSc.Scatter.toAll(A.createVecRight())
        self._own = slice(*A.getOwnershipRange())

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._gather.scatter(x, self._whole)
        half = scipy.linalg.lu_solve(self._lu, self._whole.array_r, trans=1, check_finite=False)
        y.array[:] = scipy.linalg.lu_solve(self._lu, half, check_finite=False)[self._own]


class NormalEquation:
    """T, B = AᵀTA and G⁻¹, all set up. `g` is one of the kinds in `solver_specs.G_NEEDS`."""

    def __init__(self, operators: Operators, g: str, prefix: str) -> None:
        self.A = operators.matrix
        if operators.surrogate:  # Otherwise GAMG would add its graph to its transpose, on every level.
            operators.surrogate.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        hierarchy = operators.hierarchy()
        self.T = RieszMap(operators.riesz, prefix, hierarchy)
        self.B = NormalOperator(self.A, self.T)
        self._context = self._own_preconditioner(operators, g, prefix, hierarchy)

        # With `pc_use_amat`, PETSc's default, a cycle on the surrogate smooths on B at the finest level.
        self.G_inverse: PETSc.PC = PETSc.PC().create(self.A.comm)
        self.G_inverse.setOptionsPrefix(prefix)
        self.G_inverse.setOperators(shell(self.A, self.B), operators.surrogate if g == "surrogate" else None)
        if self._context:
            self.G_inverse.setType("python")
            self.G_inverse.setPythonContext(self._context)
        elif g == "identity":
            self.G_inverse.setType("none")
        else:
            self.G_inverse.setFromOptions()
            choose_factorisation(self.G_inverse)
        finish_setup(self.G_inverse)

    def _own_preconditioner(
        self, operators: Operators, g: str, prefix: str, hierarchy: Hierarchy | None
    ) -> object | None:
        match g:
            case "surrogate" | "identity":
                return None
            case "factored":
                return Factored(operators.for_p(), self.T, prefix, hierarchy)
            case "projected":
                return Factored(operators.unstabilised, self.T, prefix, hierarchy)
            case "nested":
                return Nested(operators, self.T, prefix)
            case _:
                return DenseFactor(operators.for_p(), g)

    @property
    def inner_iterations(self) -> int | None:
        return self._context.iterations if isinstance(self._context, Nested) else None

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        parts = {"T": self.T.ksp} if self.T.ksp else {}
        if isinstance(self._context, Factored | Nested):
            return parts | {self._context.ROLE: self._context.ksp}
        return parts | {"G": self.G_inverse}

    def destroy(self) -> None:
        self.G_inverse.destroy()
        self.T.destroy()
