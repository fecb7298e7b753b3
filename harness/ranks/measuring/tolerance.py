"""Replacing the default stopping test where it means nothing."""

from harness.ranks.measuring.reference import Reference
from harness.store.cautions import ONE_DIGIT
from harness.store.records import Record

FALLBACK_RTOL = 1e-8


def with_a_meaningful_test(record: Record, rhs_norm: float, reference: Reference | None) -> Record:
    """Return the record with the test that its case will really get. Its key stays that of the request."""
    case = record.case
    if not case.default_tolerance or not rhs_norm:
        return record
    attainable = max(1e-14 * rhs_norm, 10 * reference.residual if reference else 0)
    if case.atol > ONE_DIGIT * rhs_norm:
        fault = "less than one digit"
    elif case.atol < min(attainable, FALLBACK_RTOL * rhs_norm):
        fault = "more than rounding allows"
    else:
        return record
    note = f"the default test ‖b − Ax‖₂ < {case.atol:g} asks for {fault}, so rtol {FALLBACK_RTOL:g} is used."
    changed = case.model_copy(update={"atol": 0.0, "rtol": FALLBACK_RTOL})
    return record.model_copy(update={"case": changed, "notes": [*record.notes, note]})
