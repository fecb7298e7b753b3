"""What an analysis returns."""

import math
from dataclasses import dataclass, field

from petsc4py import PETSc

from harness.store.records import Spectrum
from spectra.density import Density
from spectra.pencil import Eigenpair


@dataclass
class Finding:
    """`failure` says what is missing and why. `vectors` are to be saved, and `remark` qualifies a success."""

    spectrum: Spectrum = field(default_factory=lambda: Spectrum(sigma_min=None, sigma_max=None))
    failure: str = ""
    remark: str = ""
    vectors: dict[str, PETSc.Vec] = field(default_factory=dict)

    def set_ends(self, least: Eigenpair | None, greatest: Eigenpair | None) -> None:
        """Take σ_min and σ_max from the moduli of these eigenvalues."""
        spectrum = self.spectrum
        spectrum.sigma_min = abs(least.value) if least else None
        spectrum.sigma_max = abs(greatest.value) if greatest else None
        spectrum.residual_min = least.residual if least else None
        spectrum.residual_max = greatest.residual if greatest else None
        methods = dict.fromkeys(pair.found_by for pair in (least, greatest) if pair)
        spectrum.eigensolver_used = "; ".join(methods) or None

    def set_density(self, density: Density) -> None:
        self.spectrum.density_points = density.points.tolist()
        self.spectrum.density_cumulative = density.cumulative.tolist()
        self.spectrum.density_error = density.error

    def keep(self, name: str, value: complex, vector: PETSc.Vec) -> None:
        """Keep a vector, scaled so that its entry of greatest modulus is 1."""
        peak = max(vector.max()[1], vector.min()[1], key=abs)
        if peak and math.isfinite(peak):
            self.vectors[name] = vector / peak
            self.spectrum.vectors[name] = (value.real, value.imag)


def unconverged(least: Eigenpair | None, greatest: Eigenpair | None, why: str = "") -> Finding:
    missing = " and ".join(name for name, pair in (("σ_min", least), ("σ_max", greatest)) if not pair)
    finding = Finding(failure=why or f"{missing} did not converge: too few steps, or κ is above about 1e12")
    finding.set_ends(least, greatest)
    return finding
