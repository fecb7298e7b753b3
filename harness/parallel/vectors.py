"""Small operations on distributed vectors, and on sets of them."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from petsc4py import PETSc

# Applies an operator to its first vector, and writes the result to its second.
Product = Callable[[PETSc.Vec, PETSc.Vec], None]
# A vector of which less than this share is left, beside the others, depends on them.
_DEPENDENT = 1e-12


def index_set(rows: np.ndarray, comm: PETSc.Comm = PETSc.COMM_SELF) -> PETSc.IS:
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=comm)


def filled(like: PETSc.Mat, values: np.ndarray | float) -> PETSc.Vec:
    """Return a vector in the matrix's layout, with these values on this rank."""
    vector = like.createVecLeft()
    vector.array[:] = values
    return vector


def uniform(like: PETSc.Mat, seed: int = 0) -> PETSc.Vec:
    """Return random entries from 0 to 1, which are the same on any number of ranks."""
    first, end = like.getOwnershipRange()
    return filled(like, np.random.Generator(np.random.PCG64(seed).advance(int(first))).random(end - first))


def as_columns(vectors: Sequence[PETSc.Vec]) -> np.ndarray:
    """Return a copy of this rank's rows."""
    return np.column_stack([vector.array_r for vector in vectors])


def remove_span(x: PETSc.Vec, orthonormal: Sequence[PETSc.Vec]) -> PETSc.Vec:
    """Make x orthogonal to the vectors, and return it."""
    if orthonormal:
        x.maxpy(-x.mDot(orthonormal), orthonormal)
    return x


def orthonormalised(vectors: Iterable[PETSc.Vec], tolerance: float = _DEPENDENT) -> list[PETSc.Vec]:
    """Return a basis of the vectors' span, by Gram–Schmidt taken twice."""
    basis: list[PETSc.Vec] = []
    for vector in vectors:
        rest = remove_span(remove_span(vector.copy(), basis), basis)
        if rest.normalize() > tolerance * vector.norm():
            basis.append(rest)
    return basis
