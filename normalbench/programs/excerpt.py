"""A smaller system, cut from one that a program has saved. The harness's excerpts.py has the idea."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from harness.formats import open_matrix
from harness.formats.petsc_binary import MATRIX_ID, VECTOR_ID
from harness.formats.recording import Call

_SHARE, _LEAST_ROWS = 1 / 4, 500


def _near_one_row(A: csr_array, block_size: int) -> np.ndarray:
    lengths = np.diff(A.indptr)
    inner = np.flatnonzero(lengths >= np.median(lengths))
    start = inner[np.random.default_rng(0).integers(len(inner))]
    near = breadth_first_order(A, start, return_predecessors=False)[: round(_SHARE * A.shape[0])]
    chosen = np.zeros(A.shape[0], bool)
    chosen[near] = True
    chosen &= (A.diagonal() != 0) | (abs(A) @ ~chosen == 0)  # A constraint needs all of its unknowns.
    return np.flatnonzero(np.repeat(chosen.reshape(-1, block_size).any(axis=1), block_size))


def _binary(integers: list, reals: np.ndarray) -> bytes:
    return np.concatenate(integers).astype(">i4").tobytes() + reals.astype(">f8").tobytes()


def write_excerpt(call: Call, recording: Path, folder: Path) -> Call | None:
    """Write the call's system on a quarter of its unknowns, as a recording has it. A small one has none."""
    file = open_matrix(recording / str(call.matrix))
    A, block_size = file.read().matrix, file.header().block_size
    if len(rows := _near_one_row(A, block_size)) < max(_LEAST_ROWS, _SHARE * A.shape[0] / 2):
        return None
    part = A[rows][:, rows].sorted_indices()
    sizes = [[MATRIX_ID, *part.shape, part.nnz], np.diff(part.indptr), part.indices]
    (folder / "matrix.petsc").write_bytes(_binary(sizes, part.data))
    (folder / "matrix.petsc.info").write_text(f"-matload_block_size {block_size}\n")
    files: dict[str, object] = {"matrix": "matrix.petsc", "rows": len(rows)}
    for role in filter(lambda role: getattr(call, role), ("rhs", "solution", "near_nullspace", "fields")):
        vectors = open_matrix(recording / getattr(call, role), role).read().matrix[rows].toarray().T
        if role == "rhs" and not vectors.any():
            vectors = abs(part).sum(axis=1)[None]
        files[role] = name = f"{role}.petsc"
        (folder / name).write_bytes(b"".join(_binary([[VECTOR_ID, len(rows)]], each) for each in vectors))
    return call.model_copy(update=dict.fromkeys(("nearby", "guess", "nullspace")) | files)
