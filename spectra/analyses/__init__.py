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
from harness.solvers.inverses import MAX_FACTORISED_ROWS
from harness.store.folder import Store
from harness.store.records import Record, SpectrumResult, Status
from harness.studies.cases import SpectrumCase
from harness.studies.configuration import Configuration
from harness.studies.expand import check_has_kappa
from harness.timing.loop.timed_solver import TimedSolver
from spectra.eigenproblem import PREFIX
from spectra.null_spaces import kernel_of, search_further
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
    system.free_assembly()
    with prepared.options() as options, options_of(slepc, PREFIX) as eps_options:
        if reason := prepared.why_unsuitable():
            raise InputError(f"{case.solver} does not suit {case.problem}: {reason}")
        with log, timed(system.comm, "spectrum", seconds), prepared.set_up() as solver:
            method = "inf-sup" if case.solver_spec.inf_sup else str(solver.krylov_method).lower()
            record.operator, analysis = _analysis(method)
            if reason := solver._why_not_a_product():
                raise UnsuitableError(f"{case.solver} has no spectrum: {reason}")
            finding = analysis.analyse(case, system, solver, may_transpose)
        unused = [name for name in options.unused() if not name.startswith("ksp_")]
        unused += eps_options.unused()
    if finding.vectors:
        system.save_vectors(finding.vectors, store.attachment(record.key, ""))
    spectrum = finding.spectrum.model_copy(update={"seconds": seconds[0], "method": method})
    if spectrum.nullity is None and spectrum.kappa:
        spectrum.nullity = kernel_of(system).dimension
    if slepc.options and "did not converge" in finding.failure:
        finding.failure += f". Or eps_options stop SLEPc before the relative residual is {TOLERANCE:g}"
    status: Status = "not-converged" if finding.failure else "converged"
    return SpectrumResult(status, finding.failure or finding.remark, spectrum, options.resolved, unused)


def _is_on_the_normal_equation(case: SpectrumCase, system: System) -> bool:
    prepared = TimedSolver(case, system)
    with prepared.options():
        return _analysis(prepared.krylov_method())[0] == "normal"


def _on_the_complement(record: Record, system: System, store: Store) -> SpectrumResult:
    """If the analysis fails, A may have a larger null space than is known. The inf-sup test finds its own."""

    def measure() -> SpectrumResult:
        try:
            return _measure(record, system, store, may_transpose=True)
        except NoTransposeError:
            return _measure(record, system, store, may_transpose=False)

    if record.case.solver_spec.inf_sup:
        return measure()
    if (null := system.null_space) and not null.w:  # A spectrum needs the left null vectors too.
        system.singularity.search(MAX_FACTORISED_ROWS)
    if system.singularity.is_large or system.b.getSize() < system.size:
        search_further(system)
    result = measure()
    return measure() if result.status != "converged" and search_further(system) else result


def measure_spectrum(record: Record, system: System, store: Store) -> SpectrumResult:
    """Set the case's solver up as a timed run does, and analyse it without the fixed unknowns.

    AᵀTA mixes those with the others, so for the normal equation they are removed before the set-up.
    """
    check_has_kappa(record.case.solver, record.case.solver_spec)
    given, fixed = system, system.fixed_rows
    if fixed and _is_on_the_normal_equation(record.analysed, system):
        system = ReducedSystem(system, fixed)
    result = _on_the_complement(record, system, store)
    if not fixed:
        return result
    if system is not given and fixed.are_coupled and not given.is_decoupled:
        result.spectrum.bound_iterations = None  # The timed solver's AᵀTA has further terms.
    said = filter(None, [result.message, f"the spectrum leaves out {fixed.words}"])
    return result._replace(message="; ".join(said))
