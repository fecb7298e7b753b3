"""Computing one case's κ_T."""

from contextlib import nullcontext
from typing import Any

from harness.errors import InputError
from harness.ranks.krylov.build import PREFIX, options_of
from harness.ranks.normal.equation import NormalEquation
from harness.ranks.normal.operators import Operators
from harness.ranks.parallel.clock import timed
from harness.ranks.parallel.event_log import event_log
from harness.ranks.problems.system import System
from harness.store.folder import Store
from harness.store.records import Record, Spectrum
from harness.studies.cases import Case
from spectra.davidson import davidson
from spectra.lanczos import lanczos
from spectra.pencil import Eigenpair, Pencil
from spectra.whole import whole_spectrum

# The relative residual that an eigenpair must reach. It bounds the eigenvalue's relative error.
TOLERANCE = 5e-4
_MAX_ASYMMETRY = 1e-5
# Below this a Krylov basis would fill much of the space.
_TINY = 100


def _accepted(pair: Eigenpair | None) -> Eigenpair | None:
    return pair if pair and pair.residual <= TOLERANCE else None


def _ends(case: Case, operators: Operators, pencil: Pencil) -> tuple[Eigenpair | None, Eigenpair | None]:
    aim = 0.9 * TOLERANCE  # SLEPc's estimate and our recomputation differ a little.
    smallest = None
    if case.solver_spec.g == "surrogate" and not pencil.g_applies_b:
        smallest = _accepted(davidson(pencil, operators.surrogate, aim, case.max_it))
    return smallest or lanczos(pencil, False, aim, case.max_it), lanczos(pencil, True, aim, case.max_it)


def _spectrum(case: Case, operators: Operators, equation: NormalEquation) -> dict[str, Any]:
    pencil, eigenvalues = Pencil(equation), None
    if pencil.asymmetry() > _MAX_ASYMMETRY:
        raise InputError(f"{case.solver} has no κ_T: its options give a G or a T that is not symmetric")
    smallest: Eigenpair | None
    largest: Eigenpair | None
    if case.full or operators.matrix.getSize()[0] < _TINY:
        eigenvalues, smallest, largest = whole_spectrum(pencil)
    else:
        smallest, largest = _ends(case, operators, pencil)
    fields: dict[str, Any] = {}
    for end, pair in (("min", _accepted(smallest)), ("max", _accepted(largest))):
        fields[f"sigma_{end}"], fields[f"residual_{end}"] = pair or (None, None)
    keep = case.full and None not in fields.values()
    return fields | {"eigenvalues": eigenvalues if keep else None, "applications": equation.B.applications}


def measure_spectrum(record: Record, system: System, store: Store) -> dict[str, Any]:
    case = record.case
    assert case.solver_spec.g
    operators, seconds = system.operators(case), list[float]()
    log = event_log(system.comm, store.attachment(record.key, ".log")) if case.log_events else nullcontext()
    with options_of(case.solver_spec) as options, log, timed(system.comm, "spectrum", seconds):
        equation = NormalEquation(operators, case.solver_spec.g, PREFIX)
        try:
            fields = _spectrum(case, operators, equation)
        finally:
            equation.destroy()
        unused = [name for name in options.unused() if not name.startswith("ksp_")]
    missing = [f"σ_{end}" for end in ("min", "max") if fields[f"sigma_{end}"] is None]
    message = f"{' and '.join(missing)} did not converge to a positive value" if missing else ""
    return {
        "status": "not-converged" if missing else "converged",
        "message": message,
        "spectrum": Spectrum(**fields, seconds=seconds[0]),
        "options": options.resolved,
        "unused_options": unused,
    }
