"""The field of values of a real operator M, by how far it reaches in each of several directions θ.

That is the largest eigenvalue of the Hermitian part of exp(−iθ)M (Johnson, 1978).
"""

import math

import numpy as np
from petsc4py import PETSc

from harness.parallel.vectors import Product, filled
from harness.studies.cases import SpectrumCase
from spectra.ends import eigenpair
from spectra.lanczos import Lanczos
from spectra.pencil import End, Pencil

# The field is symmetric about the real axis, so the lowest eigenvalue for θ gives the reach for π − θ.
_ANGLES = np.linspace(0, math.pi / 2, 5)
# The accuracy of the real ends is relative, down to the first share of ‖M‖. The rest needs less.
_FLOORS = (1e-3, 3.0)

Support = list[tuple[float, float]]


def _both_ways(ends: list[tuple[float, float]]) -> Support:
    """`ends` has the lowest and the highest eigenvalue for each of the angles."""
    right = [(angle, high) for angle, (_, high) in zip(_ANGLES, ends, strict=True)]
    left = [(math.pi - angle, -low) for angle, (low, _) in zip(_ANGLES, ends, strict=True)]
    return [(float(angle), float(reach)) for angle, reach in [*right, *left[-2::-1]]]


def dense_support(M: np.ndarray) -> Support:
    turned = (np.exp(-1j * angle) * M for angle in _ANGLES)
    return _both_ways([tuple(np.linalg.eigvalsh((each + each.conj().T) / 2)[[0, -1]]) for each in turned])


def _hermitian_part(pencil: Pencil, transpose: Product, angle: float, shift: float) -> Pencil:
    """Return it plus `shift`, in its real form, which for θ > 0 has twice the size."""
    parts, own = 2 if angle else 1, pencil.like.getLocalSize()[0]
    like = PETSc.Mat().createConstantDiagonal(((parts * own, None),) * 2, 1, comm=pencil.like.comm)
    x, Mx, Mtx = (pencil.vector() for _ in range(3))

    def apply(given: PETSc.Vec, result: PETSc.Vec) -> None:
        values = shift * given.array_r.reshape(parts, own)
        for part in range(parts):
            x.array[:] = given.array_r.reshape(parts, own)[part]
            pencil.outer(x, Mx)
            transpose(x, Mtx)
            values[part] += math.cos(angle) * (Mx.array_r + Mtx.array_r) / 2
            values[parts - 1 - part] += (2 * part - 1) * math.sin(angle) * (Mx.array_r - Mtx.array_r) / 2
        result.array_w[:] = values.ravel()

    null = [filled(like, np.outer(unit, z.array_r).ravel()) for z in pencil.null for unit in np.eye(parts)]
    return Pencil(like, apply, null=null)


def _enclosure(part: Pencil, floor: float, case: SpectrumCase) -> tuple[float, float] | None:
    """Return the two ends, each widened by its residual. Such a bound needs no eigenvectors."""
    ends = (End.LOWEST, End.HIGHEST)
    if case.eigensolver == "slepc":
        pairs = (eigenpair(part, end, case.max_it) for end in ends)
        low, high = (pair and (pair.value, pair.residual * abs(pair.value)) for pair in pairs)
    else:
        estimates = Lanczos(part, ends, floor, keeps_basis=False).run(case.max_it).values()
        low, high = (each and (each.value, each.residual) for each in estimates)
    return (low[0] - low[1], high[0] + high[1]) if low and high else None


def support(pencil: Pencil, transpose: Product, size: float, case: SpectrumCase) -> Support:
    """Return the reaches of `outer`, whose norm is `size`, or none if one did not converge."""
    ends = []
    for angle in _ANGLES:
        shift = size / pencil.unit if angle else 0.0  # It makes the accuracy relative to ‖M‖.
        part = _hermitian_part(pencil, transpose, angle, shift)
        if not (found := _enclosure(part, _FLOORS[bool(angle)], case)):
            return []
        ends.append((pencil.unit * (found[0] - shift), pencil.unit * (found[1] - shift)))
    return _both_ways(ends)
