"""What the analyses of real spectra share: the ends, and the extremes, density and vectors of a case."""

from collections.abc import Collection, Sequence

import numpy as np

from harness.store.records import Spectrum
from harness.studies.cases import SpectrumCase
from harness.studies.solver_specs import MAX_DENSE_UNKNOWNS
from spectra.dense import TINY, WholeSpectrum
from spectra.density import estimate_density, exact_density
from spectra.ends import eigenpair
from spectra.extremes import real_end
from spectra.finding import Finding
from spectra.lanczos import Lanczos
from spectra.pencil import Eigenpair, End, Pencil, accepted

Ends = dict[End, Eigenpair | None]
BOTH_ENDS = (End.LOWEST, End.HIGHEST)


def is_dense(size: int, case: SpectrumCase) -> bool:
    """Say whether to form the operator."""
    return case.full or size < TINY or size <= min(10 * (case.extremes or 0), MAX_DENSE_UNKNOWNS)


def _dense_ends(whole: WholeSpectrum, wanted: Collection[End]) -> Ends:
    size, gap = len(whole.values), int((whole.values < 0).sum())
    places = {End.LOWEST: 0, End.BELOW_ZERO: gap - 1, End.ABOVE_ZERO: gap, End.HIGHEST: size - 1}
    return {end: whole.pair(places[end]) for end in wanted if 0 <= places[end] < size}


def _by_slepc_alone(pencil: Pencil, wanted: Collection[End], max_steps: int) -> Ends:
    """The outer ends show which of the others exist, so they must be wanted too."""
    ends = {end: eigenpair(pencil, end, max_steps) for end in BOTH_ENDS if end in wanted}
    if End.BELOW_ZERO not in wanted:
        return ends
    lowest, highest = ends[End.LOWEST], ends[End.HIGHEST]
    if lowest and lowest.value > 0:
        return ends | {End.ABOVE_ZERO: lowest}
    if highest and highest.value < 0:
        return ends | {End.BELOW_ZERO: highest}
    return ends | {end: eigenpair(pencil, end, max_steps) for end in (End.BELOW_ZERO, End.ABOVE_ZERO)}


class RealSpectrum:
    """The spectrum of a pencil, as far as a case asks for it."""

    def __init__(self, pencil: Pencil, case: SpectrumCase) -> None:
        self.pencil = pencil
        self._case = case
        self.whole = WholeSpectrum(pencil, case.extremes or 1) if is_dense(pencil.size, case) else None

    def ends(self, wanted: Collection[End], run: Lanczos | None = None, max_steps: int | None = None) -> Ends:
        """Return the checked ends that exist, with None for one that did not converge. A `run` goes on."""
        return {end: accepted(pair) for end, pair in self.rough_ends(wanted, run, max_steps).items()}

    def rough_ends(
        self, wanted: Collection[End], run: Lanczos | None = None, max_steps: int | None = None
    ) -> Ends:
        """Return them even if rounding keeps their recomputed residuals large."""
        pencil, limit = self.pencil, max_steps or self._case.max_it
        if self.whole:
            return _dense_ends(self.whole, wanted)
        if self._case.eigensolver == "slepc":
            return _by_slepc_alone(pencil, wanted, limit)
        run = run or Lanczos(pencil, wanted)
        starts = run.starts(run.run(limit, wanted))
        return {end: start and eigenpair(pencil, end, limit, start) for end, start in starts.items()}

    def extremes(self, end: End, other_end: float) -> list[Eigenpair]:
        """Return the case's number of eigenpairs at one end, in rising order, or none if they failed."""
        count = self._case.extremes
        assert count
        if not self.whole:
            found = real_end(self.pencil, count, end, other_end, self._case.max_it)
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
