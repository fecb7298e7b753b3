"""A singular A with one known null vector, as a pure Neumann problem has."""

from collections.abc import Sequence
from typing import NamedTuple

from petsc4py import PETSc

from harness.errors import InputError
from harness.parallel.sparse import magnitudes
from harness.solvers.inverses import MAX_FACTORISED_ROWS, factorised

# How far each row of Az may be from zero, beside its terms: for z that we guessed, and for z from a file.
_ROUNDING, _PRINTING = 1e-12, 1e-5


class NullSpace(NamedTuple):
    """Unit vectors with Az = 0 and Aᵀw = 0, though w is unknown for a very large A.

    `regular` is A with the diagonal entry of `row` raised. For any r in the range of A, its inverse gives an
    x with Ax = r, so preconditioners are built from it while the Krylov method keeps A.
    """

    z: PETSc.Vec
    w: PETSc.Vec | None
    regular: PETSc.Mat
    row: int

    def remove(self, x: PETSc.Vec) -> PETSc.Vec:
        x.axpy(-x.dot(self.z), self.z)
        return x


def _annihilates(A: PETSc.Mat, z: PETSc.Vec, tolerance: float) -> bool:
    product, size = A * z, z.copy()
    if not product.norm(PETSc.NormType.INFINITY) <= tolerance * A.norm(PETSc.NormType.INFINITY):
        return False
    product.abs()
    size.abs()
    size.shift(
        _ROUNDING / tolerance * size.max()[1] * (size.min()[1] == 0)
    )  # A row's terms may all be noise.
    product.axpy(-tolerance, magnitudes(A) * size)
    return product.max()[1] <= 0


def _left_vector(A: PETSc.Mat, z: PETSc.Vec, scale: PETSc.Vec) -> PETSc.Vec | None:
    """Find w by inverse iteration, on A shifted by a little of each row's size."""
    if A.getSize()[0] > MAX_FACTORISED_ROWS:
        return None
    shifted, w = A.copy(), z.copy()
    shifted.setDiagonal(1e-11 * scale, addv=True)
    if not (inverse := factorised(shifted)):
        return None
    for _ in range(4):
        inverse.applyTranspose(scale * w, w)
        w.normalize()
    inverse.destroy()
    return w


def find_null_space(A: PETSc.Mat, given: PETSc.Vec | None = None) -> NullSpace | None:
    """Return the null space that is `given`, or else the constants if they are one."""
    z = A.createVecRight()
    z.array[:] = 1 if given is None else given.array_r
    z.normalize()
    if not (z.norm() > 0 and _annihilates(A, z, _ROUNDING if given is None else _PRINTING)):
        if given is not None:
            raise InputError("A times the given null vector is not zero")
        return None
    scale = magnitudes(A).getRowSum()
    scale.array[scale.array_r == 0] = 1
    w = _left_vector(A, z, scale)
    # The entry must be one where neither vector is small, and w can fall exponentially along the wind.
    weight = z * (z if w is None else w)
    weight.abs()
    row = weight.max()[0]
    return NullSpace(z, w, with_raised_diagonal(A, row), row)


def with_raised_diagonal(A: PETSc.Mat, row: int) -> PETSc.Mat:
    """Return a copy of A in which this row's diagonal entry is further from zero by the row's 1-norm."""
    regular, raised = A.copy(), A.createVecLeft()
    first, end = A.getOwnershipRange()
    raised.zeroEntries()
    if first <= row < end:
        sign = -1 if A.getDiagonalBlock().getValue(row - first, row - first) < 0 else 1
        raised.array[row - first] = sign * (abs(A.getRow(row)[1]).sum() or 1)
    regular.setDiagonal(raised, addv=True)
    return regular


def attached_vectors(A: PETSc.Mat, attached: PETSc.NullSpace) -> list[PETSc.Vec]:
    """Return the vectors of a null space that PETSc has attached to A, if there is one."""
    if not attached:
        return []
    ones = A.createVecRight()
    ones.set(1)
    return [*attached.getVecs(), *([ones] if attached.hasConstant() else [])]


def attach_near_null_space(A: PETSc.Mat, vectors: Sequence[PETSc.Vec]) -> None:
    """Attach the vectors' span to A, for algebraic multigrid. They are overwritten."""
    basis: list[PETSc.Vec] = []
    for vector in vectors:
        before = vector.norm()
        for earlier in basis:
            vector.axpy(-vector.dot(earlier), earlier)
        if vector.normalize() > _ROUNDING * before:
            basis.append(vector)
    if basis:
        A.setNearNullSpace(PETSc.NullSpace().create(vectors=basis, comm=A.comm))
