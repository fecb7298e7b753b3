"""Small operations on distributed matrices that PETSc has no call for."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from harness.parallel.vectors import Product, filled, index_set, norm, of_unknowns, uniform

_SCALING_SWEEPS = 5
_PROBES, _NOISE = 8, 1e-14
_LARGEST_BLOCK, _SAMPLED_ROWS = 27, 600
# Blocks must be this full to count. A file may leave out their zeros.
_FULL = 0.8


def own_rows(A: PETSc.Mat) -> csr_array:
    """Return a copy of this rank's rows."""
    return csr_array(A.getValuesCSR()[::-1], shape=(A.getLocalSize()[0], A.getSize()[1]))


def magnitudes(A: PETSc.Mat) -> PETSc.Mat:
    """Return |A|, entry by entry."""
    starts, columns, values = A.getValuesCSR()
    return PETSc.Mat().createAIJ(A.getSizes(), csr=(starts, columns, abs(values)), comm=A.comm)


def has_entries(A: PETSc.Mat) -> bool:
    """Say whether A is stored, where a shell matrix is only a product."""
    return A.getType() not in ("python", "shell")


def is_square(A: PETSc.Mat) -> bool:
    return len(set(A.getSize())) == 1


def size_of(A: PETSc.Mat) -> float:
    """Return the Frobenius norm. That of a shell matrix is estimated from one product."""
    return norm(A) if has_entries(A) else 12**0.5 * norm(A * (uniform(of_unknowns(A)) - 0.5))


def diagonal_matrix(diagonal: PETSc.Vec) -> PETSc.Mat:
    """Return it in the AIJ format, with its zeros stored."""
    first, end = diagonal.getOwnershipRange()
    places = np.arange(end - first + 1, dtype=PETSc.IntType)
    csr = places, places[:-1] + PETSc.IntType(first), diagonal.array_r
    return PETSc.Mat().createAIJ((diagonal.getSizes(),) * 2, csr=csr, comm=diagonal.comm)


def column_lengths(A: PETSc.Mat, weights: PETSc.Vec | None = None) -> PETSc.Vec:
    """Return the 2-norms of the columns, after the rows' squares have been multiplied by `weights`.

    Those of a shell matrix are estimated from random products. A column of zeros or rounding noise gets 1.
    """
    lengths, weights = A.createVecRight(), weights or filled(A, 1)
    if has_entries(A):
        starts, columns, values = A.getValuesCSR()
        squares = PETSc.Mat().createAIJ(A.getSizes(), csr=(starts, columns, values**2), comm=A.comm)
        squares.multTranspose(weights, lengths)
        squares.destroy()
    else:
        image = lengths.duplicate()
        for seed in range(_PROBES):
            A.multTranspose(
                filled(A, (uniform(A, seed).array_r - 0.5) * np.sqrt(12 * weights.array_r)), image
            )
            lengths.array[:] += image.array_r**2 / _PROBES
    lengths.sqrtabs()
    is_noise = lengths.array_r <= _NOISE * lengths.max()[1]
    lengths.array[is_noise] = 1
    return lengths


def equilibration(A: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
    """Return the diagonals of R and C such that the rows and columns of RAC have 1-norms near 1.

    If |A| is symmetric, R = C, by Ruiz's iteration. Otherwise the rows and the columns are scaled in turn, by
    Sinkhorn's. An empty row or column keeps its scale.
    """

    def inverse(product: Product, weights: PETSc.Vec) -> PETSc.Vec:
        product(weights, sums := weights.duplicate())
        sums.array[sums.array_r == 0] = 1
        sums.reciprocal()
        return sums

    sizes, right = magnitudes(A), A.createVecRight()
    right.set(1)
    left = inverse(sizes.mult, right)
    if (left / inverse(sizes.multTranspose, right) - right).norm(PETSc.NormType.INFINITY) < 1e-8:
        for _ in range(2 * _SCALING_SWEEPS):
            right.array[:] = np.sqrt(right.array_r * inverse(sizes.mult, right).array_r)
        return right, right
    for _ in range(_SCALING_SWEEPS):
        right = inverse(sizes.multTranspose, left)
        left = inverse(sizes.mult, right)
    return left, right


def chosen_rows(like: PETSc.Vec, mask: np.ndarray, block_size: int = 1) -> PETSc.IS:
    """Return the rows that each rank's `mask` picks of its own. They stay in blocks if no block is split."""
    rows = np.flatnonzero(mask) + like.getOwnershipRange()[0]
    chosen = index_set(rows, like.comm)
    blocks = mask.reshape(-1, block_size)
    if all(like.comm.tompi4py().allgather(bool((blocks == blocks[:, :1]).all()))):
        chosen.setBlockSize(block_size)
    return chosen


def shared_out(rows: PETSc.IS, count: int) -> PETSc.IS:
    """Return the same rows in the same order, with so many of them on this rank."""
    comm = rows.comm
    numbers = PETSc.Vec().createWithArray(rows.indices.astype(float), comm=comm)
    first = comm.tompi4py().exscan(count) or 0
    return index_set(numbers.getSubVector(PETSc.IS().createStride(count, first, 1, comm=comm)).array_r, comm)


def part_of(vector: PETSc.Vec, mask: np.ndarray, like: PETSc.Mat) -> PETSc.Vec:
    """Return the entries that `mask` picks, in the layout of `like`."""
    part = like.createVecLeft()
    part.array[:] = vector.array_r[mask]
    return part


def without_zeros(matrix: PETSc.Mat, up_to: float = 0.0) -> PETSc.Mat:
    """Return a copy without stored zeros. On right triangles, the Laplacian has two in seven."""
    starts, columns, values = matrix.getValuesCSR()
    kept = np.flatnonzero(abs(values) > up_to)
    csr = np.searchsorted(kept, starts).astype(starts.dtype), columns[kept], values[kept]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def skewness(A: PETSc.Mat) -> float:
    """Estimate the root mean square over the rows of ‖(A − Aᵀ)ᵢ‖₂ / (2|aᵢᵢ|), with one random vector."""
    z, skew = A.createVecs()
    z.array[:] = np.random.default_rng(A.comm.rank).integers(2, size=z.getLocalSize()) - 0.5
    A.mult(z, skew)
    z.scale(-1)
    A.multTransposeAdd(z, skew, skew)
    with np.errstate(all="ignore"):
        skew.array[:] /= A.getDiagonal().array_r
    return skew.norm() / np.sqrt(skew.getSize())


def entries(matrix: PETSc.Mat) -> int:
    return int(matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])


def pattern_block_size(A: PETSc.Mat) -> int:
    """Return k if the entries of A fill k × k blocks, as with k unknowns a node or a cell, and otherwise 1.

    It is judged from some rows in the middle of each rank's.
    """
    size, (first, end) = A.getSize()[0], A.getOwnershipRange()
    starts, columns = A.getRowIJ() if A.comm.size == 1 else A.getValuesCSR()[:2]
    sizes = [k for k in range(2, _LARGEST_BLOCK + 1) if size % k == 0 and size >= 8 * k]
    counts = np.zeros((2, len(sizes)))
    for place, k in enumerate(sizes):
        low = -(-max(first, (first + end - _SAMPLED_ROWS) // 2) // k) * k
        own = np.arange(low, min(low + _SAMPLED_ROWS, end) // k * k)
        if len(own):
            rows = np.repeat(own // k, starts[own - first + 1] - starts[own - first])
            blocks = rows * size + columns[starts[low - first] : starts[own[-1] - first + 1]] // k
            counts[:, place] = len(blocks), k * k * len(np.unique(blocks))
    stored, room = A.comm.tompi4py().allreduce(counts)
    fill = stored / np.maximum(room, 1)
    least = max(_FULL, 0.95 * fill.max(initial=0))
    return max((k for k, share in zip(sizes, fill, strict=True) if share >= least), default=1)


def has_whole_blocks(A: PETSc.Mat, size: int) -> bool:
    """Say whether no block of so many rows is split between two ranks."""
    return not (A.getOwnershipRanges() % size).any()
