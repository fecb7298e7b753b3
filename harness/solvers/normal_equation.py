"""The preconditioned normal equation: the one source of T, B = AᵀTA and G⁻¹, for solvers and spectra."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from harness.parallel.sparse import column_lengths, diagonal_matrix, without_zeros
from harness.parallel.vectors import Product, of_unknowns
from harness.solvers.in_words import in_words
from harness.solvers.inverses import choose_factorisation, finish_setup, geometric_levels, inverse
from harness.solvers.multigrid import Coarsening, Hierarchy
from harness.studies.solver_specs import FAST_POISSON_PC

_RIESZ_EVENT = PETSc.Log.Event("NB_riesz")


class FormInverse(Protocol):
    """T, G⁻¹ or P⁻¹, which Firedrake builds from a form. `built` is its own solver, once it is set up."""

    built: PETSc.KSP | PETSc.PC

    def set_up(self) -> PETSc.KSP:
        """Return a solver on our unknowns, whose operator is the form's."""


@dataclass(frozen=True)
class Operators:
    """A, as `matrix`, and those of its companions that a solver needs. `riesz` is T⁻¹.

    `regular` stands in for a singular A. `fields` are the rows of a recorded program's fields. The parts
    that are built `by_firedrake` are listed by the prefixes of their options, and need no matrix here.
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
    by_firedrake: Mapping[str, FormInverse] = field(default_factory=dict)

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
    matrix.setBlockSizes(*like.getBlockSizes())  # A fieldsplit wants it in the vectors that this makes.
    matrix.setUp()
    return matrix


class RieszMap:
    """T, which counts its applications. With no matrix it is the identity, which solves nothing."""

    def __init__(self, operators: Operators, prefix: str, hierarchy: Hierarchy | None = None) -> None:
        self.matrix = matrix = operators.riesz
        self.solves = 0
        self.ksp: PETSc.KSP | None = None
        if own := operators.by_firedrake.get("riesz_"):
            self.ksp = own.set_up()
            self.matrix = self.ksp.getOperators()[0]
        elif matrix:
            levels = geometric_levels(matrix, prefix + "riesz_", hierarchy, advective=False)
            is_fast_poisson = PETSc.Options(prefix).getString("riesz_pc_python_type", "") == FAST_POISSON_PC
            # Stored zeros slow a factorisation or an algebraic coarsening, but hardly geometric levels.
            self.matrix = matrix if is_fast_poisson or (levels and levels.coarse) else without_zeros(matrix)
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

    def destroy(self) -> None:
        if self.ksp:
            self.ksp.destroy()
        self.matrix = None


class NormalOperator:
    """B = AᵀTA, never formed. After a product Bx, `Ax` and `TAx` hold the steps on the way."""

    def __init__(self, A: PETSc.Mat, T: RieszMap) -> None:
        self.A, self.T = A, T
        self.Ax, self.TAx = A.createVecLeft(), A.createVecLeft()
        self.applications = 0

    def mult(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.applications += 1
        self.A.mult(x, self.Ax)
        self.T.apply(self.Ax, self.TAx)
        self.A.multTranspose(self.TAx, y)


class Factored:
    """G = PᵀTP, so G⁻¹ = P⁻¹T⁻¹P⁻ᵀ, where P⁻¹ is any fixed approximate inverse of A, which `ksp` applies."""

    ROLE = "P, of G = PᵀTP"

    def __init__(self, ksp: PETSc.KSP, T: RieszMap) -> None:
        self.ksp, self._T = ksp, T
        self._work = ksp.getOperators()[0].createVecRight()

    @classmethod
    def of(cls, matrix: PETSc.Mat, T: RieszMap, prefix: str, hierarchy: Hierarchy | None) -> "Factored":
        prefix += "factor_"
        return cls(inverse(matrix, prefix, levels=geometric_levels(matrix, prefix, hierarchy)), T)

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


def _gram(operators: Operators, T: RieszMap, only_diagonal: bool) -> PETSc.Mat:
    """Return AᵀWA, where W inverts the diagonal of T⁻¹."""
    A, weights = operators.matrix, T.matrix and 1 / T.matrix.getDiagonal()
    if only_diagonal:
        lengths = column_lengths(A, weights)
        return diagonal_matrix(lengths * lengths)
    if weights:
        weights.sqrtabs()
        (A := A.copy()).diagonalScale(L=weights)
    return A.transposeMatMult(A)


class NormalEquation:
    """T, B = AᵀTA and G⁻¹, all set up. `g` is one of the kinds in `solver_specs.G_NEEDS`."""

    def __init__(self, operators: Operators, g: str, prefix: str) -> None:
        self.A, self.operators, self._g = operators.matrix, operators, g
        if operators.surrogate:  # Otherwise GAMG would add its graph to its transpose, on every level.
            operators.surrogate.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        hierarchy = operators.hierarchy()
        self.T = RieszMap(operators, prefix, hierarchy)
        self.B = NormalOperator(self.A, self.T)
        self._context = self._own_preconditioner(prefix, hierarchy)
        if own := operators.by_firedrake.get(""):
            self.G_inverse: PETSc.PC = own.set_up().getPC()
            return
        G = operators.surrogate if g == "surrogate" else None
        if g == "gram":
            G = _gram(operators, self.T, PETSc.Options(prefix).getString("pc_type", "") == "jacobi")
        # With `pc_use_amat`, PETSc's default, a cycle on the surrogate smooths on B at the finest level.
        self.G_inverse = PETSc.PC().create(self.A.comm)
        self.G_inverse.setOptionsPrefix(prefix)
        self.G_inverse.setOperators(shell(of_unknowns(self.A), self.B), G)
        if self._context:
            self.G_inverse.setType("python")
            self.G_inverse.setPythonContext(self._context)
        elif g == "identity":
            self.G_inverse.setType("none")
        else:
            self.G_inverse.setFromOptions()
            choose_factorisation(self.G_inverse)
        finish_setup(self.G_inverse)

    def _own_preconditioner(self, prefix: str, hierarchy: Hierarchy | None) -> object | None:
        operators = self.operators
        if own := operators.by_firedrake.get("factor_"):
            return Factored(own.set_up(), self.T)
        match self._g:
            case "surrogate" | "gram" | "identity":
                return None
            case "factored":
                return Factored.of(operators.for_p(), self.T, prefix, hierarchy)
            case "projected":
                return Factored.of(operators.unstabilised, self.T, prefix, hierarchy)
            case "nested":
                return Nested(operators, self.T, prefix)
            case dense:
                return DenseFactor(operators.for_p(), dense)

    @property
    def inner_iterations(self) -> int | None:
        return self._context.iterations if isinstance(self._context, Nested) else None

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        """Return what was built for T and then for G. Firedrake's solvers stand for our wrappers of them."""
        built = {prefix: own.built for prefix, own in self.operators.by_firedrake.items()}
        parts = {"T": built.get("riesz_", self.T.ksp)} if self.T.ksp else {}
        if isinstance(self._context, Factored | Nested):
            return parts | {self._context.ROLE: built.get("factor_", self._context.ksp)}
        return parts | {"G": built.get("", self.G_inverse)}

    def in_words(self) -> dict[str, str]:
        """Say how T and G⁻¹ are applied, under the names of the records' fields."""
        words = {role: in_words(part) for role, part in self.parts().items()}
        of_g = {
            "identity": "the identity",
            "surrogate": words.get("G"),
            "gram": f"{words.get('G')} on AᵀWA",
            "nested": words.get(Nested.ROLE),
            **dict.fromkeys(("factored", "projected"), f"PᵀTP, with {words.get(Factored.ROLE)} as P⁻¹"),
        }
        return {
            "riesz_used": words.get("T", "the identity"),
            "g_used": of_g.get(self._g) or f"PᵀP, with the dense factor {self._g}",
        }

    def destroy(self) -> None:
        self.G_inverse.destroy()
        self.T.destroy()
