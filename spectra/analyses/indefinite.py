"""For MINRES: the two intervals that hold the eigenvalues of P⁻¹A, where P is positive definite."""

from harness.store.bounds import minres_bound
from spectra.finding import Finding, unconverged
from spectra.observed import residual_iterations
from spectra.pencil import End, NotDefiniteError
from spectra.preconditioned import NOT_DEFINITE, Preconditioned, on_free_unknowns
from spectra.real_spectrum import RealSpectrum

METHODS = ("minres", "symmlq")


@on_free_unknowns
def analyse(operator: Preconditioned) -> Finding:
    operator.require_symmetric()
    try:
        spectrum = RealSpectrum(operator.pencil(), operator.case)
        ends = spectrum.ends(list(End))
        inner = {end: pair for end, pair in ends.items() if end in (End.BELOW_ZERO, End.ABOVE_ZERO)}
        pairs = [pair for pair in inner.values() if pair]
        least = min(pairs, key=lambda pair: abs(pair.value)) if len(pairs) == len(inner) else None
        lowest, highest = ends[End.LOWEST], ends[End.HIGHEST]
        greatest = max(lowest, highest, key=lambda pair: abs(pair.value)) if lowest and highest else None
        if not (least and lowest and highest):
            return unconverged(least, greatest)
        finding = spectrum.finding(lowest, highest)
    except NotDefiniteError:
        return Finding(failure=NOT_DEFINITE)
    finding.set_ends(least, greatest)
    below, above = inner.get(End.BELOW_ZERO), inner.get(End.ABOVE_ZERO)
    finding.spectrum.intervals = (
        *((min(lowest.value, below.value), below.value) if below else (None, None)),
        *((above.value, max(highest.value, above.value)) if above else (None, None)),
    )
    if below and above:
        spectrum.keep(finding, "below_zero", below)
        spectrum.keep(finding, "above_zero", above)
    # SYMMLQ minimises the error on another space, so the bound is not for it.
    if operator.solver.krylov_method == "minres" and (
        bound := minres_bound(finding.spectrum, operator.case.bound_rtol)
    ):
        finding.spectrum.bound_iterations = bound
        finding.spectrum.observed_iterations = residual_iterations(operator, "minres", bound)
    return finding
