"""Rows that only fix their own unknown: identity rows, and rows with a penalty on the diagonal."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.wording import counted, listed
from harness.parallel.sparse import chosen_rows, magnitudes, part_of
from harness.parallel.vectors import filled
from harness.parallel.viewers import write_binary
from harness.systems.null_space import attach_near_null_space, attached_vectors
from harness.systems.system import System

# Beside a penalty, the rest of its row and an ordinary row are at most this large.
_PENALTY, _ORDINARY = 1e-8, 1e-6


def find_fixed_rows(A: PETSc.Mat, comm: MPI.Comm) -> tuple[np.ndarray, str]:
    """Return a mask of this rank's fixed rows, and their count in words. A diagonal matrix has none."""
    sizes, diagonal = magnitudes(A), abs(A.getDiagonal().array_r)
    sizes.setDiagonal(0 * A.getDiagonal())
    others = sizes.getRowSum().array_r.copy()
    fixed = others < _PENALTY * diagonal
    logs = np.log((others + diagonal)[~fixed & (others > 0)])
    typical = np.exp(comm.allreduce(logs.sum()) / max(1, comm.allreduce(len(logs))))
    fixed &= (others == 0) | (typical < _ORDINARY * diagonal)
    counts = {"identity": fixed & (others == 0), "penalty": fixed & (others > 0)}
    totals = {kind: comm.allreduce(int(mask.sum())) for kind, mask in counts.items()}
    if sum(totals.values()) == A.getSize()[0]:
        return np.zeros_like(fixed), ""
    return fixed, listed([counted(total, f"{kind} row") for kind, total in totals.items() if total])


class ReducedSystem(System):
    """A system without its fixed rows, whose values are moved to the right-hand side."""

    def __init__(self, whole: System, fixed: np.ndarray) -> None:
        A, self._free = whole.matrix("matrix"), ~fixed
        rows = chosen_rows(whole.b, self._free, A.getBlockSize())
        matrices = {name: whole.matrix(name).createSubMatrix(rows, rows) for name in sorted(whole.provides())}
        values = [
            filled(A, fixed * b.array_r / np.where(fixed, A.getDiagonal().array_r, 1)) for b in whole.rhs
        ]
        lifted = [b - A * own for b, own in zip(whole.rhs, values, strict=True)]
        rhs, null, guesses, near = (
            [part_of(vector, self._free, matrices["matrix"]) for vector in vectors]
            for vectors in (
                lifted,
                whole.null_vectors,
                whole.guesses,
                attached_vectors(A, A.getNearNullSpace()),
            )
        )
        attach_near_null_space(matrices["matrix"], near)
        super().__init__(matrices, rhs, whole.comm, null, guesses)
        self._values = values[0]
        self.notes = whole.notes

    def users_row(self, row: int) -> int:
        return -1

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        whole = self._values.copy()
        whole.array[self._free] = x.array_r
        write_binary(whole, stem.with_suffix(".petsc"))

    def _save_vectors(self, vectors: Mapping[str, PETSc.Vec], stem: Path) -> None:
        wholes = [0 * self._values for _ in vectors]
        for whole, x in zip(wholes, vectors.values(), strict=True):
            whole.array[self._free] = x.array_r
        write_binary(wholes, stem.with_suffix(".petsc"))
