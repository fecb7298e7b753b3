"""How κ grows with the mesh and with each parameter, and whether the preconditioner is robust in it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness.base.wording import listed
from harness.store.dataset import converged
from harness.store.rows import SpectrumRow
from harness.studies.cases import parameters_label
from reports.content import Cell, Table, digits
from reports.text.typesetting import numeral

MESH, NU = "n", "ν"
# A preconditioner is robust if κ grows no faster than this power, and by no more than this factor in all.
_EXPONENT, _FACTOR = 0.25, 3
# κ has levelled off if it grows no faster than this power between the last two values.
_LEVEL = 0.1


def exponent(x: Sequence[float], y: Sequence[float]) -> float:
    """Fit y ∝ xᵖ by least squares on the logarithms."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


class Growth(NamedTuple):
    """One solver's κ against one `variable`, with the others `fixed`. The `values` rise."""

    variable: str
    fixed: str
    values: list[float]
    kappas: list[float]

    @property
    def exponent(self) -> float | None:
        return exponent(self.values, self.kappas) if self.values[0] > 0 else None

    @property
    def factor(self) -> float:
        return max(self.kappas) / min(self.kappas)

    @property
    def verdict(self) -> str:
        p = self.exponent or 0.0
        if (abs(p) <= _EXPONENT and self.factor <= _FACTOR) or (self.variable == MESH and p < 0):
            return "robust"
        worst = slice(-2, None) if p > 0 else slice(2)
        is_level = (
            p
            and len(self.values) > 2
            and exponent(self.values[worst], self.kappas[worst]) * np.sign(p) <= _LEVEL
        )
        return "levels off" if is_level else "not robust"


def _variables(item: SpectrumRow) -> dict[str, Any]:
    own = {MESH: item.mesh, NU: item.nu}
    return {
        **{name: value for name, value in own.items() if value},
        **item.record.case.problem_spec.parameters,
    }


def _slices(items: Sequence[SpectrumRow], variable: str) -> Iterator[Growth]:
    found: dict[str, dict[float, float]] = defaultdict(dict)
    for item in items:
        others = _variables(item)
        if isinstance(value := others.pop(variable, None), Real):
            found[", ".join(parameters_label(others))][float(value)] = item.kappa
    for fixed, own in found.items():
        if len(own) > 1:
            yield Growth(variable, fixed, sorted(own), [own[value] for value in sorted(own)])


def worst_growths(spectra: pd.DataFrame) -> dict[tuple[str, str], list[Growth]]:
    """Return, by problem and solver, the slice along each variable on which κ is least robust."""
    groups: dict[tuple[str, str], list[SpectrumRow]] = defaultdict(list)
    for item in converged(spectra).dropna(subset="kappa").itertuples():
        groups[item.setting_key.without_parameters().label(), item.series].append(item)
    order = ["robust", "levels off", "not robust"]
    found = {
        key: [
            max(slices, key=lambda each: (order.index(each.verdict), each.factor))
            for variable in dict.fromkeys(name for item in items for name in _variables(item))
            if variable != "step" and (slices := list(_slices(items, variable)))
        ]
        for key, items in groups.items()
    }
    return {key: growths for key, growths in found.items() if growths}


def _name(growth: Growth) -> str:
    return "the mesh" if growth.variable == MESH else growth.variable


def sentence(setting: str, series: str, growths: Sequence[Growth]) -> str:
    said = []
    if robust := [_name(each) for each in growths if each.verdict == "robust"]:
        said.append(f"is robust in {listed(robust)}")
    for each in growths:
        if each.verdict == "levels off":
            said.append(f"has a κ that levels off in {_name(each)}")
        elif each.verdict == "not robust":
            fit = f" (κ ∝ {each.variable}^{each.exponent:z.2f})" if each.exponent else ""
            said.append(f"is not robust in {_name(each)}{fit}")
    return f"On {setting}, {series} {listed(said)}."


def table(growths: dict[tuple[str, str], list[Growth]]) -> Table:
    def signed(value: float | None) -> Cell | str:
        return "" if value is None else Cell(numeral(f"{value:z.2f}"), value)

    rows = [
        [
            *key,
            f"{each.variable} = {each.values[0]:g} to {each.values[-1]:g}",
            signed(each.exponent),
            digits(each.factor),
            each.verdict,
            each.fixed,
        ]
        for key, own in growths.items()
        for each in own
    ]
    caption = (
        "The exponent p in κ ∝ xᵖ for each variable x, and the largest κ divided by the smallest, where the "
        f"other variables are at their worst. Robust means that |p| ≤ {_EXPONENT} and that the factor is at "
        f"most {_FACTOR}, or that κ falls as the mesh is refined. This holds only for the range that was "
        "measured."
    )
    header = ["setting", "solver", "x", "p", "factor", "verdict", "at"]
    return Table("kappa-growth", caption, header, rows, 3, True, notes=2).without_empty_columns(["at"])
