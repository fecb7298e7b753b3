"""One module for each family of Krylov methods, found by being here. Its name is the record's `operator`.

Each has `METHODS`, and `analyse(case, system, solver, may_transpose)`, which returns a `Finding`.
The methods that no module lists are `nonsymmetric`. A PETSc solver refuses one whose operator is unknown.
"""

import importlib
import pkgutil
from contextlib import nullcontext
from types import ModuleType

from harness.base.errors import InputError, UnsuitableError
from harness.parallel.clock import timed
from harness.parallel.petsc_log import event_log
from harness.problems.systems.elimination import ReducedSystem
from harness.problems.systems.system import System
from harness.solvers.factory import options_of
from harness.store.folder import Store
from harness.store.records import Record, SpectrumResult, Status
from harness.studies.cases import SpectrumCase
from harness.studies.configuration import Configuration
from harness.studies.expand import check_has_kappa
from harness.timing.loop.timed_solver import TimedSolver
from spectra.eigenproblem import PREFIX
from spectra.pencil import TOLERANCE
from spectra.preconditioned import NoTransposeError


def _analysis(method: str) -> tuple[str, ModuleType]:
    names = [found.name for found in pkgutil.iter_modules(__path__)]
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in names}
    name = next((name for name in names if method in modules[name].METHODS), "nonsymmetric")
    return name, modules[name]


def _measure(record: Record, system: System, store: Store, may_transpose: bool) -> SpectrumResult:
    case, seconds = record.case, list[float]()
    log = event_log(system.comm, store.attachment(record.key, ".log")) if case.log_events else nullcontext()
    prepared, slepc = TimedSolver(case, system), Configuration(record.analysed.eps_options)
    with prepared.options() as options, options_of(slepc, PREFIX) as eps_options:
        if reason := prepared.why_unsuitable():
            raise InputError(f"{case.solver} does not suit {case.problem}: {reason}")
        with log, timed(system.comm, "spectrum", seconds), prepared.set_up() as solver:
            method = str(solver.krylov_method).lower()
            record.operator, analysis = _analysis(method)
            if reason := solver._why_not_a_product():
                raise UnsuitableError(f"{case.solver} has no spectrum: {reason}")
            finding = analysis.analyse(case, system, solver, may_transpose)
        unused = [name for name in options.unused() if not name.startswith("ksp_")]
        unused += eps_options.unused()
    if finding.vectors:
        system.save_vectors(finding.vectors, store.attachment(record.key, ""))
    spectrum = finding.spectrum.model_copy(update={"seconds": seconds[0], "method": method})
    if slepc.options and "did not converge" in finding.failure:
        finding.failure += f". Or eps_options stop SLEPc before the relative residual is {TOLERANCE:g}"
    status: Status = "not-converged" if finding.failure else "converged"
    return SpectrumResult(status, finding.failure or finding.remark, spectrum, options.resolved, unused)


def _is_on_the_normal_equation(case: SpectrumCase, system: System) -> bool:
    prepared = TimedSolver(case, system)
    with prepared.options():
        return _analysis(prepared.krylov_method())[0] == "normal"


def measure_spectrum(record: Record, system: System, store: Store) -> SpectrumResult:
    """Set the case's solver up as a timed run does, and analyse it without the fixed unknowns.

    AᵀTA mixes those with the others, so for the normal equation they are removed before the set-up.
    """
    check_has_kappa(record.case.solver, record.case.solver_spec)
    given, fixed = system, system.fixed_rows
    if fixed and _is_on_the_normal_equation(record.analysed, system):
        system = ReducedSystem(system, fixed)
    try:
        result = _measure(record, system, store, may_transpose=True)
    except NoTransposeError:
        result = _measure(record, system, store, may_transpose=False)
    if not fixed:
        return result
    if system is not given and fixed.are_coupled and not given.is_decoupled:
        result.spectrum.bound_iterations = None  # The timed solver's AᵀTA has further terms.
    said = filter(None, [result.message, f"the spectrum leaves out {fixed.words}"])
    return result._replace(message="; ".join(said))
