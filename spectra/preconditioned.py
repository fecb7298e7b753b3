"""A solver that is set up, as the products with A and P⁻¹ that an analysis needs."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.interface import Solver
from harness.parallel.sparse import equilibration, part_of
from harness.parallel.vectors import Product, filled, norm, orthonormalised, uniform
from harness.problems.systems.system import System
from harness.studies.cases import SpectrumCase
from spectra.finding import Finding
from spectra.kernel import Kernel
from spectra.null_spaces import free_matrix, kernel_of
from spectra.pencil import Pencil, scaled_to_one

# Rounding in a factorisation of an ill-conditioned matrix, or an accurate inner iteration, stays below this.
_MAX_DEVIATION = 1e-5
NOT_DEFINITE = (
    "the preconditioner is not positive definite: some vector has rᵀP⁻¹r ≤ 0. With ksp_type gmres, the same "
    "solver can be analysed"
)


class NoTransposeError(Exception):
    """The preconditioner raised an error for its transpose, which can leave PETSc's work vectors locked."""


def product_of(solver: Solver, name: str) -> Product | None:
    """Return one of the solver's optional methods as a product of PETSc vectors, if it has that."""
    if getattr(type(solver), name) is getattr(Solver, name):
        return None
    method: Callable[[Any, Any], Any] = getattr(solver, name)
    if solver._leaves_operands_unchanged:
        return method

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.zeroEntries()
        if solver.matrix_format == "scipy":
            returned = method(x.array_r.copy(), result := y.array_r.copy())
            y.array[:] = result if returned is None else returned
        elif isinstance(returned := method(x.copy(), y), PETSc.Vec) and returned != y:
            returned.copy(y)

    return apply


def _negated(product: Product) -> Product:
    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        product(x, y)
        y.scale(-1)

    return apply


class Preconditioned:
    """`A` and the preconditioner `P`, which stands for P⁻¹, on the unknowns that are not fixed.

    Both are scaled to about unit size, so the eigenvalues of their product are to be multiplied by `unit`.
    `null` and `left_null` are the null spaces of A and Aᵀ. `leak` is the share of what the
    preconditioner returns that falls on fixed unknowns.
    """

    def __init__(
        self, case: SpectrumCase, system: System, solver: Solver, may_transpose: bool = True
    ) -> None:
        self.case = case
        self.system = system
        self.solver = solver
        self.applications = 0
        self.leak = 0.0
        self._may_transpose = may_transpose
        whole = system.matrix("matrix")
        self._free = ~system.fixed_rows.mask if system.fixed_rows else None
        self.like = free_matrix(system, whole)
        self._own = solver._own_unknowns() or (None if self._free is None else (whole, self._free))
        self.null = kernel_of(system)
        x = self.random()
        self.A, self._a_factor = scaled_to_one(self.like.mult, x)
        if not (apply := product_of(solver, "apply_preconditioner")):
            raise InputError(f"{case.solver} has no spectrum: give its class the method apply_preconditioner")
        self.P, self._p_factor = scaled_to_one(self.restricted_product(apply), x)
        self.unit = 1 / self._a_factor / self._p_factor

    @cached_property
    def left_null(self) -> Kernel:
        return kernel_of(self.system, transposed=True)

    def _restricted(self, x: PETSc.Vec) -> PETSc.Vec:
        return x.copy() if self._free is None else part_of(x, self._free, self.like)

    def extended(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return a vector of the system, which is zero on the fixed unknowns."""
        if self._free is None:
            return x
        whole = filled(self.system.matrix("matrix"), 0)
        whole.array[self._free] = x.array_r
        return whole

    def restricted_product(self, product: Product) -> Product:
        matrix, free = self._own or (None, None)
        given, result = (filled(matrix, 0), filled(matrix, 0)) if matrix else (None, None)

        def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
            self.applications += 1
            if given is None or result is None:
                product(x, y)
                return
            given.array[free] = x.array_r
            product(given, result)
            y.array_w[:] = result.array_r[free]
            if self.applications == 1:
                result.array[free] = 0
                self.leak = norm(result) / (norm(y) or 1)

        return apply

    def random(self, seed: int = 0) -> PETSc.Vec:
        return uniform(self.like, seed) - 0.5

    def rhs(self) -> PETSc.Vec:
        """Return the system's b as a unit vector in the range of A."""
        own = self.left_null.remove(self._restricted(self.system.b))
        return orthonormalised([own, self.left_null.remove(self.random())])[0]

    @cached_property
    def weights(self) -> np.ndarray:
        """Return the sizes of a solution's entries, relative to each other. A residual has their inverses."""
        if not self.system.has_entries:
            return np.ones(self.like.getLocalSize()[0])
        sizes = np.sqrt(np.prod([each.array_r for each in equilibration(self.like)], axis=0))
        return sizes / filled(self.like, sizes).max()[1]

    def refuse(self, reason: str) -> InputError:
        return InputError(f"{self.case.solver} has no spectrum on {self.case.problem}: {reason}")

    def _image(self, product: Product, x: PETSc.Vec) -> PETSc.Vec:
        product(x, y := x.duplicate())
        return y

    def _residuals(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        u, v = (filled(self.like, self.random(seed).array_r / self.weights) for seed in (1, 2))
        return self.left_null.remove(u), self.left_null.remove(v)

    def require_linear(self) -> None:
        u, v = self._residuals()
        Pu, Pv, both = (self._image(self.P, x) for x in (u, v, u + 3 * v))
        if not math.isfinite(norm(both)):
            raise self.refuse("its preconditioner gives numbers that are not finite")
        if not norm(both):
            raise self.refuse("its preconditioner returns zero")
        if (deviation := norm(both - Pu - 3 * Pv) / norm(both)) > _MAX_DEVIATION:
            raise self.refuse(
                "its preconditioner is not linear. For random u and v, P⁻¹(u + 3v) differs from "
                f"P⁻¹u + 3P⁻¹v by {deviation:.1e} of its size. Replace an inner Krylov method by preonly, "
                "richardson or chebyshev, or tighten its tolerance."
            )

    def _mismatch(self, product: Product, transpose: Product, weights: np.ndarray | float) -> float:
        """Estimate ‖Mᵀ − transpose‖/‖M‖ in Frobenius norms, on the scaled unknowns."""
        scale = filled(self.like, weights)
        u, v, w = (self.left_null.remove(self.random(seed) * scale) for seed in (1, 2, 3))
        Mu, Mtv, Mtw = self._image(product, u), self._image(transpose, v), self._image(transpose, w)
        gap = math.hypot(v.dot(Mu) - u.dot(Mtv), w.dot(Mu) - u.dot(Mtw))
        return gap / (norm(Mu * scale) * norm(v / scale) * (2 / scale.getSize()) ** 0.5 or 1)

    def require_symmetric(self) -> None:
        for what, name, product, weights in (
            ("matrix", "A", self.A, self.weights),
            ("preconditioner", "P⁻¹", self.P, 1 / self.weights),
        ):
            if not (asymmetry := self._mismatch(product, product, weights)) <= _MAX_DEVIATION:
                raise self.refuse(
                    f"{self.solver.krylov_method} needs a symmetric {what}, and this one is not symmetric. "
                    f"For random u and v, vᵀ{name}u and uᵀ{name}v differ by {asymmetry:.1e} of their size. "
                    "With ksp_type gmres, the same preconditioner can be analysed."
                )

    def pencil(self) -> Pencil:
        """Return AP⁻¹ for symmetric factors. In the inner product of A, rounding would spoil a κ of 1e7."""
        whole = Pencil(self.like, self.A, self.P, self.unit, weights=1 / self.weights, acts_on_residuals=True)
        return whole.without(self.null)

    def negate_if_negative(self) -> None:
        """CG takes the same steps for −A as for A, and for −P as for P."""
        x = self.random()
        self.A, self.P = (_negated(M) if x.dot(self._image(M, x)) < 0 else M for M in (self.A, self.P))

    def transposes(self) -> tuple[Product, Product] | None:
        """Return the transposes of `A` and `P`, or None if the preconditioner has no exact one."""
        transpose = product_of(self.solver, "apply_preconditioner_transpose")
        if not (transpose and self._may_transpose and self.solver._has_transpose()):
            return None
        unscaled = self.restricted_product(transpose)

        def At(x: PETSc.Vec, y: PETSc.Vec) -> None:
            self.like.multTranspose(x, y)
            y.scale(self._a_factor)

        def Pt(x: PETSc.Vec, y: PETSc.Vec) -> None:
            unscaled(x, y)
            y.scale(self._p_factor)

        try:
            mismatch = self._mismatch(self.P, Pt, 1 / self.weights)
        except (PETSc.Error, NotImplementedError):
            raise NoTransposeError from None
        return (At, Pt) if mismatch <= _MAX_DEVIATION else None


Analysis = Callable[[SpectrumCase, System, Solver, bool], Finding]


def on_free_unknowns(analyse: Callable[[Preconditioned], Finding]) -> Analysis:
    """Make an analysis from a function of a linear preconditioner, which knows nothing of fixed unknowns."""

    def analysis(case: SpectrumCase, system: System, solver: Solver, may_transpose: bool) -> Finding:
        operator = Preconditioned(case, system, solver, may_transpose)
        operator.require_linear()
        try:
            finding = analyse(operator)
        except OverflowError:
            finding = Finding(failure="A or P⁻¹ gives numbers outside the range of double precision. Scale A")
        finding.spectrum.applications = operator.applications
        finding.vectors = {name: operator.extended(vector) for name, vector in finding.vectors.items()}
        remarks = [finding.remark]
        if operator.leak > _MAX_DEVIATION:
            finding.spectrum.bound_iterations = finding.spectrum.observed_iterations = None
            remarks.append(
                f"the preconditioner also changes the Dirichlet unknowns, by {operator.leak:.1e} of the "
                "rest. The spectrum leaves them out, so it gives no bound"
            )
        finding.remark = "; ".join(filter(None, remarks))
        return finding

    return analysis
