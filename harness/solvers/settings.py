"""Every setting that PETSc resolves for a solver, defaults included, as its own `-help` lists them."""

import ctypes
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from petsc4py import PETSc

from harness.parallel.libpetsc import LIBRARY
from harness.studies.solver_specs import STOPPING_TEST, VIEWER

_LIBC = ctypes.CDLL(None)
_LIBC.fopen.restype = ctypes.c_void_p
# An option that takes a value shows it as `<now X : formerly Y>`, or else its default as `<X>`.
_LISTED = r"^ +-{}(\w+):? <(?:now:? ?(.*?) ?(?:: )?formerly.*?|(.*?))>"
# These follow from the matrix or from the other settings.
_DERIVED = re.compile(r"chebyshev_eigenvalues$|pc_mg_levels$|(^|_)(mat|vec)_type$")


@contextmanager
def listing_settings(prefix: str) -> Iterator[dict[str, str]]:
    """Yield a dictionary that is filled after the block, on the first rank, for the solvers made in it."""
    found: dict[str, str] = {}
    output, options = ctypes.c_void_p.in_dll(LIBRARY, "PETSC_STDOUT"), PETSc.Options()
    with tempfile.NamedTemporaryFile() as file:
        usual, output.value = output.value, _LIBC.fopen(file.name.encode(), b"w")
        options.setValue("help", None)
        try:
            yield found
        finally:
            options.delValue("help")
            _LIBC.fclose(ctypes.c_void_p(output.value))
            output.value = usual
        text = Path(file.name).read_text(errors="replace")
    for name, now, default in re.findall(_LISTED.format(prefix), text, re.M):
        if not (name in STOPPING_TEST or VIEWER.search(name) or _DERIVED.search(name)):
            found[name] = (now or default).strip()
