"""The inverse of a matrix that acts alike on each component of a vector field, like the vector Laplacian."""

from petsc4py import PETSc

from harness.parallel.sparse import without_zeros
from harness.parallel.vectors import filled, uniform
from harness.solvers.poisson.cholesky import Cholesky
from harness.solvers.poisson.substructuring import Substructuring

_ROUNDING = 1e-14


def one_component(K: PETSc.Mat) -> PETSc.Mat | None:
    """Return K₁ if K = K₁ ⊗ I, as a product with a random vector shows."""
    if (size := K.getBlockSize()) == 1:
        return None
    first, end = K.getOwnershipRange()
    rows = PETSc.IS().createStride((end - first) // size, first, size, comm=K.comm)
    scalar, x = without_zeros(K.createSubMatrix(rows, rows)), uniform(K) - 0.5
    image = K * x
    difference = image.copy()
    for component in range(size):
        difference.array[component::size] -= (scalar * filled(scalar, x.array_r[component::size])).array_r
    return scalar if difference.norm() <= _ROUNDING * image.norm() else None


class ByComponents:
    """One factorisation serves all the components. Cholesky's solves for them in one pass over its factor."""

    def __init__(self, inverse: Substructuring | Cholesky, scalar: PETSc.Mat, size: int) -> None:
        self._inverse, self._size = inverse, size
        self.method = inverse.method
        sizes = scalar.getSizes()[0], (None, size)
        self._B, self._X = (PETSc.Mat().createDense(sizes, comm=scalar.comm).setUp() for _ in range(2))
        self._b, self._x = scalar.createVecs()

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        columns = b.array_r.reshape(-1, self._size)
        if isinstance(self._inverse, Cholesky) and b.comm.size == 1:
            self._B.getDenseArray()[:] = columns
            self._B.assemble()
            self._inverse.pc.matApply(self._B, self._X)
            x.array_w.reshape(-1, self._size)[:] = self._X.getDenseArray()
            return
        for component in range(self._size):
            self._b.array_w[:] = columns[:, component]
            self._inverse.apply(self._b, self._x)
            x.array[component :: self._size] = self._x.array_r

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"one factorisation for {self._size} components\n")
        self._inverse.view(viewer)
