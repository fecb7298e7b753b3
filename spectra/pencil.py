"""A product of two symmetric operators, of which one is positive definite: P⁻¹A, or G⁻¹B.

There is no matrix P to give SLEPc, but P⁻¹A is self-adjoint in the A inner product, and AP⁻¹ in the P⁻¹ inner
product. Both have the same eigenvalues.
"""

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.parallel.vectors import Product, norm, power_of_two, uniform
from harness.solvers.diagnostics import symmetry
from harness.solvers.normal_equation import Operator, shell
from spectra.kernel import NO_KERNEL, Kernel

# The relative residual that an eigenpair must reach. It bounds the eigenvalue's relative error.
TOLERANCE = 5e-4
# The aim of a search from a random vector. In a cluster, a value can be wrong by a few residuals.
AIM = 0.3 * TOLERANCE


class End(enum.Enum):
    """The two ends of a real spectrum, and of its gap round zero."""

    LOWEST = enum.auto()
    BELOW_ZERO = enum.auto()
    ABOVE_ZERO = enum.auto()
    HIGHEST = enum.auto()


class NotDefiniteError(ArithmeticError):
    """A pencil's inner product gave a vector a negative squared length."""


class Eigenpair(NamedTuple):
    """An eigenvalue lies within `residual` × |`value`| of `value`. `found_by` names the eigensolver."""

    value: float
    residual: float
    vector: PETSc.Vec | None = None
    found_by: str = ""


def accepted(pair: Eigenpair | None) -> Eigenpair | None:
    return pair if pair and pair.residual <= TOLERANCE else None


def scaled_to_one(product: Product, x: PETSc.Vec) -> tuple[Product, float]:
    """Return the product times a power of two, so that it keeps the size of x, and that factor."""
    product(x, image := x.duplicate())
    factor = power_of_two(norm(image) / norm(x))

    def apply(given: PETSc.Vec, result: PETSc.Vec) -> None:
        product(given, result)
        result.scale(factor)

    return apply, factor


def confined(product: Product, null: Kernel) -> Product:
    """Return the product on the orthogonal complement of a null space."""

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        product(null.remove(work := x.copy()), y)
        work.destroy()
        null.remove(y)

    return apply if null else product


@dataclass(frozen=True)
class Pencil:
    """The operator `outer`·`inner`, self-adjoint in the inner product of `inner`, with the layout of `like`.

    Its eigenvalues times `unit` are those that are wanted. Both factors are confined to the complement of
    `null`. A random vector times `weights` is of one size in all its unknowns,
    whatever their units. The pencil `acts_on_residuals` if `inner` is the preconditioner.
    """

    like: PETSc.Mat
    outer: Product
    inner: Product = PETSc.Vec.copy
    unit: float = 1.0
    null: Kernel = NO_KERNEL
    weights: np.ndarray | float = 1.0
    acts_on_residuals: bool = False

    @property
    def size(self) -> int:
        return self.like.getSize()[0] - self.null.dimension

    def vector(self) -> PETSc.Vec:
        return self.like.createVecRight()

    def random(self, seed: int = 0) -> PETSc.Vec:
        vector = uniform(self.like, seed)
        vector.array[:] = (vector.array_r - 0.5) * self.weights
        return self.null.remove(vector)

    def normalised(self) -> "Pencil":
        """Return the pencil with both factors of about unit size, so that no inner product overflows."""
        x = self.random()
        outer, outer_factor = scaled_to_one(self.outer, x)
        inner, inner_factor = scaled_to_one(self.inner, x)
        return replace(self, outer=outer, inner=inner, unit=self.unit / outer_factor / inner_factor)

    def without(self, null: Kernel) -> "Pencil":
        """Return the pencil on the complement of a factor's null space. Its other eigenvalues stay."""
        return replace(self, outer=confined(self.outer, null), inner=confined(self.inner, null), null=null)

    def matrix(self, product: Product) -> PETSc.Mat:
        return shell(self.like, Operator(product))

    def dual(self, x: PETSc.Vec) -> PETSc.Vec:
        self.inner(x, image := self.vector())
        return image

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.outer(self.dual(x), y)

    def as_error(self, vector: PETSc.Vec) -> PETSc.Vec:
        """Return the eigenvector in the space of solutions, where it is an error that falls slowly."""
        return self.dual(vector) if self.acts_on_residuals else vector.copy()

    def checked(self, vector: PETSc.Vec, value: float | None = None) -> Eigenpair:
        """Recompute the relative residual of a vector, with this eigenvalue or else its Rayleigh quotient."""
        dual, r = self.dual(vector), self.vector()
        self.outer(dual, r)
        squared_length = vector.dot(dual)
        if not squared_length > 0:
            return Eigenpair(math.nan, math.inf)
        theta = r.dot(dual) / squared_length if value is None else value / self.unit
        r.axpy(-theta, vector)
        length = math.sqrt(abs(r.dot(self.dual(r))) / squared_length)
        return Eigenpair(theta * self.unit, length / abs(theta) if theta else math.inf, vector)

    def asymmetry(self) -> float:
        """Return the larger relative asymmetry of the two factors, from one probe of each."""
        x = self.random()
        errors = [symmetry(product, x, x * x)[0] for product in (self.inner, self.outer)]
        return max(errors) if all(map(math.isfinite, errors)) else math.nan
