"""SLEPc's start vectors for the ends of a spectrum, all from one run of Lanczos's three-term recurrence.

The recurrence is neither restarted nor reorthogonalised, so a step costs one product with each factor. By
Paige's theory, its Ritz values still converge to eigenvalues. SLEPc has no such method: its own orthogonalise
in the inner product, which applies a factor several times in each step.

Where eigenvalues crowd at an end, a Ritz value is accurate long before its Ritz vector has a small residual.
So the vector is Jia's refined one, the combination with the least residual for that value.
"""

import copy
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy.linalg import eigh_tridiagonal

from harness.parallel.vectors import combination
from spectra.ends import Start
from spectra.pencil import TOLERANCE, End, NotDefiniteError, Pencil

# The basis is kept up to so many vectors, or so many bytes on all ranks together if that is more.
# The rest is computed again when an eigenvector needs it.
_KEPT_VECTORS, _KEPT_BYTES = 200, 1.2e9
# A start vector has little of an isolated eigenvector. So many steps bring it out, whatever the residuals
# say.
_LEAST_STEPS = 20
# The Ritz vectors on each side of a value that its refined vector is made of.
_NEIGHBOURS = 12
_ROUNDING = 1e-14
_AIM = 0.9 * TOLERANCE  # The estimate and the recomputed residual differ a little.
# At a crowded end the error falls like 1/k², so what is left equals the gain of the last 30% of the steps.
_EARLIER, _SETTLED = 0.7, 0.6 * TOLERANCE
_UNMOVED = 1e-7
# If the start vector has little of the last eigenvector, a close neighbour converges first. Up to this size,
# it is cheap to guard against that with twice the steps.
_SMALL = 20_000


class Recurrence:
    """β_k v_{k+1} = M v_k − α_k v_k − β_{k−1} v_{k−1}, where `v` is the next vector to be multiplied."""

    def __init__(self, pencil: Pencil, start: PETSc.Vec) -> None:
        self._pencil = pencil
        self.alpha: list[float] = []
        self.beta: list[float] = []
        self.scale = 0.0
        self.v = start.copy()
        self._previous, self._next, self._dual = (pencil.vector() for _ in range(3))
        self._previous.zeroEntries()
        if not self._normalise():
            raise NotDefiniteError

    def _normalise(self) -> float:
        """Return the length that `v` had. It is zero if the Krylov space is invariant."""
        self._pencil.inner(self.v, self._dual)
        squared = self.v.dot(self._dual)
        if not math.isfinite(squared):
            raise OverflowError("a product with the preconditioned operator is not finite")
        if squared < -((1e-7 * self.scale) ** 2):
            raise NotDefiniteError
        if squared <= (_ROUNDING * self.scale) ** 2:
            return 0.0
        length = math.sqrt(squared)
        self.v.scale(1 / length)
        self._dual.scale(1 / length)
        return length

    @property
    def is_exhausted(self) -> bool:
        return self.beta[-1:] == [0.0]

    def step(self) -> None:
        u = self._next
        self._pencil.outer(self._dual, u)
        if self.beta:
            u.axpy(-self.beta[-1], self._previous)
        self.alpha.append(u.dot(self._dual))
        u.axpy(-self.alpha[-1], self.v)
        self._pencil.null.remove(u)
        self._next, self._previous, self.v = self._previous, self.v, u
        self.scale = max(self.scale, abs(self.alpha[-1]), *self.beta[-1:])
        self.beta.append(self._normalise())

    def branch(self) -> "Recurrence":
        """Return a copy that goes on from here."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | PETSc.Vec):
                setattr(other, name, value.copy())
        return other


class Estimate(NamedTuple):
    """A Ritz value, and its vector's `coefficients` in the basis. The residuals are absolute."""

    value: float
    residual: float
    ritz_residual: float
    coefficients: np.ndarray


def _eigenvalue(diagonal: np.ndarray, beside: np.ndarray, index: int) -> float:
    return float(eigh_tridiagonal(diagonal, beside, True, "i", (index, index))[0])


def _ritz_value(alpha: np.ndarray, beta: np.ndarray, end: End) -> tuple[float, int] | None:
    """Return the end's estimate and the place of the nearest Ritz value, or None if nothing is on its side.

    Ritz values can lie anywhere in the gap round zero. Harmonic ones approach it from outside (Paige, Parlett
    and van der Vorst, 1995). They are those of the next tridiagonal matrix, if that is made singular.
    """
    last = len(alpha) - 1
    if end in (End.LOWEST, End.HIGHEST):
        index = 0 if end is End.LOWEST else last
        return _eigenvalue(alpha, beta[:-1], index), index
    negative, fill = 0, 0.0
    for diagonal, beside in zip(alpha.tolist(), beta.tolist(), strict=True):
        pivot = (diagonal - fill) or 1e-300
        negative += pivot < 0
        fill = beside**2 / pivot
    index = negative - 1 if end is End.BELOW_ZERO else negative
    if not 0 <= index <= last:
        return None
    if negative in (0, last + 1):
        return _eigenvalue(alpha, beta[:-1], index), index
    return _eigenvalue(np.append(alpha, fill), beta, index + (end is End.ABOVE_ZERO)), index


def _estimate(recurrence: Recurrence, end: End) -> Estimate | None:
    alpha, beta = np.array(recurrence.alpha), np.array(recurrence.beta)
    if not (found := _ritz_value(alpha, beta, end)):
        return None
    value, index = found
    first, last = max(index - _NEIGHBOURS, 0), min(index + _NEIGHBOURS, len(alpha) - 1)
    values, vectors = eigh_tridiagonal(alpha, beta[:-1], select="i", select_range=(first, last))
    residuals = np.vstack([np.diag(values - value), beta[-1] * vectors[-1]])
    _, sizes, combinations = np.linalg.svd(residuals, full_matrices=False)
    plain = float(np.linalg.norm(residuals, axis=0).min())
    return Estimate(value, sizes[-1], plain, vectors @ combinations[-1])


class _Watch:
    """Follows one end. `found` stays once the value stops moving: rounding then makes spurious copies."""

    def __init__(self, end: End, floor: float) -> None:
        self._end = end
        self._floor = floor
        self._values: dict[int, float] = {}
        self.found: Estimate | None = None
        self.is_absent = False
        self._is_lost = False

    @property
    def is_over(self) -> bool:
        return bool(self.found) or self.is_absent or self._is_lost

    def look(self, recurrence: Recurrence) -> None:
        steps, now = len(recurrence.alpha), _estimate(recurrence, self._end)
        self.is_absent = now is None
        if now is None:
            return
        size = max(abs(now.value), self._floor * recurrence.scale)
        self._is_lost = size < _ROUNDING * recurrence.scale
        self._values[steps] = now.value
        moved = abs(now.value - self.found.value) / size if self.found else math.inf
        if moved <= _UNMOVED:
            return
        earlier = self._values.get(
            max((k for k in self._values if k <= _EARLIER * steps), default=0), math.inf
        )
        has_settled = now.residual <= _AIM * size and abs(now.value - earlier) <= _SETTLED * size
        if has_settled or now.ritz_residual <= _AIM * size:
            self.found = now
        elif moved > _SETTLED:
            self.found = None


class Lanczos:
    """One run. With a `floor`, accuracy is relative to that share of the operator's norm, if that is more."""

    def __init__(
        self, pencil: Pencil, ends: Collection[End], floor: float = 0.0, keeps_basis: bool = True
    ) -> None:
        self._pencil = pencil
        self._recurrence = Recurrence(pencil, pencil.random())
        self._watches = {end: _Watch(end, floor) for end in ends}
        self._room = max(_KEPT_VECTORS, int(_KEPT_BYTES / 8 / pencil.size)) if keeps_basis else 0
        self._is_careful = keeps_basis and pencil.size <= _SMALL
        self._basis: list[PETSc.Vec] = []
        self._rest: Recurrence | None = None

    def _step(self) -> None:
        if len(self._basis) < self._room:
            self._basis.append(self._recurrence.v.copy())
        elif self._room and not self._rest:
            self._rest = self._recurrence.branch()
        self._recurrence.step()

    def run(self, max_steps: int, ends: Collection[End] = ()) -> dict[End, Estimate | None]:
        """Go on until these ends have converged, or by default all.

        Return those that exist, in the pencil's own units. One that has not converged is None.
        """
        recurrence, watches = self._recurrence, {end: self._watches[end] for end in ends or self._watches}
        enough = 0
        while (steps := len(recurrence.alpha)) < max_steps and not recurrence.is_exhausted:
            if all(watch.is_over for watch in watches.values()):
                enough = enough or max(_LEAST_STEPS, 2 * steps if self._is_careful else 0)
                if steps >= enough:
                    break
            for _ in range(min(1 + steps // _LEAST_STEPS, max_steps - steps)):
                if not recurrence.is_exhausted:
                    self._step()
            for watch in self._watches.values():
                watch.look(recurrence)
        return {end: watch.found for end, watch in watches.items() if not watch.is_absent}

    def estimate(self, end: End) -> Estimate | None:
        """Return the latest estimate, converged or not."""
        return _estimate(self._recurrence, end)

    def vectors(self, estimates: Sequence[Estimate]) -> list[PETSc.Vec]:
        kept = len(self._basis)
        found = [
            combination(each.coefficients[:kept], self._basis[: len(each.coefficients)]) for each in estimates
        ]
        rest = self._rest and self._rest.branch()
        for step in range(kept, max((len(each.coefficients) for each in estimates), default=0)):
            assert rest
            for vector, each in zip(found, estimates, strict=True):
                if step < len(each.coefficients):
                    vector.axpy(each.coefficients[step], rest.v)
            rest.step()
        return found

    def starts(self, estimates: dict[End, Estimate | None]) -> dict[End, Start | None]:
        """Form the vectors. That ends the run."""
        found = {end: estimate for end, estimate in estimates.items() if estimate}
        vectors = dict(zip(found, self.vectors(list(found.values())), strict=True))
        while self._basis:  # On several ranks, PETSc would otherwise keep them until its next collection.
            self._basis.pop().destroy()
        unit = self._pencil.unit
        return {
            end: Start(vectors[end], unit * found[end].value, "Lanczos") if end in found else None
            for end in estimates
        }
