"""Small operators, formed column by column. The first rank holds the whole of each."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from harness.parallel.collective import on_rank0
from harness.parallel.vectors import Product, filled
from harness.solvers.normal_equation import Operator, shell
from spectra.kernel import Kernel
from spectra.pencil import Eigenpair, NotDefiniteError, Pencil

T = TypeVar("T")
# Below this a Krylov basis would fill much of the space.
TINY = 100
DENSE = "LAPACK, on the dense operator"


def formed(like: PETSc.Mat, product: Product) -> PETSc.Mat:
    return shell(like, Operator(product)).convert("dense", PETSc.Mat())


def with_whole(matrices: Sequence[PETSc.Mat], null: Kernel, action: Callable[..., T]) -> T:
    """Run `action` on the first rank, with a basis Q of the complement of `null`, and each QᵀMQ."""
    comm = matrices[0].comm.tompi4py()
    projector = [formed(matrices[0], lambda x, y: null.remove(x.copy(y)))] if null else []
    parts = [comm.gather(matrix.getDenseArray().copy()) for matrix in (*matrices, *projector)]

    def run() -> T:
        wholes = [np.vstack(each) for each in parts]
        if not null:
            return action(np.eye(len(wholes[0])), *wholes)
        Q = scipy.linalg.qr(wholes.pop(), pivoting=True)[0][:, : -null.dimension]
        return action(Q, *(Q.T @ whole @ Q for whole in wholes))

    return on_rank0(comm, run)


def distributed(like: PETSc.Mat, whole: np.ndarray) -> PETSc.Vec:
    return filled(like, whole[slice(*like.getOwnershipRange())])


class WholeSpectrum:
    """All the `values` of a pencil, in rising order. With LLᵀ for `inner`, they are those of Lᵀ·`outer`·L."""

    def __init__(self, pencil: Pencil, at_each_end: int = 1) -> None:
        def solve(Q: np.ndarray, outer: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, dict]:
            try:
                L = np.linalg.cholesky((inner + inner.T) / 2)
            except np.linalg.LinAlgError:
                raise NotDefiniteError from None
            values, vectors = scipy.linalg.eigh(L.T @ ((outer + outer.T) / 2) @ L)
            size, gap = len(values), int((values < 0).sum())
            near = {*range(at_each_end), *range(size - at_each_end, size), gap - 1, gap}
            kept = sorted(near & set(range(size)))
            columns = Q @ scipy.linalg.solve_triangular(L.T, vectors[:, kept])
            return values, dict(zip(kept, columns.T, strict=True))

        self._pencil = pencil
        factors = [formed(pencil.like, product) for product in (pencil.outer, pencil.inner)]
        values, self._vectors = with_whole(factors, pencil.null, solve)
        self.values: np.ndarray = pencil.unit * values

    def pair(self, index: int) -> Eigenpair:
        """Return a checked eigenpair from an end of the spectrum, or from beside zero."""
        vector = distributed(self._pencil.like, self._vectors[index % len(self.values)])
        return self._pencil.checked(vector, float(self.values[index]))._replace(found_by=DENSE)
