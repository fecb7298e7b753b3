"""Solves and spectra as one list of rows, in which a solve has the columns of its spectrum too."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from harness.store.columns import NAMES, Values
from harness.store.join import SpectrumIndex
from harness.store.records import Record
from harness.store.results import in_view, result_rows
from harness.studies.cases import Kind

PREFIX = "spectrum_"
_OF_SOLVES = NAMES["solves"]
_OF_SPECTRA = [name for name in NAMES["spectra"] if name != "version"]
# They say which case a row is. A spectrum without a solve has its own under these names too.
_OF_THE_CASE = {
    *("problem", "solver", "mesh", "nu", "ranks", "dofs", "delta", "streamline", "riesz", "params", "stack"),
    *("riesz_form", "surrogate_form", "riesz_used", "g_used", "version"),
}


class Joined(NamedTuple):
    """A spectrum `is_repeated` if it was computed more than once, and this is the fullest."""

    values: Values
    solve: Record | None
    spectrum: Record | None
    is_repeated: bool = False

    @property
    def record(self) -> Record:
        """Return the solve, or else the spectrum."""
        return next(filter(None, (self.solve, self.spectrum)))


def joined_columns(parameters: Iterable[str]) -> list[str]:
    """A problem's parameter has the prefix `param_` if its name is taken."""
    fixed = [*_OF_SOLVES, *(PREFIX * (name in _OF_SOLVES) + name for name in _OF_SPECTRA)]
    return [*fixed, *("param_" * (name in fixed) + name for name in sorted(set(parameters)))]


def is_of_spectra(column: str) -> bool:
    return column not in _OF_SOLVES and column.removeprefix(PREFIX) in _OF_SPECTRA


def is_of_solves(column: str) -> bool:
    return column in _OF_SOLVES and column not in _OF_SPECTRA and column not in _OF_THE_CASE


def _rows(records: Sequence[Record], kind: Kind) -> dict[int, Values]:
    """Return the columns of the records of a kind, by each one's `id`."""
    return dict(zip(map(id, in_view(records, kind)), result_rows(records, kind)[1], strict=True))


def joined(records: Sequence[Record]) -> list[Joined]:
    index, fixed = SpectrumIndex(records), set(joined_columns(()))
    of_solves, of_spectra = _rows(records, "solves"), _rows(records, "spectra")

    def row_of(solve: Record | None, spectrum: Record | None) -> Joined:
        record, other = next(filter(None, (solve, spectrum))), of_spectra.get(id(spectrum), {})
        own = of_solves[id(solve)] if solve else other | {"solver": record.case.solver}
        values = {name: own[name] for name in _OF_SOLVES if name in own}
        values |= {PREFIX * (name in _OF_SOLVES) + name: other.get(name) for name in _OF_SPECTRA}
        parameters = record.case.named_values()
        values |= {"param_" * (name in fixed) + name: value for name, value in parameters.items()}
        return Joined(values, solve, spectrum, bool(spectrum and spectrum.key in index.repeated))

    rows = [
        row_of(solve, spectrum)
        for solve in in_view(records, "solves")
        for spectrum in index.of(solve) or (None,)
    ]
    shown = {
        id(row.spectrum)
        for row in rows
        if row.spectrum and row.spectrum.case.solver == row.record.case.solver
    }
    return rows + [row_of(None, spectrum) for spectrum in index if id(spectrum) not in shown]
