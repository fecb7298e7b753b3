"""For CG and its relatives: the eigenvalues of P⁻¹A, where both factors are symmetric positive definite."""

from harness.store.bounds import cg_bound
from spectra.finding import Finding, unconverged
from spectra.observed import cg_iterations, residual_iterations
from spectra.pencil import End, NotDefiniteError
from spectra.preconditioned import NOT_DEFINITE, Preconditioned, on_free_unknowns
from spectra.real_spectrum import BOTH_ENDS, RealSpectrum

# These minimise the residual in the norm of P⁻¹, where the others minimise the error in that of A.
_RESIDUAL_METHODS = ("cr", "pipecr")
METHODS = (
    *("cg", "fcg", "groppcg", "pipecg", "pipecg2", "pipecgrr", "pipefcg", "pipelcg", "pipeprcg"),
    *("nash", "stcg", "gltr", "qcg", *_RESIDUAL_METHODS),
)
_USE_MINRES = "so CG has no κ. With ksp_type minres or gmres, the same solver can be analysed"


@on_free_unknowns
def analyse(operator: Preconditioned) -> Finding:
    operator.require_symmetric()
    operator.negate_if_negative()
    try:
        spectrum = RealSpectrum(operator.pencil(), operator.case)
        lowest, highest = map(spectrum.ends(BOTH_ENDS).get, (End.LOWEST, End.HIGHEST))
        if lowest and lowest.value < 0:
            why = f"A is not positive definite: P⁻¹A has the eigenvalue {lowest.value:.3g}"
            return Finding(failure=f"{why}, {_USE_MINRES}")
        if not (lowest and highest):
            return unconverged(lowest, highest)
        finding = spectrum.finding(lowest, highest)
    except NotDefiniteError:
        return Finding(failure=NOT_DEFINITE)
    found = finding.spectrum
    if bound := cg_bound(found, operator.case.bound_rtol):
        found.bound_iterations = bound
        found.observed_iterations = (
            residual_iterations(operator, "minres", bound)
            if operator.solver.krylov_method in _RESIDUAL_METHODS
            else cg_iterations(operator, lowest.value, bound)
        )
    return finding
