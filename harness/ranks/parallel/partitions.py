"""Making a mesh's partition, and so the iteration counts on it, independent of what ran before."""

import ctypes
from contextlib import suppress

from petsc4py import PETSc


def forget_earlier_meshes() -> None:
    """PT-Scotch draws from one stream of random numbers for the life of the process."""
    with suppress(AttributeError):  # This PETSc has another partitioner.
        ctypes.CDLL(PETSc.__file__).SCOTCH_randomReset()
