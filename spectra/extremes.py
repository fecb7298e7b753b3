"""Several eigenvalues at one end of a spectrum, from SLEPc.

A Krylov space holds only one vector of each eigenspace. So what was found is moved out of the way, and the
search starts again from a new vector, until it finds nothing better.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from petsc4py import PETSc
from slepc4py import SLEPc

from harness.parallel.vectors import combination, filled, orthonormalised
from spectra.eigenproblem import Search, method_in_words, solve
from spectra.ends import Which, selecting
from spectra.pencil import AIM, Eigenpair, End, Pencil


def _invariant_subspace(
    pencil: Pencil, search: Search, moved_to: float, order: Callable[[complex], float]
) -> list[PETSc.Vec]:
    """Return a basis that holds the first eigenvectors in this order, or none if a search failed."""
    places: list[float] = []
    basis: list[PETSc.Vec] = []
    wanted = count = search.wanted
    while True:
        values, vectors = solve(
            pencil, search._replace(wanted=wanted), pencil.random(1 + len(basis)), basis, moved_to
        )
        if not values:
            return []
        new = list(map(order, values))
        if places:
            last = sorted(places)[count - 1]
            if not (better := sum(place < last - AIM * abs(last) for place in new)):
                return basis
        wanted = min(count, 2 * better) if places else 1
        places += new
        basis += vectors
        if count == 1:
            return basis


def real_end(pencil: Pencil, count: int, end: End, other_end: float, max_steps: int) -> list[Eigenpair]:
    """Return so many checked eigenpairs in rising order, or none. `other_end` is the eigenvalue there."""
    sign, search = -1 if end is End.HIGHEST else 1, Search(selecting(end), AIM, max_steps, count)
    X = _invariant_subspace(pencil, search, other_end / pencil.unit, lambda z: sign * z.real)
    if not X:
        return []
    duals, image, H = list(map(pencil.dual, X)), pencil.vector(), []
    for dual in duals:
        pencil.outer(dual, image)
        H.append(image.mDot(duals))
    weights = scipy.linalg.eigh(np.array(H), np.array([x.mDot(duals) for x in X]))[1].T
    pairs = (pencil.checked(combination(c, X)) for c in (weights[-count:] if sign < 0 else weights[:count]))
    return [pair._replace(found_by=method_in_words()) for pair in pairs]


ComplexPair = tuple[complex, tuple[PETSc.Vec, PETSc.Vec]]


def complex_end(
    pencil: Pencil, count: int, largest: bool, ritz: np.ndarray, tolerance: float, max_steps: int
) -> list[ComplexPair]:
    """Return eigenvalues of the nonsymmetric `outer` by rising modulus, with the parts of their vectors.

    The `ritz` values show roughly where the spectrum lies.
    """

    def select(eps: SLEPc.EPS) -> None:
        eps.setWhichEigenpairs(Which.LARGEST_MAGNITUDE if largest else Which.SMALLEST_MAGNITUDE)
        if not largest and ritz.real.min() < 0 < ritz.real.max():  # Zero is inside the spectrum.
            eps.setWhichEigenpairs(Which.TARGET_MAGNITUDE)
            eps.setTarget(0)
            eps.setExtraction(SLEPc.EPS.Extraction.HARMONIC)

    sign = -1 if largest else 1
    moved_to = 0.0 if largest else float(np.copysign(abs(ritz).max(), ritz.real.sum())) * 1.01
    search = Search(select, tolerance, max_steps, count, is_symmetric=False)
    X = orthonormalised(_invariant_subspace(pencil, search, moved_to, lambda z: sign * abs(z)))
    if not X:
        return []
    image, H = filled(pencil.like, 0), []
    for x in X:
        pencil.outer(x, image)
        H.append(image.mDot(X))
    values, weights = np.linalg.eig(np.array(H).T)
    order = np.lexsort((values.imag, abs(values)))
    return [
        (complex(values[i]), (combination(weights[:, i].real, X), combination(weights[:, i].imag, X)))
        for i in (order[-count:] if largest else order[:count])
    ]
