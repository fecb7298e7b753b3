"""For GMRES and all other methods: the singular values, eigenvalues and field of values of their operator.

That is M = AP⁻¹, or M = P⁻¹A with the preconditioner on the left. In the inner product xᵀWy, the squares of
its singular values are the eigenvalues of MᵀWMx = σWx.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from harness.base.errors import choose
from harness.parallel.vectors import Product
from harness.store.bounds import gmres_bound
from harness.studies.cases import SpectrumCase
from harness.studies.solver_specs import MAX_DENSE_UNKNOWNS
from spectra import dense
from spectra.arnoldi import gmres_iterations, hessenberg
from spectra.density import estimate_density, exact_density
from spectra.extremes import ComplexPair, complex_end
from spectra.field_of_values import dense_support, support
from spectra.finding import Finding, unconverged
from spectra.inner_product import EUCLIDEAN, InnerProduct, of_a_form
from spectra.observed import residual_iterations
from spectra.pencil import AIM, Eigenpair, End, Pencil, confined
from spectra.preconditioned import Preconditioned, on_free_unknowns
from spectra.real_spectrum import BOTH_ENDS, RealSpectrum, is_dense

T = TypeVar("T")
# Only these minimise ‖b − Ax‖₂, and so have a bound. The analysis also takes the methods that are not listed.
METHODS = ("gmres", "fgmres", "pgmres", "pipefgmres", "gcr", "pipegcr")
# Up to this size, all the eigenvalues cost less than a search for a few.
_DENSE_EIGENVALUES = 1000
# A small residual says much less about an eigenvalue of a nonnormal operator than of a symmetric one.
_TIGHT = 1e-9
_RESOLVED = 1e-13
_INNER = (
    "the preconditioner has no exact transpose, so the singular values and the field of values are inner "
    "estimates from a Krylov space. The true ranges are wider"
)


def _after(first: Product, second: Product, work: PETSc.Vec) -> Product:
    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        first(x, work)
        second(work, y)

    return apply


def _of_the_table(M: Pencil, table: PETSc.Mat, inner: InnerProduct, action: Callable[[np.ndarray], T]) -> T:
    """Run `action` on the matrix of M in an orthonormal basis. For W = RᵀR, that is RMR⁻¹."""

    def run(_: np.ndarray, whole: np.ndarray, W: np.ndarray | None = None) -> T:
        if W is not None:
            R = scipy.linalg.cholesky((W + W.T) / 2)
            whole = scipy.linalg.solve_triangular(R, (R @ whole).T, trans="T").T
        return action(M.unit * whole)

    return dense.with_whole(
        [table] if inner is EUCLIDEAN else [table, dense.formed(M.like, inner.W)], M.null, run
    )


def _by_svd(M: Pencil, table: PETSc.Mat, inner: InnerProduct, case: SpectrumCase) -> Finding:
    values = _of_the_table(M, table, inner, scipy.linalg.svdvals)[::-1]
    if values[0] < _RESOLVED * values[-1]:
        why = "the operator is singular, or so nearly that double precision cannot resolve σ_min"
        return unconverged(None, Eigenpair(values[-1], 0.0, found_by=dense.DENSE), why)
    finding = Finding()
    finding.spectrum.sigma_min, finding.spectrum.sigma_max = float(values[0]), float(values[-1])
    finding.spectrum.eigensolver_used = dense.DENSE
    if case.density:
        finding.set_density(exact_density(values))
    return finding


def _by_products(M: Pencil, transpose: Product, inner: InnerProduct, case: SpectrumCase) -> Finding:
    WM = M.outer if inner is EUCLIDEAN else _after(M.outer, inner.W, M.vector())
    squared = replace(M, outer=_after(WM, transpose, M.vector()), inner=inner.inverse, unit=1.0)
    ends = RealSpectrum(squared, case).ends(BOTH_ENDS)
    least, greatest = (
        pair._replace(value=M.unit * math.sqrt(pair.value)) if pair and pair.value > 0 else None
        for pair in (ends[End.LOWEST], ends[End.HIGHEST])
    )
    if not (least and greatest):
        name = "σ_min" if greatest else "σ_max"
        return unconverged(
            least, greatest, f"{name} did not converge: too few steps, or κ is above about 1e6"
        )
    finding = Finding()
    finding.set_ends(least, greatest)
    if case.density:
        found = estimate_density(squared, least.value / M.unit, greatest.value / M.unit, root=True)
        finding.set_density(found._replace(points=M.unit * found.points))
    return finding


def _all_eigenvalues(M: Pencil, table: PETSc.Mat, count: int) -> tuple[np.ndarray, list[ComplexPair]]:
    """Return the eigenvalues by rising modulus, and so many pairs from each end."""

    def solve(Q: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eig(whole)
        order = np.lexsort((values.imag, abs(values)))
        kept = np.r_[order[:count], order[max(count, len(order) - count) :]]
        return values[order], values[kept], Q @ vectors[:, kept]

    values, ends, vectors = dense.with_whole([table], M.null, solve)
    return values, [
        (complex(value), (dense.distributed(M.like, vector.real), dense.distributed(M.like, vector.imag)))
        for value, vector in zip(ends, vectors.T, strict=True)
    ]


def _residual(M: Pencil, pair: ComplexPair) -> float:
    value, (real, imaginary) = pair
    M.outer(real, first := M.vector())
    M.outer(imaginary, second := M.vector())
    first += value.imag * imaginary - value.real * real
    second -= value.imag * real + value.real * imaginary
    return math.hypot(first.norm(), second.norm()) / (
        abs(value) * math.hypot(real.norm(), imaginary.norm()) or 1
    )


def _end(M: Pencil, count: int, largest: bool, ritz: np.ndarray, max_steps: int) -> list[ComplexPair]:
    """A cluster cannot be resolved to the tight residual.

    If it cannot be formed either, a looser one does.
    """
    found = complex_end(M, count, largest, ritz, _TIGHT, max_steps)
    if found or M.size <= MAX_DENSE_UNKNOWNS:
        return found
    return complex_end(M, count, largest, ritz, AIM, max_steps)


def _add_eigenvalues(finding: Finding, operator: Preconditioned, M: Pencil, ritz: np.ndarray) -> None:
    case, spectrum = operator.case, finding.spectrum
    count, values, pairs = case.extremes or 1, None, list[ComplexPair]()
    if not (is_dense(M.size, case) or M.size <= _DENSE_EIGENVALUES):
        pairs = [
            pair for largest in (False, True) for pair in _end(M, count, largest, ritz / M.unit, case.max_it)
        ]
    if len(pairs) < 2 * count:
        if M.size > MAX_DENSE_UNKNOWNS:
            finding.failure = "the eigenvalues at each end did not converge: raise the limit on steps"
            return
        values, pairs = _all_eigenvalues(M, dense.formed(M.like, M.outer), count)
    if case.full and values is not None:
        spectrum.eigenvalues = [(value.real, value.imag) for value in (M.unit * values + 0j).tolist()]
    elif case.extremes:
        spectrum.eigenvalues = [(M.unit * value.real, M.unit * value.imag) for value, _ in pairs]
        spectrum.eigenvalue_residuals = [_residual(M, pair) for pair in pairs]
        spectrum.extremes = count if len(pairs) < M.size else None
    for name, end in (
        (("lowest", pairs[:count]), ("highest", pairs[::-1][:count])) if case.save_vectors else ()
    ):
        for number, (value, (real, imaginary)) in enumerate(end, 1):
            # Of a conjugate pair, one gives the real part of the vector and one the imaginary part.
            to_an_error = PETSc.Vec.copy if spectrum.side == "left" else operator.P
            to_an_error(imaginary if value.imag > 0 else real, error := M.vector())
            finding.keep(f"{name}_{number}", M.unit * value, error)


def _inner_estimates(H: np.ndarray) -> Finding:
    finding, singular = Finding(remark=_INNER), scipy.linalg.svdvals(H)
    spectrum = finding.spectrum
    spectrum.sigma_min, spectrum.sigma_max = float(singular[-1]), float(singular[0])
    spectrum.support = dense_support(H[:-1])
    spectrum.whole = False
    spectrum.eigensolver_used = "SLEPc's Arnoldi process"
    return finding


def _of_the_whole(M: Pencil, transpose: Product | None, inner: InnerProduct, case: SpectrumCase) -> Finding:
    """Without a `transpose`, the operator is formed."""
    table = dense.formed(M.like, M.outer) if is_dense(M.size, case) or not transpose else None
    if table:
        M, transpose = replace(M, outer=table.mult), table.multTranspose
    assert transpose
    is_small = is_dense(M.size, case)
    finding = _by_svd(M, table, inner, case) if is_small else _by_products(M, transpose, inner, case)
    if finding.failure and not is_small and M.size <= MAX_DENSE_UNKNOWNS:
        finding = _by_svd(M, table or dense.formed(M.like, M.outer), inner, case)
    spectrum = finding.spectrum
    if M.size < dense.TINY:
        spectrum.support = _of_the_table(M, table, inner, dense_support)
    elif spectrum.sigma_max:
        spectrum.support = support(M, transpose, inner, spectrum.sigma_max, case)
    return finding


def _observed(operator: Preconditioned, M: Pencil, inner: InnerProduct, bound: int) -> int | None:
    """PETSc's GMRES is Euclidean. In another inner product, Arnoldi's process shows the first cycle."""
    if inner is EUCLIDEAN:
        return residual_iterations(operator, "gmres", bound)
    steps = gmres_iterations(hessenberg(M, inner, operator.rhs()), operator.case.bound_rtol)
    return steps if steps and steps <= (operator.solver.restart or steps) else None


@on_free_unknowns
def analyse(operator: Preconditioned) -> Finding:
    case, solver = operator.case, operator.solver
    side = choose("pc_side", str(solver.pc_side), ("left", "right"))
    work, order = operator.like.createVecRight(), -1 if side == "left" else 1
    # M acts on residuals, in the range of A, or else on errors. Only `outer` is not symmetric.
    null = operator.null if side == "left" else operator.left_null
    first, second = (operator.P, operator.A)[::order]
    M = Pencil(operator.like, confined(_after(first, second, work), null), unit=operator.unit, null=null)
    transpose = None
    if transposes := operator.transposes():
        first, second = transposes[::order]
        transpose = confined(_after(first, second, work), null)
    inner = of_a_form(operator.system, case.norm, null, side == "left") if case.norm else EUCLIDEAN
    if not np.isfinite(H := hessenberg(M, inner, M.random())).all():
        raise operator.refuse("its preconditioner gives numbers that are not finite")
    if transpose or M.size <= MAX_DENSE_UNKNOWNS:
        finding = _of_the_whole(M, transpose, inner, case)
    else:
        finding = _inner_estimates(H)
        finding.remark += ", and there is no density" if case.density else ""
    spectrum, ritz = finding.spectrum, np.linalg.eigvals(H[:-1]) + 0j
    spectrum.side, spectrum.norm = side, case.norm
    spectrum.ritz = [(value.real, value.imag) for value in ritz.tolist()]
    spectrum.hessenberg = [row[max(0, number - 1) :].tolist() for number, row in enumerate(H)]
    if case.full or case.extremes or case.save_vectors:
        _add_eigenvalues(finding, operator, M, ritz)
    if solver.krylov_method in METHODS and side == "right":
        spectrum.restart = solver.restart
        if bound := gmres_bound(spectrum, case.bound_rtol):
            spectrum.bound_iterations = bound
            spectrum.observed_iterations = _observed(operator, M, inner, bound)
    return finding
