"""Small operations on distributed vectors, and on sets of them."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from petsc4py import PETSc

# Applies an operator to its first vector, and writes the result to its second.
Product = Callable[[PETSc.Vec, PETSc.Vec], None]
# A vector of which less than this share is left, beside the others, depends on them.
_DEPENDENT = 1e-12
_SAFE = 1e140


def power_of_two(size: float) -> float:
    """Return the power of two that brings a size near 1. Multiplying by it rounds nothing."""
    return math.ldexp(1, min(-math.frexp(size)[1], 1023)) if 0 < size < math.inf else 1.0


def norm(item: PETSc.Vec | PETSc.Mat) -> float:
    """Return the 2-norm or the Frobenius norm, also where PETSc's sum of squares overflows or underflows."""
    if (
        1 / _SAFE < (plain := item.norm()) < _SAFE
        or (factor := power_of_two(item.norm(PETSc.NormType.INFINITY))) == 1
    ):
        return plain
    scaled = item.duplicate()  # A copy of a vector would keep the norm that PETSc has noted for it.
    scaled.axpy(factor, item)
    return scaled.norm() / factor


def index_set(rows: np.ndarray, comm: PETSc.Comm = PETSc.COMM_SELF) -> PETSc.IS:
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=comm)


def filled(like: PETSc.Mat, values: np.ndarray | float) -> PETSc.Vec:
    """Return a vector in the matrix's layout, with these values on this rank."""
    vector = like.createVecLeft()
    vector.array[:] = values
    return vector


def of_unknowns(A: PETSc.Mat) -> PETSc.Mat:
    """Return a square matrix with the layout of the columns of A, for `filled` and `uniform`."""
    rows, columns = A.getSizes()
    is_square = rows[1] == columns[1]
    return A if is_square else PETSc.Mat().createConstantDiagonal((columns, columns), 1, comm=A.comm)


def uniform(like: PETSc.Mat, seed: int = 0) -> PETSc.Vec:
    """Return random entries from 0 to 1, which are the same on any number of ranks."""
    first, end = like.getOwnershipRange()
    return filled(like, np.random.Generator(np.random.PCG64(seed).advance(int(first))).random(end - first))


def as_columns(vectors: Sequence[PETSc.Vec]) -> np.ndarray:
    """Return a copy of this rank's rows."""
    return np.column_stack([vector.array_r for vector in vectors])


def combination(coefficients: np.ndarray, vectors: Sequence[PETSc.Vec]) -> PETSc.Vec:
    total = vectors[0].duplicate()
    total.zeroEntries()
    total.maxpy(coefficients, vectors)
    return total


def remove_span(x: PETSc.Vec, orthonormal: Sequence[PETSc.Vec]) -> PETSc.Vec:
    """Make x orthogonal to the vectors, and return it."""
    if orthonormal:
        x.maxpy(-x.mDot(orthonormal), orthonormal)
    return x


def orthonormalised(vectors: Iterable[PETSc.Vec], tolerance: float = _DEPENDENT) -> list[PETSc.Vec]:
    """Return a basis of the vectors' span, by Gram–Schmidt taken twice."""
    basis: list[PETSc.Vec] = []
    for vector in vectors:
        rest = vector.duplicate()
        rest.axpy(power_of_two(size := norm(vector)), vector)
        if remove_span(remove_span(rest, basis), basis).normalize() > tolerance * size * power_of_two(size):
            basis.append(rest)
    return basis
