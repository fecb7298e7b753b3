"""PETSc's options database, as it behaves in every version that is supported."""

import ctypes
import functools

import petsctools
from petsc4py import PETSc

from harness.parallel.libpetsc import call


class Options(PETSc.Options):
    def used(self, name: str) -> bool:
        """Say whether PETSc has read an option. petsc4py 3.21 lacks the call."""
        found = ctypes.c_int()
        call("PetscOptionsUsed", None, name.encode(), ctypes.byref(found))
        return bool(found.value)


class OptionsManager(petsctools.OptionsManager):
    @functools.cached_property
    def options_object(self) -> Options:
        return Options()
