"""Rows that only fix their own unknown: identity rows, and rows with a penalty on the diagonal."""

import numpy as np
from petsc4py import PETSc

from harness.base.wording import counted, listed
from harness.parallel.sparse import chosen_rows, magnitudes
from harness.parallel.vectors import filled, norm
from harness.problems.systems.null_space import attach_near_null_space, attach_null_space, attached_vectors

# Beside a penalty, the rest of its row and an ordinary row are at most this large.
_PENALTY, _ORDINARY = 1e-8, 1e-6
_EPSILON = float(np.finfo(float).eps)
# The most by which identity rows may loosen and tighten the test of the other rows, and loosen their own.
_LOOSER, _TIGHTER, _OWN_LOOSER = 10, 1e4, 1e3


def _geometric_mean(sizes: np.ndarray, like: PETSc.Mat) -> float:
    """Return it for all the ranks' sizes that are not zero."""
    logs = np.log(sizes[sizes > 0])
    total, count = like.comm.tompi4py().allreduce(np.array([logs.sum(), len(logs)]))
    return float(np.exp(total / max(count, 1)))


class FixedRows:
    """Those of A, which `mask` marks on this rank and `words` counts. A diagonal matrix has none.

    They `are_coupled` if other rows have entries in their columns.
    Scaling an unknown can make a diagonal entry huge too, but its row or its column then grows with it.
    """

    def __init__(self, A: PETSc.Mat) -> None:
        self._A = A
        self._comm = A.comm.tompi4py()
        self._diagonal = A.getDiagonal().array_r.copy()
        diagonal, sizes = abs(self._diagonal), magnitudes(A)
        sizes.setDiagonal(filled(A, 0))
        sizes.multTranspose(filled(A, 1), column := filled(A, 0))
        row = sizes.getRowSum().array_r.copy()
        sizes.destroy()
        is_dominant = row < _PENALTY * diagonal
        self._typical = _geometric_mean((row + diagonal)[~is_dominant & (row > 0)], A)
        coupling = np.maximum(np.maximum(row, column.array_r), self._typical)
        identity = is_dominant & (row <= _EPSILON * np.minimum(diagonal, self._typical))
        penalty = is_dominant & ~identity & (coupling < _ORDINARY * diagonal * (self._typical / coupling))
        counts = self._comm.allreduce(np.array([identity.sum(), penalty.sum()]))
        counts *= counts.sum() < A.getSize()[0]
        self.mask = (identity | penalty) & counts.any()
        self._has_penalties = bool(counts[1])
        self.are_coupled = any(self._comm.allgather(bool(column.array_r[self.mask].any())))
        kinds = zip(counts.tolist(), ("identity row", "penalty row"), strict=True)
        self.words = listed([counted(count, kind) for count, kind in kinds if count])

    def __bool__(self) -> bool:
        return bool(self.words)

    def values(self, b: PETSc.Vec) -> PETSc.Vec:
        """Return the fixed unknowns, with zero for the others."""
        return filled(self._A, self.mask * b.array_r / np.where(self.mask, self._diagonal, 1))

    def free_part(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return a copy that is zero in the fixed rows."""
        return filled(self._A, np.where(self.mask, 0, x.array_r))

    def lifted(self, b: PETSc.Vec) -> PETSc.Vec:
        """Return the right-hand side for the free unknowns."""
        return self.free_part(b - self._A * self.values(b))

    def spoil_the_test(self, b: PETSc.Vec) -> bool:
        """Say whether ‖b − Ax‖₂/‖b‖₂ would misjudge a solution."""
        if not (self and (size := norm(self.lifted(b)))):
            return False
        least = min(self._comm.allgather(abs(self._diagonal[self.mask]).min(initial=np.inf)))
        looser = norm(b) / size
        are_overlooked = bool(norm(self.values(b))) and looser * self._typical / least > _OWN_LOOSER
        return self._has_penalties or are_overlooked or not 1 / _TIGHTER < looser < _LOOSER

    def decoupled(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Return a copy in which the fixed rows and their columns have only an ordinary diagonal entry.

        It keeps the layout, and so the blocks and the fields.
        """
        diagonal = matrix.getDiagonal()
        others = diagonal.array_r[~self.mask]
        sign = -1 if self._comm.allreduce(np.sign(others).sum()) < 0 else 1
        copy = matrix.copy()
        copy.zeroRowsColumns(chosen_rows(diagonal, self.mask), sign * _geometric_mean(abs(others), matrix))
        attach_null_space(copy, attached_vectors(matrix, matrix.getNullSpace()))
        attach_near_null_space(copy, attached_vectors(matrix, matrix.getNearNullSpace()))
        return copy
