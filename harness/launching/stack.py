"""Whether the solver stack is installed, told without importing it."""

import importlib.util

from harness.errors import InputError

MODULES = ("mpi4py", "petsc4py", "slepc4py", "firedrake")
HOW_TO_INSTALL = (
    "Use ./run in a checkout, which builds it, or install normalbench into an environment that has "
    "Firedrake and SLEPc."
)


def require() -> None:
    """Refuse to go on without the stack. Nothing is imported."""
    if missing := [name for name in MODULES if importlib.util.find_spec(name) is None]:
        raise InputError(
            f"this command needs the solver stack, but {', '.join(missing)} is missing. {HOW_TO_INSTALL}"
        )


def can_write_vtk() -> bool:
    """Firedrake's ParaView output needs VTK, which it does not install."""
    return importlib.util.find_spec("vtkmodules") is not None
