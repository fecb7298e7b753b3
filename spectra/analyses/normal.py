"""For the solvers of the normal equation: the eigenvalues of AᵀTAx = σGx, and their ratio κ_T."""

import functools
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from harness.base.errors import InputError, UnsuitableError
from harness.interface import Solver
from harness.parallel.sparse import column_lengths, equilibration, size_of
from harness.parallel.vectors import of_unknowns
from harness.problems.systems.system import System
from harness.solvers.diagnostics import probe_g
from harness.solvers.inverses import MAX_FACTORISED_ROWS
from harness.solvers.krylov import NormalSolver
from harness.solvers.normal_equation import NormalEquation
from harness.store.bounds import cg_bound
from harness.studies.cases import SpectrumCase
from spectra.davidson import davidson
from spectra.ends import eigenpair
from spectra.finding import Finding, unconverged
from spectra.inverse import MAX_KAPPA, inverse_pencil, kappa_bound
from spectra.lanczos import Lanczos
from spectra.null_spaces import kernel_of
from spectra.pencil import TOLERANCE, Eigenpair, End, NotDefiniteError, Pencil, accepted
from spectra.preconditioned import Preconditioned, product_of
from spectra.real_spectrum import BOTH_ENDS, RealSpectrum

# Ours are all `cgnr`. PETSc's own have T = I.
METHODS = ("cgnr", "lsqr", "cgls", "cgne")
_MAX_ASYMMETRY = 1e-5
_BROKEN_G = "G⁻¹ is not finite or not symmetric on this matrix: its factorisations break down or are unstable"
_INDEFINITE = (
    "G or T is not positive definite, so κ_T is not defined: a vector has a negative length in its inner "
    "product. Use a positive definite surrogate and Riesz matrix, and a smoother that converges"
)
_STALLED = "{} did not converge to a positive value: too few steps, or κ_T is above about 1e12"
# Up to this size a factorisation is cheaper than finding out whether Lanczos does without.
_INVERT_FIRST = 100_000
_LARGEST_ENTRY = 1e150
_EXTREME = 1e20
# With a residual above this, Davidson's method is quicker than going on with Lanczos.
_FAR_FROM_CONVERGED = 8 * TOLERANCE


class _OwnNormalOperator:
    """B = AᵀTA, with the T of a user's class."""

    def __init__(self, A: PETSc.Mat, solver: Solver) -> None:
        self._A = A
        self._T = product_of(solver, "apply_weight") or PETSc.Vec.copy
        self._Ax, self._TAx = A.createVecLeft(), A.createVecLeft()
        self.applications = 0

    def mult(self, _: None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.applications += 1
        self._A.mult(x, self._Ax)
        self._T(self._Ax, self._TAx)
        self._A.multTranspose(self._TAx, y)


class _Analysis:
    """`equation` is None for PETSc's methods and a user's class, of which only the products are known."""

    def __init__(self, case: SpectrumCase, system: System, solver: Solver) -> None:
        self._case = case
        self._system = system
        self._A = A = system.matrix("matrix")
        self._has_lu = system.is_square and system.has_entries
        self._equation = solver.equation if isinstance(solver, NormalSolver) else None
        self.B = self._equation.B if self._equation else _OwnNormalOperator(A, solver)
        G_inverse = product_of(solver, "apply_preconditioner") or PETSc.Vec.copy
        if solver._own_unknowns():
            G_inverse = Preconditioned(case, system, solver).restricted_product(G_inverse)
        pencil = Pencil(
            of_unknowns(A), functools.partial(self.B.mult, None), G_inverse, acts_on_residuals=True
        )
        before = self.B.applications
        pencil.dual(pencil.random())
        if self.B.applications > before:  # SLEPc applies `inner` several times a step, so it is the cheaper.
            pencil = Pencil(pencil.like, pencil.inner, pencil.outer)
        if case.density:
            sizes = (equilibration(A)[1] if self._has_lu else 1 / column_lengths(A)).array_r.copy()
            pencil = replace(pencil, weights=1 / sizes if pencil.acts_on_residuals else sizes)
        self._pencil = pencil

    def run(self) -> Finding:
        size = self._A.norm(PETSc.NormType.INFINITY) if self._system.has_entries else size_of(self._A)
        spec, pencil = self._case.solver_spec, self._pencil
        if not 1 / _LARGEST_ENTRY < size < _LARGEST_ENTRY:
            return Finding(
                failure="the squares of the entries of A are outside the range of double precision. Scale A"
            )
        if not 1 / _EXTREME < size < _EXTREME:
            pencil = pencil.normalised()
        if not (asymmetry := pencil.asymmetry()) <= _MAX_ASYMMETRY:
            if asymmetry > _MAX_ASYMMETRY and (
                not self._equation or set(spec.options) - spec.trusted_options()
            ):
                raise (UnsuitableError if spec.method == "ksp" else InputError)(
                    f"{self._case.solver} has no κ_T: it gives {self._culprit()} that is not symmetric, or "
                    f"not linear. For two random vectors, vᵀMu and uᵀMv differ by {asymmetry:.1e} of their "
                    "size."
                )
            return Finding(failure=_BROKEN_G)
        null = kernel_of(self._system)
        spectrum = RealSpectrum(pencil.without(null), self._case)
        equation = self._equation
        may_factorise = self._has_lu and self._system.size <= MAX_FACTORISED_ROWS
        is_regularised = not null or self._system.null_space
        is_invertible = spec.g == "identity" and spec.has_exact_t() and may_factorise and is_regularised
        if equation and is_invertible and self._system.size <= _INVERT_FIRST:
            lowest, highest = None, spectrum.ends([End.HIGHEST])[End.HIGHEST]
        else:
            lowest, highest = self._ends(spectrum)
        if equation and is_invertible and highest and not lowest:
            return self._by_inverse(spectrum, equation, highest)
        if lowest and lowest.value < 0:
            return Finding(failure=_INDEFINITE)
        return spectrum.finding(lowest, highest) if lowest and highest else _stalled(lowest, highest)

    def _culprit(self) -> str:
        return f"a {part}" if self._equation and (part := probe_g(self._equation).part) else "a G or a T"

    def _ends(self, spectrum: RealSpectrum) -> tuple[Eigenpair | None, Eigenpair | None]:
        pencil, limit, run = spectrum.pencil, self._case.max_it, None
        spec = self._case.solver_spec
        is_assembled = self._equation and self._equation.operators.surrogate and self._has_lu
        suits_davidson = (
            spec.g == "surrogate" and is_assembled and pencil.acts_on_residuals and pencil.unit == 1
        )
        is_started = self._case.eigensolver == "auto" and not spectrum.whole
        if self._equation and is_started and suits_davidson and not pencil.null:
            run = Lanczos(pencil, BOTH_ENDS)
            run.run(limit, [End.HIGHEST])
            rough = run.estimate(End.LOWEST)
            if rough and rough.residual > _FAR_FROM_CONVERGED * rough.value > 0:
                start = davidson(pencil, self._equation, self._system, run.vectors([rough])[0], limit)
                if start and (lowest := accepted(eigenpair(pencil, End.LOWEST, limit, start))):
                    return lowest, spectrum.ends([End.HIGHEST], run)[End.HIGHEST]
        ends = spectrum.ends(BOTH_ENDS, run)
        return ends[End.LOWEST], ends[End.HIGHEST]

    def _by_inverse(self, spectrum: RealSpectrum, equation: NormalEquation, highest: Eigenpair) -> Finding:
        if not (pencil := inverse_pencil(equation, self._system.null_space)):
            return unconverged(None, highest, "A is singular: it has no LU factorisation")
        inverse = RealSpectrum(pencil, self._case)
        pair = inverse.rough_ends([End.HIGHEST])[End.HIGHEST]
        if not (pair and pair.value > 0):
            return _stalled(None, highest)
        if not highest.value * pair.value <= MAX_KAPPA:
            bound = kappa_bound(1 / pair.value, highest.value, self._system.size)
            why = "A is singular, or so nearly that double precision cannot resolve σ_min. "
            finding = unconverged(None, highest, f"{why}κ_T is at least {bound:.1e}")
            finding.spectrum.kappa_bound = bound
            return finding
        if not accepted(pair):
            return _stalled(None, highest)
        several = inverse.extremes(End.HIGHEST, 0.0)[::-1] if self._case.extremes else []
        lowest, *low_end = (each._replace(value=1 / each.value) for each in (pair, *several))
        if spectrum.whole and inverse.whole:  # Each is accurate at its own upper end.
            values, inverted = spectrum.whole.values, inverse.whole.values[::-1]
            is_small = values < (lowest.value * highest.value) ** 0.5
            spectrum.whole.values = np.sort(np.r_[1 / inverted[is_small], values[~is_small]])
        return spectrum.finding(lowest, highest, low_end)


def _stalled(lowest: Eigenpair | None, highest: Eigenpair | None) -> Finding:
    missing = " and ".join(name for name, pair in (("σ_min", lowest), ("σ_max", highest)) if not pair)
    return unconverged(lowest, highest, _STALLED.format(missing))


def analyse(case: SpectrumCase, system: System, solver: Solver, may_transpose: bool) -> Finding:
    analysis = _Analysis(case, system, solver)
    try:
        finding = analysis.run()
    except NotDefiniteError:
        finding = Finding(failure=_INDEFINITE)
    except OverflowError:
        finding = Finding(failure="AᵀTA or G⁻¹ gives numbers outside the range of double precision. Scale A")
    finding.spectrum.applications = analysis.B.applications
    if isinstance(solver, NormalSolver):
        finding.spectrum = finding.spectrum.model_copy(update=solver.equation.in_words())
    # MINRES on the mixed system iterates on another matrix, so the bound is not for it.
    if case.solver_spec.method != "minres":
        finding.spectrum.bound_iterations = cg_bound(finding.spectrum, case.bound_rtol)
    return finding
