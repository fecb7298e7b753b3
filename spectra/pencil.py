"""The eigenproblem Bx = σGx, when only B and G⁻¹ can be applied.

There is no matrix G to give SLEPc, but BG⁻¹ is self-adjoint in the G⁻¹ inner product, and G⁻¹B in
the B inner product. Both have the eigenvalues σ.
"""

import functools
import math
from typing import NamedTuple

from petsc4py import PETSc

from harness.parallel.vectors import Product, norm, power_of_two
from harness.solvers.diagnostics import symmetry
from harness.solvers.normal_equation import NormalEquation, Operator, shell
from harness.systems.null_space import NullSpace

_EXTREME = 1e20


class Eigenpair(NamedTuple):
    """An eigenvalue lies within `residual` × `sigma` of `sigma`."""

    sigma: float
    residual: float


class _Remembered:
    """A product that is not repeated for the same input, which SLEPc often asks for."""

    def __init__(self, product: Product, like: PETSc.Mat) -> None:
        self._product = product
        self._x, self._y = like.createVecs()

    def __call__(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if not x.equal(self._x):
            x.copy(self._x)
            self._product(x, self._y)
        self._y.copy(y)


class Pencil:
    """The operator `outer`·`inner`, self-adjoint in the inner product of `inner`.

    Its eigenvalues times `unit` are those that are wanted.
    """

    def __init__(self, like: PETSc.Mat, outer: Product, inner: Product, unit: float = 1.0) -> None:
        self.unit = unit
        self.like = like
        self.outer = outer
        self.inner = _Remembered(inner, like)
        self._work = [like.createVecRight() for _ in range(3)]

    def random(self) -> PETSc.Vec:
        """Return the same random vector on every call."""
        vector = self.like.createVecRight()
        vector.setRandom()
        vector.shift(-0.5)
        return vector

    def normalised(self) -> "Pencil":
        """Return the pencil with both factors of about unit size, if the matrix is so large or so small that
        their inner products could overflow or underflow."""
        if 1 / _EXTREME < self.like.norm(PETSc.NormType.INFINITY) < _EXTREME:
            return self

        def scaled(product: Product) -> tuple[Product, float]:
            product(self.random(), self._work[0])
            factor = power_of_two(norm(self._work[0]))

            def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
                product(x, y)
                y.array[:] *= factor

            return apply, factor

        (outer, outer_factor), (inner, inner_factor) = scaled(self.outer), scaled(self.inner)
        return Pencil(self.like, outer, inner, self.unit / outer_factor / inner_factor)

    def matrix(self, product: Product) -> PETSc.Mat:
        return shell(self.like, Operator(product))

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.inner(x, self._work[0])
        self.outer(self._work[0], y)

    def checked(self, vector: PETSc.Vec) -> Eigenpair:
        """Recompute a vector's Rayleigh quotient and relative residual, whatever SLEPc estimated."""
        dual, r, dual_r = self._work
        self.apply(vector, r)
        squared_length = vector.dot(dual)
        sigma = r.dot(dual) / squared_length if squared_length > 0 else math.nan
        if not sigma > 0:
            return Eigenpair(sigma, math.inf)
        r.axpy(-sigma, vector)
        self.inner(r, dual_r)
        return Eigenpair(sigma * self.unit, math.sqrt(abs(r.dot(dual_r)) / squared_length) / sigma)

    def asymmetry(self) -> float:
        """Return the larger relative asymmetry of B and G⁻¹, from one probe of each."""
        x = self.random()
        errors = [symmetry(product, x, x * x)[0] for product in (self.inner, self.outer)]
        return max(errors) if all(map(math.isfinite, errors)) else math.nan


def pencil_of(equation: NormalEquation) -> tuple[Pencil, bool]:
    """Return the equation's pencil, and whether its G⁻¹ applies B.

    Orthogonalisation applies `inner` several times a step, so that is the cheaper of B and G⁻¹.
    """
    before, (x, y) = equation.B.applications, equation.A.createVecs()
    x.setRandom()
    equation.G_inverse.apply(x, y)
    g_applies_b = equation.B.applications > before
    products = [functools.partial(equation.B.mult, None), equation.G_inverse.apply]
    outer, inner = products[::-1] if g_applies_b else products
    return Pencil(equation.A, outer, inner).normalised(), g_applies_b


def on_the_complement(pencil: Pencil, null: NullSpace) -> tuple[Pencil, float]:
    """Return the pencil of a singular A on the complement of its null space, and that space's eigenvalue.

    B and G⁻¹ are confined to that complement, which keeps their product's nonzero eigenvalues. The null
    space is then given an eigenvalue between the extreme ones, where it disturbs neither.
    """
    work = null.z[0].duplicate()

    def confined(product: Product, along_z: float) -> Product:
        def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
            x.copy(work)
            product(null.remove(work), y)
            null.remove(y).maxpy(along_z * x.mDot(null.z), null.z)

        return apply

    x = null.remove(pencil.random())
    dual = work.duplicate()
    image = work.duplicate()
    confined(pencil.inner, 0)(x, dual)
    confined(pencil.outer, 0)(dual, image)
    weight, rayleigh = x.dot(dual) / x.dot(x), image.dot(dual) / x.dot(dual)
    return Pencil(
        pencil.like, confined(pencil.outer, rayleigh / weight), confined(pencil.inner, weight), pencil.unit
    ), rayleigh * pencil.unit
