"""The null space of a singular A, such as the constants of a Neumann problem, or rigid-body modes."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import equilibration, magnitudes
from harness.parallel.vectors import as_columns, filled, orthonormalised, remove_span, uniform
from harness.solvers.inverses import MAX_FACTORISED_ROWS, factorised

# How far each row of Az may be from zero, beside its terms: for z that we guessed, and for z from a file.
_ROUNDING, _PRINTING = 1e-12, 1e-5
# On the equilibrated A: the shift of inverse iteration, and the largest singular value that counts as zero.
_SHIFT, _ZERO = 1e-11, 3e-14
_MOST_FOUND = 64
# Up to so many rows, a factorisation costs little, even in three dimensions.
CHEAP_LU = 30_000


class TooManyNullVectorsError(InputError):
    """A search has found more than can be kept as vectors."""


class NullSpace(NamedTuple):
    """Orthonormal vectors with Az = 0 and Aᵀw = 0. Unless A `was_searched`, there may be no w.

    `regular` is A with the diagonal entries of `rows` raised. For any r in the range of A, its inverse gives
    an x with Ax = r, so preconditioners are built from it while the Krylov method keeps A. `name` says in
    words what the null space is.
    """

    z: list[PETSc.Vec]
    w: list[PETSc.Vec]
    regular: PETSc.Mat
    rows: tuple[int, ...]
    name: str
    was_searched: bool

    def remove(self, x: PETSc.Vec) -> PETSc.Vec:
        return remove_span(x, self.z)

    def outside_range(self, b: PETSc.Vec) -> float:
        """Return the norm of the part of b that no Ax can match."""
        return math.hypot(*b.mDot(self.w)) if self.w else 0.0


def annihilates(A: PETSc.Mat, z: PETSc.Vec, tolerance: float) -> bool:
    product, size = A * z, z.copy()
    largest = A.norm(PETSc.NormType.INFINITY) * z.norm(PETSc.NormType.INFINITY)
    if not (largest and product.norm(PETSc.NormType.INFINITY) <= tolerance * largest):
        return False
    product.abs()
    size.abs()
    if size.min()[1] <= _ROUNDING * size.max()[1]:  # A row's terms may all be noise.
        size.shift(_ROUNDING / tolerance * size.max()[1])
    product.axpy(-tolerance, magnitudes(A) * size)
    return product.max()[1] <= 0


def _smallest(
    A: PETSc.Mat, product: Callable[..., None], inverse: Callable[..., None], count: int
) -> tuple[np.ndarray, list[PETSc.Vec]]:
    """Return the rising singular values of `product`, with their vectors, after inverse iteration."""
    basis = [uniform(A, seed) - 0.5 for seed in range(count)]
    for _ in range(3):
        images = [vector.duplicate() for vector in basis]
        for vector, image in zip(basis, images, strict=True):
            inverse(vector, image)
        basis = orthonormalised(images, tolerance=0)
    for vector, image in zip(basis, images, strict=False):
        product(vector, image)
    triangles = A.comm.tompi4py().allgather(np.linalg.qr(as_columns(images[: len(basis)]), mode="r"))
    _, values, combinations = np.linalg.svd(np.vstack(triangles), full_matrices=False)
    return values[::-1], [filled(A, as_columns(basis) @ weights) for weights in combinations[::-1]]


def _search(A: PETSc.Mat, known: list[PETSc.Vec]) -> tuple[list[PETSc.Vec], list[PETSc.Vec]]:
    """Return all the z and w, from one factorisation."""
    size, (left, right), scaled = A.getSize()[0], equilibration(A), A.copy()
    scaled.diagonalScale(left, right)
    shifted = scaled.copy()
    shifted.shift(_SHIFT)
    if not (factors := factorised(shifted)):
        return known, []
    count = min(len(known) + 2, size)
    while True:
        values, z = _smallest(A, scaled.mult, factors.apply, count)
        found = max(len(known), int((values < _ZERO).sum()))
        if found < count or count == size or count > _MOST_FOUND:
            break
        count = min(4 * count, size, _MOST_FOUND + 1)
    _, w = _smallest(A, scaled.multTranspose, factors.applyTranspose, count)
    factors.destroy()
    if found == count:
        raise TooManyNullVectorsError
    z = known if found == len(known) else orthonormalised(right * vector for vector in z[:found])
    return z, orthonormalised(left * vector for vector in w[:found])


def _as_left_vectors(A: PETSc.Mat, z: list[PETSc.Vec]) -> list[PETSc.Vec]:
    """Return the z if they are the w too, as for a symmetric A."""
    if not z:
        return []
    transposed = A.transpose(PETSc.Mat())
    return z if all(annihilates(transposed, vector, _ROUNDING) for vector in z) else []


def _independent_rows(z: Sequence[PETSc.Vec], w: Sequence[PETSc.Vec]) -> tuple[int, ...]:
    """Return a row for each vector, on which both bases are far from singular, as pivoting would choose.

    Both matter, since w can fall exponentially along the wind.
    """
    bases, weights, rows = [as_columns(z), as_columns(w)], z[0].duplicate(), []
    first, end = weights.getOwnershipRange()
    for _ in z:
        weights.array[:] = np.linalg.norm(bases[0], axis=1) * np.linalg.norm(bases[1], axis=1)
        rows.append(row := weights.max()[0])
        for basis in bases:
            pivot = weights.comm.tompi4py().allreduce(basis[row - first] if first <= row < end else 0)
            basis -= np.outer(basis @ pivot, pivot) / (pivot @ pivot or 1)
    return tuple(rows)


def _usual_vectors(A: PETSc.Mat) -> dict[str, PETSc.Vec]:
    is_constraint = A.getDiagonal().array_r == 0
    return {"the constants": filled(A, 1), "a constant on the zero diagonal block": filled(A, is_constraint)}


def find_null_space(A: PETSc.Mat, given: Sequence[PETSc.Vec] = (), suspect: bool = False) -> NullSpace | None:
    """Return the whole null space, if some of it is `given`, or is a usual one, or if A is `suspect`.

    Where a factorisation is dear, the given vectors are taken for the whole, unless A is `suspect`.
    """
    if not all(annihilates(A, vector, _PRINTING) for vector in given):
        raise InputError("A times a given null vector is not zero, or that vector is itself zero")
    usual = {} if given else _usual_vectors(A)
    usual = {name: vector for name, vector in usual.items() if annihilates(A, vector, _ROUNDING)}
    known = orthonormalised([*given, *usual.values()])
    most_rows = CHEAP_LU if given and not suspect else MAX_FACTORISED_ROWS
    searched = bool(known or suspect) and A.getSize()[0] <= most_rows
    z, w = _search(A, known) if searched else (known, _as_left_vectors(A, known))
    if not z:
        return None
    name = " and ".join(usual) or ("the given vector" if len(z) == 1 else "the given vectors")
    if len(z) > len(known):
        name = f"{len(z)} vectors that were found" if len(z) > 1 else "one vector that was found"
    rows = _independent_rows(z, w or z)
    return NullSpace(
        z, w, with_raised_diagonal(A, rows), rows, name if searched else f"at least {name}", searched
    )


def suits(rows: Sequence[int], z: Sequence[PETSc.Vec], A: PETSc.Mat) -> bool:
    """Say whether raising these rows can make A regular, as far as its null vectors `z` show."""
    if not all(0 <= row < A.getSize()[0] for row in rows) or len(rows) < len(z):
        return False
    if not z:
        return True
    first, end = A.getOwnershipRange()
    own = as_columns(z)[[row - first for row in rows if first <= row < end]]
    return np.linalg.matrix_rank(np.vstack(A.comm.tompi4py().allgather(own))) == len(z)


def with_raised_diagonal(A: PETSc.Mat, rows: Sequence[int]) -> PETSc.Mat:
    """Return a copy of A in which these rows' diagonal entries are further from zero by their 1-norms."""
    regular, raised, (first, end) = A.copy(), filled(A, 0), A.getOwnershipRange()
    largest = A.norm(PETSc.NormType.INFINITY)
    for row in (row for row in rows if first <= row < end):
        sign = -1 if A.getDiagonalBlock().getValue(row - first, row - first) < 0 else 1
        raised.array[row - first] = sign * (abs(A.getRow(row)[1]).sum() or largest)
    regular.setDiagonal(raised, addv=True)
    return regular


def attached_vectors(A: PETSc.Mat, attached: PETSc.NullSpace) -> list[PETSc.Vec]:
    """Return the vectors of a null space that PETSc has attached to A, if there is one."""
    return [*attached.getVecs(), *([filled(A, 1)] if attached.hasConstant() else [])] if attached else []


def attach_null_space(A: PETSc.Mat, vectors: Sequence[PETSc.Vec]) -> None:
    """Attach the vectors' span to A, so that PETSc's Krylov methods remove it."""
    if basis := orthonormalised(vectors):
        A.setNullSpace(PETSc.NullSpace().create(vectors=basis, comm=A.comm))


def attach_near_null_space(A: PETSc.Mat, vectors: Sequence[PETSc.Vec]) -> None:
    """Attach the vectors' span to A, for algebraic multigrid."""
    if basis := orthonormalised(vectors):
        A.setNearNullSpace(PETSc.NullSpace().create(vectors=basis, comm=A.comm))
