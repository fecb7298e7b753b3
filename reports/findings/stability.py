"""Whether a pair of spaces is inf-sup stable, as far as its constants on some meshes show."""

import math
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from harness.base.wording import counted
from harness.store.dataset import converged, mesh_label, nu_label
from harness.store.rows import SpectrumRow
from reports.content import Cell, Table, absent, count, figure, if_known, scientific

# Bounds on the p in β ∝ hᵖ between the two finest meshes. An unstable pair usually has p = 1.
_LEVEL, _SETTLING, _FALLING = 0.05, 0.15, 0.4
# A rate is settling if it is at most this share of the one before.
_SLOWER = 0.85
# The report's opening has so many verdicts, and the test's own section has the rest.
IN_THE_OPENING = 8


def split(spectra: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of the inf-sup test, and the others."""
    is_test = spectra.record.map(lambda record: record.case.solver_spec.inf_sup).astype(bool)
    return spectra[is_test], spectra[~is_test]


def spurious_modes(item: SpectrumRow) -> int:
    found = item.record.spectrum
    return (found.nullity or 0) - (found.expected_nullity or 0) if found else 0


def verdict(items: Sequence[SpectrumRow]) -> str:
    """The rows have converged, and differ only in their mesh, which rises."""
    finest = items[-1]
    rates = [math.log(a.inf_sup / b.inf_sup) / math.log(b.mesh / a.mesh) for a, b in pairwise(items)]
    faults = []
    if spoilt := [item for item in items if spurious_modes(item)]:
        where = f" at {mesh_label(spoilt[-1].mesh)}" if spoilt[-1].mesh else ""
        faults.append(f"it has {counted(spurious_modes(spoilt[-1]), 'spurious zero mode')}{where}")
    if rates and rates[-1] >= _FALLING:
        faults.append(f"its constant falls like h^{rates[-1]:.1f}")
    if faults:
        return f"is not stable: {', and '.join(faults)}"
    constant = figure(finest.inf_sup, 3)
    if not rates:
        return f"has the constant {constant} and no spurious zero mode. One mesh cannot show stability"
    is_settling = len(rates) > 1 and rates[-1] <= min(_SETTLING, _SLOWER * rates[-2])
    if rates[-1] <= _LEVEL or is_settling:
        return f"is stable on these meshes: its constant stays near {constant}, with no spurious zero mode"
    return f"is undecided: its constant still falls like h^{rates[-1]:.2f}. Add a finer mesh"


def title(setting: str, series: str, nu: float) -> str:
    return setting + (f", ν = {nu_label(nu)}" if nu else "") + (f", {series}" if series != "inf-sup" else "")


def sentences(tests: pd.DataFrame) -> list[str]:
    if tests.empty:
        return []
    groups = converged(tests).sort_values("mesh").groupby(["setting", "series", "nu"])
    return [f"{title(*key)}: the pair {verdict(list(own.itertuples()))}." for key, own in groups]


def table(tests: pd.DataFrame) -> Table:
    def cells(item: SpectrumRow) -> list[Cell | str]:
        if item.status != "converged":
            return [absent(item.status), "", "", ""]
        numbers = map(count, (item.nullity, spurious_modes(item)))
        return [scientific(item.inf_sup), scientific(item.sigma_max**0.5), *numbers]

    rows = [
        [title(item.setting, item.series, item.nu), if_known(count, item.mesh or None), *cells(item)]
        for item in tests.sort_values(["setting", "series", "nu", "mesh"]).itertuples()
    ]
    header = ["pair", "n", "inf-sup constant", "continuity constant", "zero eigenvalues", "spurious"]
    caption = "The inf-sup test: √σ_min and √σ_max of AᵀTAx = σGx, without its zero eigenvalues"
    return Table("inf-sup", caption, header, rows, 1, True).without_empty_columns()
