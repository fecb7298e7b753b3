"""Several eigenvalues at one end of a spectrum, by SLEPc's Krylov–Schur method.

A Krylov space holds only one vector of each eigenspace. So what was found is moved out of the way, and the
search starts again from a new vector, until it finds nothing better.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg
from petsc4py import PETSc
from slepc4py import SLEPc

from harness.parallel.vectors import Product, combination, filled, orthonormalised, remove_span
from spectra.pencil import TOLERANCE, Eigenpair, NotDefiniteError, Pencil

Which = SLEPc.EPS.Which
_BASIS = 72
# In a cluster, each of these values can be as far from its own eigenvalue as a few residuals.
AIM = 0.3 * TOLERANCE


class _Remembered:
    """A product that is not repeated for the same input, which SLEPc often asks for."""

    def __init__(self, product: Product, like: PETSc.Mat) -> None:
        self._product = product
        self._x, self._y = like.createVecs()

    def __call__(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if not x.equal(self._x):
            x.copy(self._x)
            self._product(x, self._y)
        self._y.copy(y)


def _moved(pencil: Pencil, found: Sequence[PETSc.Vec], to: float) -> tuple[Product, Product]:
    """Return the operator and its inner product. These vectors and the null space get the eigenvalue `to`."""
    null, x = pencil.null, pencil.random()
    weight = x.dot(pencil.dual(x)) / x.dot(x)

    def regular(x: PETSc.Vec, y: PETSc.Vec) -> None:
        pencil.inner(x, y)
        if null:
            y.maxpy(weight * x.mDot(null), null)

    inner = _Remembered(regular, pencil.like)
    vectors = [*found, *(z / weight**0.5 for z in null)]
    duals = [*map(pencil.dual, found), *(z * weight**0.5 for z in null)]
    work = pencil.vector()

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        inner(x, work)
        if not vectors:
            pencil.outer(work, y)
            return
        along = x.mDot(duals)
        work.maxpy(-along, duals)
        pencil.outer(work, y)
        y.maxpy(to * along - y.mDot(duals), vectors)

    return apply, inner


def _search(
    pencil: Pencil,
    found: Sequence[PETSc.Vec],
    moved_to: float,
    count: int,
    max_steps: int,
    configure: Callable[[SLEPc.EPS], None],
) -> tuple[list[complex], list[PETSc.Vec]]:
    """Return at least `count` more eigenvalues with a basis of their invariant subspace, or else nothing."""
    operator, inner = _moved(pencil, found, moved_to)
    eps = SLEPc.EPS().create(pencil.like.comm)
    try:
        eps.setOperators(pencil.matrix(operator))
        configure(eps)
        basis = min(max(min(_BASIS, max_steps), 2 * count + 2), pencil.size)
        eps.setDimensions(count, basis)
        # SLEPc 3.21 would reset a tolerance that is not given again.
        eps.setTolerances(eps.getTolerances()[0], max(1, 2 * max_steps // basis - 1))
        eps.setInitialSpace([pencil.random(1 + len(found))])
        eps.setUp()
        if eps.isHermitian():  # After set-up, which would reset it: this makes the problem Hermitian.
            eps.getBV().setMatrix(pencil.matrix(inner), False)
        eps.solve()
        if eps.getConverged() < count:
            return [], []
        vectors = eps.getInvariantSubspace()
        return [complex(eps.getEigenvalue(index)) for index in range(len(vectors))], vectors
    except (PETSc.Error, SystemError) as error:  # slepc4py can wrap the first in the second.
        if "inner product is not well defined" in f"{error} {error.__cause__}":
            raise NotDefiniteError from None
        raise
    finally:
        eps.destroy()


def _invariant_subspace(
    pencil: Pencil,
    count: int,
    moved_to: float,
    max_steps: int,
    configure: Callable[[SLEPc.EPS], None],
    order: Callable[[complex], float],
) -> list[PETSc.Vec]:
    """Return a basis that holds the first `count` eigenvectors in this order, or none if a search failed."""
    places: list[float] = []
    basis: list[PETSc.Vec] = []
    wanted = count
    while True:
        values, vectors = _search(pencil, basis, moved_to, wanted, max_steps, configure)
        if not values:
            return []
        new = list(map(order, values))
        if places:
            last = sorted(places)[count - 1]
            if not (better := sum(place < last - AIM * abs(last) for place in new)):
                return basis
        wanted = min(count, 2 * better) if places else 1
        places += new
        basis += (remove_span(vector, pencil.null) for vector in vectors)
        if count == 1:
            return basis


def real_end(pencil: Pencil, count: int, highest: bool, other_end: float, max_steps: int) -> list[Eigenpair]:
    """Return so many checked eigenpairs in rising order, or none. `other_end` is the eigenvalue there."""

    def configure(eps: SLEPc.EPS) -> None:
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(Which.LARGEST_REAL if highest else Which.SMALLEST_REAL)
        eps.setTolerances(AIM)

    sign = -1 if highest else 1
    X = _invariant_subspace(
        pencil, count, other_end / pencil.unit, max_steps, configure, lambda z: sign * z.real
    )
    if not X:
        return []
    duals, image, H = list(map(pencil.dual, X)), pencil.vector(), []
    for dual in duals:
        pencil.outer(dual, image)
        H.append(image.mDot(duals))
    weights = scipy.linalg.eigh(np.array(H), np.array([x.mDot(duals) for x in X]))[1].T
    return [pencil.checked(combination(c, X)) for c in (weights[-count:] if highest else weights[:count])]


ComplexPair = tuple[complex, tuple[PETSc.Vec, PETSc.Vec]]


def complex_end(
    pencil: Pencil, count: int, largest: bool, ritz: np.ndarray, tolerance: float, max_steps: int
) -> list[ComplexPair]:
    """Return eigenvalues of the nonsymmetric `outer` by rising modulus, with the parts of their vectors.

    The `ritz` values show roughly where the spectrum lies.
    """

    def configure(eps: SLEPc.EPS) -> None:
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(Which.LARGEST_MAGNITUDE if largest else Which.SMALLEST_MAGNITUDE)
        eps.setTolerances(tolerance)
        if not largest and ritz.real.min() < 0 < ritz.real.max():  # Zero is inside the spectrum.
            eps.setWhichEigenpairs(Which.TARGET_MAGNITUDE)
            eps.setTarget(0)
            eps.setExtraction(SLEPc.EPS.Extraction.HARMONIC)

    sign = -1 if largest else 1
    moved_to = 0.0 if largest else float(np.copysign(abs(ritz).max(), ritz.real.sum())) * 1.01
    X = orthonormalised(
        _invariant_subspace(pencil, count, moved_to, max_steps, configure, lambda z: sign * abs(z))
    )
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
