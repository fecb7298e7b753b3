"""What a spectrum is of and what it means, in words."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from harness.base.wording import counted, listed
from harness.store.bounds import cg_bound, gmres_bound
from harness.store.records import FAR, Record, Spectrum
from reports.content import figure, power


class Words(NamedTuple):
    """`ends` says what σ_min and σ_max are, `norm` in what the Krylov method's progress is measured, and
    `ratio` what κ is.
    """

    kappa: str
    operator: str
    ends: str
    norm: str
    ratio: str = "Nothing is known of this κ."


_OF_EIGENVALUES = "κ is the ratio of the extreme moduli of the eigenvalues of P⁻¹A."
# `left` stands for `nonsymmetric` with the preconditioner on the left.
_WORDS = {
    "normal": Words(
        "κ_T",
        "G⁻¹AᵀTA",
        "Extreme eigenvalues of AᵀTAx = σGx",
        "the T-norm of the residual",
        "κ_T is the ratio of the extreme eigenvalues of G⁻¹AᵀTA, and so the square of a ratio of "
        "singular values.",
    ),
    "inf_sup": Words(
        "κ_T", "G⁻¹AᵀTA", "Extreme nonzero eigenvalues of AᵀTAx = σGx", "the T-norm of the residual"
    ),
    "definite": Words("κ", "P⁻¹A", "Extreme eigenvalues of P⁻¹A", "the A-norm of the error", _OF_EIGENVALUES),
    "indefinite": Words(
        "κ",
        "P⁻¹A",
        "Least and greatest modulus of an eigenvalue of P⁻¹A",
        "the P⁻¹-norm of the residual",
        _OF_EIGENVALUES,
    ),
    **{
        name: Words(
            "κ",
            M,
            f"Extreme singular values of {M}",
            norm,
            f"κ is the ratio of the extreme singular values of {M}.",
        )
        for name, M, norm in (("nonsymmetric", "AP⁻¹", "‖b − Ax‖₂"), ("left", "P⁻¹A", "‖P⁻¹(b − Ax)‖₂"))
    },
}
# A bound so many times the iterations suggests that a few eigenvalues are outliers.
_PESSIMISTIC = 5


def words_for(operator: str | None) -> Words:
    return _WORDS.get(
        operator or "", Words("κ", "the preconditioned operator", "Ends of the spectrum", "its norm")
    )


def words_of(record: Record) -> Words:
    return words_for("left" if record.spectrum and record.spectrum.side == "left" else record.operator)


def which_kappa(spectra: pd.DataFrame) -> str:
    """Say what each solver's κ is, if the rows have several kinds."""
    known = spectra[spectra.operator != ""]
    kinds = known.series.groupby(known.operator.map(lambda name: words_for(name).ratio)).unique()
    return "".join(f" For {listed(list(names))}, {ratio}" for ratio, names in kinds.items() if len(kinds) > 1)


def plane_title(spectra: Iterable[Spectrum]) -> str:
    names = sorted(
        {words_for("left" if each.side == "left" else "nonsymmetric").operator for each in spectra}
    )
    return f"{' or '.join(names)} in the complex plane"


def kappa_symbol(operators: Iterable[str | None]) -> str:
    return "κ_T" if set(operators) in ({"normal"}, {"inf_sup"}, {"normal", "inf_sup"}) else "κ"


def _span(low: float, high: float) -> str:
    return f"[{figure(low, 3)}, {figure(high, 3)}]"


def _real(found: Spectrum, words: Words) -> str:
    assert found.sigma_min and found.sigma_max and found.kappa
    ends = found.intervals or (found.sigma_min, found.sigma_max)
    spans = (
        _span(a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if a is not None and b is not None
    )
    said = f"the eigenvalues of {words.operator} lie in {' and '.join(spans)}, "
    said += f"so {words.kappa} is {figure(found.kappa, 3)}."
    if not (outliers := found.outliers()):
        return said
    if not (count := outliers[0]):
        return f"{said} None of the lowest eigenvalues lies far below the next."
    subject = "One eigenvalue lies" if count == 1 else f"{count} eigenvalues lie"
    return (
        f"{said} {subject} far below the rest, by a factor of at least {FAR}. Without "
        f"{'it' if count == 1 else 'them'}, {words.kappa} is {figure(outliers[1], 3)}."
    )


def _complex(found: Spectrum, words: Words) -> str:
    moduli = [math.hypot(*value) for value in found.ritz]
    ends = (
        figure(end) if end else "a value that did not converge" for end in (found.sigma_min, found.sigma_max)
    )
    said = (
        f"the Ritz values of {words.operator} have moduli from {figure(min(moduli))} to "
        f"{figure(max(moduli))}, and its singular values run from {' to '.join(ends)}."
    )
    if not found.whole:
        said += " Those are on a Krylov space only, so the true range is wider."
    if found.field_left is None:
        return said
    if found.field_left <= 0 <= found.support[0][1]:
        return (
            f"{said} Its field of values has real parts down to {figure(found.field_left)}, so no bound "
            "follows, and restarted GMRES may stall."
        )
    side = (
        f"above {figure(found.field_left)}"
        if found.field_left > 0
        else f"below {figure(found.support[0][1])}"
    )
    if not found.whole:
        return f"{said} In that space, its field of values has real parts {side}. That proves no bound."
    return f"{said} Its field of values has real parts {side}, so GMRES converges with any restart."


def bound_of(record: Record) -> int | None:
    """Return the stored bound. A record of format 6 or earlier has none, so its bound is worked out."""
    found = record.spectrum
    if not found or found.method:
        return found.bound_iterations if found else None
    if record.operator == "normal":
        return (
            None
            if record.case.solver_spec.method == "minres"
            else cg_bound(found, record.analysed.bound_rtol)
        )
    return gmres_bound(found.model_copy(update={"restart": 1}), record.analysed.bound_rtol)


def meaning(name: str, record: Record) -> str:
    """Describe a spectrum that converged, or that has a field of values."""
    found, words = record.spectrum, words_of(record)
    assert found
    said = f"For {name}, {_complex(found, words) if found.ritz else _real(found, words)}"
    if found.nullity:
        said += f" That leaves out {counted(found.nullity, 'zero eigenvalue')}."
    if found.norm:
        said += (
            f" All this is in the inner product of the Riesz map of {found.norm}. It holds for GMRES in that "
            "inner product, and not for the timed solver, which is Euclidean."
        )
    if not (bound := bound_of(record)):
        return said
    norm, method = ("that norm of the residual", "such a GMRES") if found.norm else (words.norm, "the method")
    said += (
        f" To reduce {norm} by {power(record.analysed.bound_rtol)}, {method} needs at most "
        f"{counted(bound, 'iteration')} in exact arithmetic"
    )
    if (observed := found.observed_iterations) is None:
        return f"{said}."
    said += f", and it took {observed}."
    if bound > _PESSIMISTIC * observed and record.operator == "definite" and not found.eigenvalues:
        said += " To see whether a few outlying eigenvalues explain the gap, run `spectra --extremes 10`."
    return said
