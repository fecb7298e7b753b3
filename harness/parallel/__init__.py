"""Starting MPI, and the clocks, memory, logs and failures of a communicator's ranks."""

import gc
import importlib
import logging
import signal
import sys
import warnings

from harness.launching.environment import prepare_environment


def start(firedrake: bool = False) -> None:
    """Initialise MPI and PETSc, and Firedrake if asked. Call it before importing a module of this package."""
    prepare_environment()
    # Firedrake imports Matplotlib, and every rank would say that it is building a cache of fonts.
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    # A user's preconditioner may import Firedrake later, which then misses no option.
    warnings.filterwarnings("ignore", "Calling petsctools.init but PETSc has already been initialised")
    # Firedrake hands sys.argv to PETSc, and PETSc's own signal handler prints a page for a SIGTERM.
    arguments, sys.argv = sys.argv, [sys.argv[0], "-no_signal_handler"]
    gc.disable()  # Collections would take a quarter of the import's time.
    try:
        if firedrake:
            importlib.import_module("firedrake")
        else:
            importlib.import_module("petsc4py").init(sys.argv)
    finally:
        gc.enable()
        sys.argv = arguments
    gc.freeze()  # Or every collection between samples would walk all of Firedrake's modules.
    # Inside a PETSc callback, KeyboardInterrupt would be recorded as the solver's failure.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
