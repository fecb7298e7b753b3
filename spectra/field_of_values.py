"""The field of values of a real operator M, by how far it reaches in each of several directions θ.

That is the largest eigenvalue of the Hermitian part of exp(−iθ)M (Johnson, 1978).
"""

import math
from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from harness.parallel.vectors import Product, filled
from harness.studies.cases import SpectrumCase
from spectra.ends import eigenpair
from spectra.inner_product import EUCLIDEAN, InnerProduct
from spectra.kernel import ImplicitKernel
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


def _hermitian_part(
    pencil: Pencil, transpose: Product, inner: InnerProduct, angle: float, shift: float
) -> Pencil:
    """Return that of WM, plus `shift` W, over W. Its real form has twice the size for θ > 0."""
    parts, own = 2 if angle else 1, pencil.like.getLocalSize()[0]
    like = PETSc.Mat().createConstantDiagonal(((parts * own, None),) * 2, 1, comm=pencil.like.comm)
    x, Wx, Mx, WMx, MtWx = (pencil.vector() for _ in range(5))

    def halves(given: PETSc.Vec) -> Iterator[PETSc.Vec]:
        for half in given.array_r.reshape(parts, own):
            x.array[:] = half
            yield x

    def apply(given: PETSc.Vec, result: PETSc.Vec) -> None:
        values = np.zeros((parts, own))
        for part, half in enumerate(halves(given)):
            inner.W(half, Wx)
            pencil.outer(half, Mx)
            inner.W(Mx, WMx)
            transpose(Wx, MtWx)
            values[part] += shift * Wx.array_r + math.cos(angle) * (WMx.array_r + MtWx.array_r) / 2
            values[parts - 1 - part] += (2 * part - 1) * math.sin(angle) * (WMx.array_r - MtWx.array_r) / 2
        result.array_w[:] = values.ravel()

    def inverse(given: PETSc.Vec, result: PETSc.Vec) -> None:
        for part, half in enumerate(halves(given)):
            inner.inverse(half, Wx)
            result.array.reshape(parts, own)[part] = Wx.array_r

    def null_part(given: PETSc.Vec) -> PETSc.Vec:
        return filled(
            like, np.concatenate([pencil.null.part_of(half).array_r.copy() for half in halves(given)])
        )

    null = ImplicitKernel(parts * pencil.null.dimension, null_part)
    return Pencil(like, apply, PETSc.Vec.copy if inner is EUCLIDEAN else inverse, null=null)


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


def support(
    pencil: Pencil, transpose: Product, inner: InnerProduct, size: float, case: SpectrumCase
) -> Support:
    """Return the reaches of `outer`, whose norm is `size`, or none if one did not converge."""
    ends = []
    for angle in _ANGLES:
        shift = size / pencil.unit if angle else 0.0  # It makes the accuracy relative to ‖M‖.
        part = _hermitian_part(pencil, transpose, inner, angle, shift)
        if not (found := _enclosure(part, _FLOORS[bool(angle)], case)):
            return []
        ends.append((pencil.unit * (found[0] - shift), pencil.unit * (found[1] - shift)))
    return _both_ways(ends)
