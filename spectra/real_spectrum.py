"""What the analyses of real spectra share: the ends, and the extremes, density and vectors of a case."""

from collections.abc import Collection, Sequence

import numpy as np

from harness.store.records import Spectrum
from harness.studies.cases import SpectrumCase
from harness.studies.solver_specs import MAX_DENSE_UNKNOWNS
from spectra.dense import TINY, WholeSpectrum
from spectra.density import estimate_density, exact_density
from spectra.finding import Finding
from spectra.krylov_schur import real_end
from spectra.lanczos import End, Lanczos
from spectra.pencil import Eigenpair, Pencil, accepted

Ends = dict[End, Eigenpair | None]
BOTH_ENDS = (End.LOWEST, End.HIGHEST)


def is_dense(size: int, case: SpectrumCase) -> bool:
    """Say whether to form the operator."""
    return case.full or size < TINY or size <= min(10 * (case.extremes or 0), MAX_DENSE_UNKNOWNS)


def _dense_ends(whole: WholeSpectrum, wanted: Collection[End]) -> Ends:
    size, gap = len(whole.values), int((whole.values < 0).sum())
    places = {End.LOWEST: 0, End.BELOW_ZERO: gap - 1, End.ABOVE_ZERO: gap, End.HIGHEST: size - 1}
    return {end: accepted(whole.pair(places[end])) for end in wanted if 0 <= places[end] < size}


class RealSpectrum:
    """The spectrum of a pencil, as far as a case asks for it."""

    def __init__(self, pencil: Pencil, case: SpectrumCase) -> None:
        self.pencil = pencil
        self._case = case
        self.whole = WholeSpectrum(pencil, case.extremes or 1) if is_dense(pencil.size, case) else None

    def ends(self, wanted: Collection[End], run: Lanczos | None = None) -> Ends:
        """Return the checked ends that exist, with None for one that did not converge. A `run` goes on."""
        if self.whole:
            return _dense_ends(self.whole, wanted)
        run = run or Lanczos(self.pencil, wanted)
        estimates = run.run(self._case.max_it, wanted)
        found = run.checked(estimates)
        for end, pair in found.items():
            if pair and not accepted(pair) and end in BOTH_ENDS:  # The basis has lost its orthogonality.
                other = run.ritz_value(End.LOWEST if end is End.HIGHEST else End.HIGHEST)
                again = real_end(self.pencil, 1, end is End.HIGHEST, other, self._case.max_it)
                found[end] = next(iter(again), None)
        return {end: accepted(pair) for end, pair in found.items()}

    def roughly_highest(self) -> Eigenpair | None:
        """Return the highest eigenpair, even if rounding keeps its residual large."""
        if self.whole:
            return self.whole.pair(-1)
        run = Lanczos(self.pencil, [End.HIGHEST])
        return run.checked(run.run(self._case.max_it))[End.HIGHEST]

    def extremes(self, end: End, other_end: float) -> list[Eigenpair]:
        """Return the case's number of eigenpairs at one end, in rising order, or none if they failed."""
        count = self._case.extremes
        assert count
        if not self.whole:
            found = real_end(self.pencil, count, end is End.HIGHEST, other_end, self._case.max_it)
        else:
            places = range(len(self.whole.values))
            found = list(map(self.whole.pair, places[-count:] if end is End.HIGHEST else places[:count]))
        return found if all(map(accepted, found)) else []

    def finding(
        self, lowest: Eigenpair, highest: Eigenpair, low_end: Sequence[Eigenpair] | None = None
    ) -> Finding:
        """Return what a spectrum with these ends is asked for.

        The eigenpairs at its `low_end` may be known.
        """
        case, low, high, failure = self._case, [lowest], [highest], ""
        spectrum = Spectrum(sigma_min=None, sigma_max=None)
        if case.extremes:
            both = (
                self.extremes(End.LOWEST, highest.value) if low_end is None else list(low_end),
                self.extremes(End.HIGHEST, lowest.value),
            )
            if all(both):
                low, high = both
                pairs = [*low, *high[max(0, len(low) + len(high) - self.pencil.size) :]]
                spectrum.eigenvalues = [pair.value for pair in pairs]
                spectrum.eigenvalue_residuals = [pair.residual for pair in pairs]
                spectrum.extremes = case.extremes if len(pairs) < self.pencil.size else None
            else:
                failure = (
                    f"the {case.extremes} eigenvalues at each end did not converge: raise the limit on steps"
                )
        if self.whole and case.full:
            spectrum.eigenvalues = self.whole.values.tolist()
            spectrum.eigenvalue_residuals = spectrum.extremes = None
        finding = Finding(spectrum, failure)
        finding.set_ends(low[0], high[-1])
        if case.density and self.whole:
            finding.set_density(exact_density(np.clip(self.whole.values, low[0].value, high[-1].value)))
        elif case.density:
            finding.set_density(estimate_density(self.pencil, low[0].value, high[-1].value))
        for name, end in (("lowest", low), ("highest", high[::-1])):
            for number, pair in enumerate(end, 1):
                self.keep(finding, f"{name}_{number}", pair)
        return finding

    def keep(self, finding: Finding, name: str, pair: Eigenpair) -> None:
        if self._case.save_vectors and pair.vector:
            finding.keep(name, pair.value, self.pencil.as_error(pair.vector))
