"""PETSc's C library, with hypre and the others that it links, for the calls that petsc4py lacks."""

import ctypes

import numpy as np
from petsc4py import PETSc

LIBRARY = ctypes.CDLL(PETSc.__file__)
Integer = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def call(name: str, *arguments: object, library: ctypes.CDLL = LIBRARY) -> None:
    """Call one of PETSc's functions. A petsc4py object stands for its handle."""
    given = (ctypes.c_void_p(each.handle) if isinstance(each, PETSc.Object) else each for each in arguments)
    if error := getattr(library, name)(*given):
        raise PETSc.Error(error)
