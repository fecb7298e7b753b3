"""Every setting that PETSc resolves for a solver, defaults included, as its own `-help` lists them."""

import ctypes
import itertools
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from petsc4py import PETSc

from harness.parallel.libpetsc import LIBRARY
from harness.solvers.factory import PREFIX, built
from harness.solvers.normal_equation import Operators
from harness.studies.configuration import Configuration
from harness.studies.solver_specs import STOPPING_TEST, VIEWER

_LIBC = ctypes.CDLL(None)
_LIBC.fopen.restype = ctypes.c_void_p
# An option that takes a value shows it as `<now X : formerly Y>`, or else its default as `<X>`.
_LISTED = r"^ +-{}(\w+):? <(?:now:? ?(.*?) ?(?:: )?formerly.*?|(.*?))>"
# These follow from the matrix or from the other settings, or PETSc shows no real value for them.
_DERIVED = re.compile(r"chebyshev_eigenvalues$|pc_mg_levels$|_view_info$|(^|_)(mat|vec)_type$")
_OPEN = ("", "unknown", "not yet set", "(null)")
_IN_THE_VIEW = {
    "Relax down": "relax_type_down",
    "Relax up": "relax_type_up",
    "Coarsen type": "coarsen_type",
    "Interpolation type": "interp_type",
}


# PETSc lists the options of a prefix only once, so each listing has a new one.
_prefixes = (f"nbhelp{number}_" for number in itertools.count())


@contextmanager
def _help_into(path: Path) -> Iterator[None]:
    output, options = ctypes.c_void_p.in_dll(LIBRARY, "PETSC_STDOUT"), PETSc.Options()
    usual, output.value = output.value, _LIBC.fopen(bytes(path), b"w")
    options.setValue("help", None)
    try:
        yield
    finally:
        options.delValue("help")
        _LIBC.fclose(ctypes.c_void_p(output.value))
        output.value = usual


def _from_view(view: str) -> dict[str, str]:
    """Return the settings of BoomerAMG that PETSc leaves open until it has seen the matrix."""
    found, prefix = {}, ""
    for line in view.splitlines():
        if named := re.match(r" *PC Object: ?\((\w*)\)", line):
            prefix = named[1].removeprefix(PREFIX)
        elif (shown := re.fullmatch(r" *(\w.*?) {2,}(\S+)", line)) and shown[1] in _IN_THE_VIEW:
            found[f"{prefix}pc_hypre_boomeramg_{_IN_THE_VIEW[shown[1]]}"] = shown[2]
    return found


def resolved_settings(
    configuration: Configuration, operators: Operators, b: PETSc.Vec, view: str
) -> dict[str, str]:
    """Build the solver once more, and take one step with it. `view` is that of its timed run."""
    prefix, found = next(_prefixes), {}
    with tempfile.NamedTemporaryFile() as file:
        with _help_into(Path(file.name)), built(configuration, operators, prefix) as (solver, _):
            solver.solve(b, operators.matrix.createVecRight(), rtol=0.0, atol=0.0, max_it=1)
        text = Path(file.name).read_text(errors="replace")
    for name, now, default in re.findall(_LISTED.format(prefix), text, re.M):
        value = (now or default).strip()
        if not (value in _OPEN or name in STOPPING_TEST or VIEWER.search(name) or _DERIVED.search(name)):
            found[name] = value
    return b.comm.tompi4py().bcast(found | _from_view(view))
