"""Small operations on distributed matrices that PETSc has no call for."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array


def own_rows(A: PETSc.Mat) -> csr_array:
    """Return a copy of this rank's rows."""
    return csr_array(A.getValuesCSR()[::-1], shape=(A.getLocalSize()[0], A.getSize()[1]))


def magnitudes(A: PETSc.Mat) -> PETSc.Mat:
    """Return |A|, entry by entry."""
    starts, columns, values = A.getValuesCSR()
    return PETSc.Mat().createAIJ(A.getSizes(), csr=(starts, columns, abs(values)), comm=A.comm)


def chosen_rows(like: PETSc.Vec, mask: np.ndarray, block_size: int = 1) -> PETSc.IS:
    """Return the rows that each rank's `mask` picks of its own. They stay in blocks if no block is split."""
    rows = np.flatnonzero(mask) + like.getOwnershipRange()[0]
    chosen = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=like.comm)
    blocks = mask.reshape(-1, block_size)
    if all(like.comm.tompi4py().allgather(bool((blocks == blocks[:, :1]).all()))):
        chosen.setBlockSize(block_size)
    return chosen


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
