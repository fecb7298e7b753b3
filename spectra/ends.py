"""The eigenpair at one end of a real spectrum, from SLEPc. A recurrence of ours may give its start vector."""

import math
from collections.abc import Callable
from typing import NamedTuple

from petsc4py import PETSc
from slepc4py import SLEPc

from spectra.eigenproblem import Search, is_a_krylov_method, method_in_words, solve
from spectra.pencil import AIM, TOLERANCE, Eigenpair, End, Pencil, accepted

Which = SLEPc.EPS.Which
# SLEPc's estimate and the recomputed residual differ a little.
_JUST_ENOUGH = 0.98 * TOLERANCE
_FEW_STEPS = 12
_FAR = 1e300


class Start(NamedTuple):
    """A vector that is close to the eigenvector of `value`, and the method that it is from."""

    vector: PETSc.Vec
    value: float
    method: str


def selecting(end: End, near: float = 0.0) -> Callable[[SLEPc.EPS], None]:
    """Return what makes SLEPc look at this end. One beside zero may be known to lie `near` some value."""

    def select(eps: SLEPc.EPS) -> None:
        if end in (End.LOWEST, End.HIGHEST):
            eps.setWhichEigenpairs(Which.SMALLEST_REAL if end is End.LOWEST else Which.LARGEST_REAL)
            return
        eps.setWhichEigenpairs(Which.TARGET_MAGNITUDE)
        eps.setTarget(near)
        if not near:
            eps.getRG().setType(SLEPc.RG.Type.INTERVAL)
            eps.getRG().setIntervalEndpoints(*((-_FAR, 0) if end is End.BELOW_ZERO else (0, _FAR)), 0, 0)

    return select


def _out_of_the_way(pencil: Pencil, end: End) -> float:
    """Return an eigenvalue for the null space that cannot be taken for this end."""
    if not pencil.null:
        return 0.0
    inside = pencil.checked(pencil.random())
    size = abs(inside.value) * math.hypot(1, inside.residual)
    return {End.BELOW_ZERO: size, End.ABOVE_ZERO: -size}.get(end, inside.value) / pencil.unit


def _searches(pencil: Pencil, end: End, max_steps: int, start: Start | None) -> list[Search]:
    """Return what to try, in turn."""
    if not start:  # The other methods test the residual in another norm, so they may stop too soon.
        factors = [1] if is_a_krylov_method() else [1, 3e-2, 1e-3]
        return [Search(selecting(end), factor * AIM, max_steps) for factor in factors]
    # Among crowded eigenvalues, a larger basis gives a Ritz vector with a larger residual than the start has.
    select = selecting(end, start.value / pencil.unit)
    return [
        Search(select, _JUST_ENOUGH, _FEW_STEPS, basis=2),
        Search(select, _JUST_ENOUGH, 1, basis=1),
        Search(select, AIM, max_steps),
    ]


def eigenpair(pencil: Pencil, end: End, max_steps: int, start: Start | None = None) -> Eigenpair | None:
    """Return a pair that SLEPc has converged to, with its recomputed residual. That may be too large."""
    vector, moved_to, pair = start.vector if start else pencil.random(), _out_of_the_way(pencil, end), None
    words = method_in_words() + (f", started by {start.method}" if start else "")
    for search in _searches(pencil, end, max_steps, start):
        if found := solve(pencil, search, vector, moved_to=moved_to).vectors:
            pair = pencil.checked(found[0])._replace(found_by=words)
            vector = vector if start else found[0]
        if accepted(pair) or not (found or start):
            break
    return pair
