"""One module for each family of Krylov methods, found by being here. Its name is the record's `operator`.

Each has `METHODS`, and `analyse(case, system, solver, may_transpose)`, which returns a `Finding`.
The methods that no module lists are `nonsymmetric`.
"""

import importlib
import pkgutil
from contextlib import nullcontext
from types import ModuleType

from harness.base.errors import InputError
from harness.measuring.timed_solver import TimedSolver
from harness.parallel.clock import timed
from harness.parallel.petsc_log import event_log
from harness.store.folder import Store
from harness.store.records import Record, SpectrumResult, Status
from harness.systems.system import System
from spectra.preconditioned import NoTransposeError


def _analysis(method: str) -> tuple[str, ModuleType]:
    names = [found.name for found in pkgutil.iter_modules(__path__)]
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in names}
    name = next((name for name in names if method in modules[name].METHODS), "nonsymmetric")
    return name, modules[name]


def _measure(record: Record, system: System, store: Store, may_transpose: bool) -> SpectrumResult:
    case, seconds = record.case, list[float]()
    log = event_log(system.comm, store.attachment(record.key, ".log")) if case.log_events else nullcontext()
    prepared = TimedSolver(case, system)
    with prepared.options() as options:
        if reason := prepared.why_unsuitable():
            raise InputError(f"{case.solver} does not suit {case.problem}: {reason}")
        with log, timed(system.comm, "spectrum", seconds), prepared.set_up() as solver:
            method = str(solver.krylov_method).lower()
            record.operator, analysis = _analysis(method)
            finding = analysis.analyse(case, system, solver, may_transpose)
        unused = [name for name in options.unused() if not name.startswith("ksp_")]
    if finding.vectors:
        system.save_vectors(finding.vectors, store.attachment(record.key, ""))
    spectrum = finding.spectrum.model_copy(update={"seconds": seconds[0], "method": method})
    status: Status = "not-converged" if finding.failure else "converged"
    return SpectrumResult(status, finding.failure or finding.remark, spectrum, options.resolved, unused)


def measure_spectrum(record: Record, system: System, store: Store) -> SpectrumResult:
    """Set the case's solver up as a timed run does, and analyse it."""
    try:
        return _measure(record, system, store, may_transpose=True)
    except NoTransposeError:
        return _measure(record, system, store, may_transpose=False)
