"""A null space, or kernel, as the projection that takes it out of a vector."""

from collections.abc import Callable, Sequence

from petsc4py import PETSc

from harness.parallel.sparse import column_lengths, diagonal_matrix, magnitudes
from harness.parallel.vectors import filled, norm, of_unknowns, orthonormalised, remove_span, uniform
from harness.solvers.inverses import negative_pivots, with_inertia
from harness.solvers.least_squares import MixedSystem

# With rows of unit length: the singular values that a factorisation sets apart, and those that are zero.
_ALPHA, _ZERO = 1e-8, 1e-12
_MOST_VECTORS = 64


class Kernel:
    """The span of some orthonormal `vectors`. It is false if it has no dimensions."""

    def __init__(self, vectors: Sequence[PETSc.Vec] = ()) -> None:
        self.vectors = vectors
        self.dimension = len(vectors)

    def __bool__(self) -> bool:
        return self.dimension > 0

    def remove(self, x: PETSc.Vec) -> PETSc.Vec:
        """Take its part out of x, and return x."""
        return remove_span(x, self.vectors)

    def part_of(self, x: PETSc.Vec) -> PETSc.Vec:
        return x - self.remove(x.copy())


NO_KERNEL = Kernel()


class ImplicitKernel(Kernel):
    """One that is known only by a function that returns its part of a vector. It has no `vectors`."""

    def __init__(self, dimension: int, part_of: Callable[[PETSc.Vec], PETSc.Vec]) -> None:
        super().__init__()
        self.dimension, self._part_of = dimension, part_of

    def remove(self, x: PETSc.Vec) -> PETSc.Vec:
        if self:
            x.axpy(-1, self._part_of(x))
        return x


def factorised_kernel(A: PETSc.Mat) -> Kernel | None:
    """Return the null space of any A, of any size, or None if some singular values are too small to judge.

    The matrix [αI A; Aᵀ αI] has the eigenvalues α ± s for each singular value s, so its inertia gives the
    rank. Its inverse takes [0; αy] to α²(α² − AᵀA)⁻¹y, which is the part of y in the null space.
    """
    like = of_unknowns(A)
    (A := A.copy()).diagonalScale(L=1 / column_lengths(A.transpose(PETSc.Mat())))
    mixed = MixedSystem(A, diagonal_matrix(filled(A, _ALPHA)), diagonal_matrix(filled(like, _ALPHA)))
    if not (factors := with_inertia(mixed.matrix)):
        return None
    dimension = A.getSize()[1] - negative_pivots(factors)

    def part_of(y: PETSc.Vec) -> PETSc.Vec:
        return mixed.solve(factors.apply, mixed.joined(None, _ALPHA * y), y.duplicate())

    count = dimension if dimension <= _MOST_VECTORS else 1
    found = [part_of(part_of(part_of(uniform(like, seed) - 0.5))) for seed in range(count)]
    sizes = magnitudes(A)
    if not all(norm(A * z) <= _ZERO * (norm(sizes * abs(z)) + _ALPHA * norm(z)) for z in found):
        return None
    return Kernel(orthonormalised(found)) if count == dimension else ImplicitKernel(dimension, part_of)
