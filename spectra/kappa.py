"""Computing one case's κ_T."""

from contextlib import AbstractContextManager
from typing import NamedTuple

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.clock import timed
from harness.solvers.factory import built
from harness.solvers.inverses import MAX_FACTORISED_ROWS
from harness.solvers.krylov import NormalSolver
from harness.solvers.normal_equation import NormalEquation, Operators
from harness.store.records import Spectrum, SpectrumResult
from harness.studies.cases import Case
from harness.systems.host import Host
from harness.systems.system import System
from spectra.davidson import davidson
from spectra.eigensolvers import lanczos, whole_spectrum
from spectra.inverse import MAX_KAPPA, inverse_pencil, kappa_bound
from spectra.pencil import Eigenpair, Pencil, on_the_complement, pencil_of

# The relative residual that an eigenpair must reach. It bounds the eigenvalue's relative error.
TOLERANCE = 5e-4
_AIM = 0.9 * TOLERANCE  # SLEPc's estimate and our recomputation differ a little.
_MAX_ASYMMETRY = 1e-5
_BROKEN_G = "G⁻¹ is not finite or not symmetric on this matrix: its factorisations break down or are unstable"
_INDEFINITE = (
    "G or T is not positive definite, so κ_T is not defined: SLEPc met a vector of negative length in its "
    "inner product. Use a positive definite surrogate and Riesz matrix, and a smoother that converges"
)
# Up to this size a factorisation is cheaper than finding out whether Lanczos does without.
_INVERT_FIRST = 100_000
# Below this a Krylov basis would fill much of the space.
_TINY = 100
_LARGEST_ENTRY = 1e150


class _Ends(NamedTuple):
    """`why` says what is wrong, where that is known, and `bound` is what an unresolved κ_T is at least."""

    smallest: Eigenpair | None = None
    largest: Eigenpair | None = None
    eigenvalues: list[float] | None = None
    bound: float | None = None
    why: str = ""


def _accepted(pair: Eigenpair | None) -> Eigenpair | None:
    return pair if pair and pair.residual <= TOLERANCE else None


def _end(pencil: Pencil, largest: bool, case: Case) -> Eigenpair | None:
    if pencil.like.getSize()[0] < _TINY:
        _, smallest, biggest = whole_spectrum(pencil)
        return biggest if largest else smallest
    return lanczos(pencil, largest, _AIM, case.max_it)


def _by_inverse(case: Case, system: System, equation: NormalEquation, largest: Eigenpair) -> _Ends:
    pencil = inverse_pencil(equation, system.null_space)
    if not pencil:
        return _Ends(None, largest, why="A is singular: it has no LU factorisation")
    pair = _end(pencil, True, case)
    if not (pair and pair.sigma > 0):
        return _Ends(None, largest)
    if largest.sigma * pair.sigma > MAX_KAPPA:
        bound = kappa_bound(1 / pair.sigma, largest.sigma, system.size)
        why = "A is singular, or so nearly that double precision cannot resolve σ_min. "
        why += f"κ_T is at least {bound:.1e}"
        return _Ends(None, largest, bound=bound, why=why)
    return _Ends(_accepted(Eigenpair(1 / pair.sigma, pair.residual)), largest)


def _ends(case: Case, system: System, operators: Operators, equation: NormalEquation) -> _Ends:
    if not 1 / _LARGEST_ENTRY < operators.matrix.norm(PETSc.NormType.INFINITY) < _LARGEST_ENTRY:
        return _Ends(why="the squares of the entries of A are outside the range of double precision. Scale A")
    spec, (pencil, g_applies_b) = case.solver_spec, pencil_of(equation)
    if not (asymmetry := pencil.asymmetry()) <= _MAX_ASYMMETRY:
        if asymmetry > _MAX_ASYMMETRY and set(spec.options) - spec.trusted_options():
            raise InputError(f"{case.solver} has no κ_T: its options give a G or a T that is not symmetric")
        return _Ends(why=_BROKEN_G)
    if system.null_space:
        pencil, parked = on_the_complement(pencil, system.null_space)
    if case.full:
        eigenvalues, *pairs = whole_spectrum(pencil)
        for _ in system.null_space.z if system.null_space else ():
            eigenvalues.remove(min(eigenvalues, key=lambda value: abs(value - parked)))
        if all(map(_accepted, pairs)):
            return _Ends(pairs[0], pairs[1], eigenvalues)
    largest, smallest = _accepted(_end(pencil, True, case)), None
    invertible = (
        largest and spec.g == "identity" and spec.riesz != "cycle" and system.size <= MAX_FACTORISED_ROWS
    )
    if largest and invertible and system.size <= _INVERT_FIRST:
        return _by_inverse(case, system, equation, largest)
    if (
        spec.g == "surrogate"
        and pencil.unit == 1
        and not (g_applies_b or system.null_space or system.size < _TINY)
    ):
        smallest = _accepted(davidson(pencil, equation, operators.surrogate, _AIM, case.max_it))
    smallest = smallest or _accepted(_end(pencil, False, case))
    if largest and invertible and not smallest:
        return _by_inverse(case, system, equation, largest)
    return _Ends(smallest, largest)


def measure_kappa(case: Case, host: Host, log: AbstractContextManager[object]) -> SpectrumResult:
    system = host.system
    operators = host.operators(case)
    configuration = host.configuration(case.solver_spec)
    seconds = list[float]()
    with log, timed(system.comm, "spectrum", seconds), built(configuration, operators) as (solver, options):
        assert isinstance(solver, NormalSolver)
        try:
            ends = _ends(case, system, operators, solver.equation)
        except (PETSc.Error, SystemError) as error:  # slepc4py can wrap the first in the second.
            if "inner product is not well defined" not in f"{error} {error.__cause__}":
                raise
            ends = _Ends(why=_INDEFINITE)
        unused = [name for name in options.unused() if not name.startswith("ksp_")]
    smallest, largest = ends.smallest, ends.largest
    spectrum = Spectrum(
        sigma_min=smallest.sigma if smallest else None,
        sigma_max=largest.sigma if largest else None,
        residual_min=smallest.residual if smallest else None,
        residual_max=largest.residual if largest else None,
        eigenvalues=ends.eigenvalues,
        kappa_bound=ends.bound,
        applications=solver.equation.B.applications,
        seconds=seconds[0],
    )
    if smallest and largest:
        return SpectrumResult("converged", "", spectrum, options.resolved, unused)
    missing = " and ".join(name for name, pair in (("σ_min", smallest), ("σ_max", largest)) if not pair)
    stalled = f"{missing} did not converge to a positive value: too few steps, or κ_T is above about 1e12"
    return SpectrumResult("not-converged", ends.why or stalled, spectrum, options.resolved, unused)
