"""SLEPc's Arnoldi process, which needs no transpose."""

import ctypes

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from harness.parallel.libpetsc import Integer, call
from spectra.inner_product import EUCLIDEAN, InnerProduct
from spectra.pencil import Pencil

_SLEPC = ctypes.CDLL(SLEPc.__file__)
_STEPS = 60


def hessenberg(pencil: Pencil, inner: InnerProduct, start: PETSc.Vec) -> np.ndarray:
    """Return the matrix of `outer` on a Krylov space, with one more row than columns."""
    inner.W(start, image := start.duplicate())
    start = start / start.dot(image) ** 0.5
    steps = Integer(min(_STEPS, pencil.size))
    pencil.outer(start, product := start.duplicate())
    inside = product.dot(image) / start.dot(image)

    def operator(x: PETSc.Vec, y: PETSc.Vec) -> None:
        pencil.outer(x, y)
        if pencil.null:  # Left at zero, it would be an outlier, and rounding would bring it into the basis.
            y.axpy(inside, pencil.null.part_of(x))

    def regular(x: PETSc.Vec, y: PETSc.Vec) -> None:
        inner.W(x, y)
        if pencil.null:
            y.axpy(start.dot(start) ** -1, pencil.null.part_of(x))

    basis = SLEPc.BV().create(start.comm)
    basis.setSizesFromVec(start, steps.value + 1)
    basis.setType(SLEPc.BV.Type.VECS)
    if inner is not EUCLIDEAN:
        basis.setMatrix(pencil.matrix(regular), False)
    basis.insertVec(0, start)
    H = PETSc.Mat().createDense((steps.value + 1, steps.value), comm=PETSc.COMM_SELF)
    H.setUp()
    last_norm, breakdown = ctypes.c_double(), ctypes.c_int()
    results = map(ctypes.byref, (steps, last_norm, breakdown))  # A breakdown leaves fewer steps.
    # slepc4py does not offer this function.
    call("BVMatArnoldi", basis, pencil.matrix(operator), H, Integer(0), *results, library=_SLEPC)
    found = H.getDenseArray()[: steps.value + 1, : steps.value].copy()
    found[-1, -1] = last_norm.value
    basis.destroy()
    return pencil.unit * found


def gmres_iterations(H: np.ndarray, reduction: float) -> int | None:
    """Return the steps of GMRES from Arnoldi's start vector, if there are enough of them in H."""
    Q = np.linalg.qr(H, mode="complete")[0]
    left = np.sqrt(np.cumsum(Q[0, ::-1] ** 2))[::-1]
    return next((steps for steps, size in enumerate(left) if size <= reduction), None)
