"""The analysis of each kind of operator. A new one is a function, and a line here."""

from contextlib import nullcontext

from harness.measuring.workspace import host_of
from harness.parallel.petsc_log import event_log
from harness.store.folder import Store
from harness.store.records import Record, SpectrumResult
from harness.systems.system import System
from spectra.field_of_values import measure_field_of_values
from spectra.kappa import measure_kappa

_ANALYSES = {"normal": measure_kappa, "nonsymmetric": measure_field_of_values}


def measure_spectrum(record: Record, system: System, store: Store) -> SpectrumResult:
    case = record.case
    assert case.operator
    log = event_log(system.comm, store.attachment(record.key, ".log")) if case.log_events else nullcontext()
    return _ANALYSES[case.operator](case, host_of(system), log)
