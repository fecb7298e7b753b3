"""SLEPc's Arnoldi process, which needs no transpose."""

import ctypes

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from harness.parallel.libpetsc import Integer, call
from spectra.pencil import Pencil

_SLEPC = ctypes.CDLL(SLEPc.__file__)
_STEPS = 60


def hessenberg(pencil: Pencil) -> np.ndarray:
    """Return the matrix of `outer` on a Krylov space, with one more row than columns."""
    start = pencil.random()
    start.normalize()
    steps = Integer(min(_STEPS, pencil.size))
    basis = SLEPc.BV().create(start.comm)
    basis.setSizesFromVec(start, steps.value + 1 + len(pencil.null))
    basis.setType(SLEPc.BV.Type.VECS)
    if pencil.null:  # Rounding would otherwise bring the null space into the basis.
        basis.insertConstraints([z.copy() for z in pencil.null])
    basis.insertVec(0, start)
    H = PETSc.Mat().createDense((steps.value + 1, steps.value), comm=PETSc.COMM_SELF)
    H.setUp()
    last_norm, breakdown = ctypes.c_double(), ctypes.c_int()
    results = map(ctypes.byref, (steps, last_norm, breakdown))  # A breakdown leaves fewer steps.
    # slepc4py does not offer this function.
    call("BVMatArnoldi", basis, pencil.matrix(pencil.outer), H, Integer(0), *results, library=_SLEPC)
    found = H.getDenseArray()[: steps.value + 1, : steps.value].copy()
    found[-1, -1] = last_norm.value
    basis.destroy()
    return pencil.unit * found
