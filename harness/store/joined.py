"""Solves and spectra as one list of rows, in which a solve has the columns of its spectrum too."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from harness.store.dataset import preference
from harness.store.records import Record
from harness.store.results import RANKING_COLUMNS, VERSION, result_rows
from harness.store.rows import COLUMNS, Row
from harness.studies.cases import Kind

PREFIX = "spectrum_"
_OF_SOLVES = [*COLUMNS["solves"], *RANKING_COLUMNS, VERSION]
# They say which case a row is. A spectrum without a solve has its own under these names too.
_OF_THE_CASE = {
    *("problem", "solver", "mesh", "nu", "ranks", "dofs", "delta", "streamline", "riesz", "params", "stack"),
    VERSION,
}


class Joined(NamedTuple):
    """A spectrum `is_repeated` if it was computed more than once, and this is the fullest."""

    values: Row
    solve: Record | None
    spectrum: Record | None
    is_repeated: bool = False

    @property
    def record(self) -> Record:
        """Return the solve, or else the spectrum."""
        return next(filter(None, (self.solve, self.spectrum)))


def joined_columns(parameters: Iterable[str]) -> list[str]:
    """A problem's parameter has the prefix `param_` if its name is taken."""
    fixed = [*_OF_SOLVES, *(PREFIX * (name in _OF_SOLVES) + name for name in COLUMNS["spectra"])]
    return [*fixed, *("param_" * (name in fixed) + name for name in sorted(set(parameters)))]


def is_of_spectra(column: str) -> bool:
    return column not in _OF_SOLVES and column.removeprefix(PREFIX) in COLUMNS["spectra"]


def is_of_solves(column: str) -> bool:
    return column in _OF_SOLVES and column not in COLUMNS["spectra"] and column not in _OF_THE_CASE


def _with_rows(records: Sequence[Record], kind: Kind) -> list[tuple[Record, Row]]:
    own = [record for record in records if record.case.kind == kind]
    return list(zip(own, result_rows(records, kind)[1], strict=True))


def _as_spectrum(record: Record) -> Record:
    """Those that `explain --measure` found are stored as a kind of their own."""
    if record.case.kind != "gmres":
        return record
    return record.model_copy(update={"case": record.case.model_copy(update={"kind": "spectra"})})


def joined(records: Sequence[Record]) -> list[Joined]:
    found = _with_rows(list(map(_as_spectrum, records)), "spectra")
    spectra: dict[str, dict[tuple[str, float], tuple[Record, Row]]] = {}
    repeated = set[str]()
    for record, row in sorted(found, key=lambda pair: preference(pair[0])):
        known, name = (
            spectra.setdefault(record.spectrum_id(), {}),
            (record.case.solver, record.case.bound_rtol),
        )
        repeated |= {record.key} if name in known else set()
        known[name] = record, row
    fixed = set(joined_columns(()))

    def row_of(solve: Record | None, own: Row, spectrum: Record | None, other: Row) -> Joined:
        values = {name: own[name] for name in _OF_SOLVES if name in own}
        values |= {PREFIX * (name in _OF_SOLVES) + name: other.get(name) for name in COLUMNS["spectra"]}
        parameters = next(filter(None, (solve, spectrum))).case.problem_spec.parameters
        values |= {"param_" * (name in fixed) + name: value for name, value in parameters.items()}
        return Joined(values, solve, spectrum, bool(spectrum and spectrum.key in repeated))

    rows, used = [], set()
    for solve, own in _with_rows(records, "solves"):
        same = list(spectra.get(solve.spectrum_id(), {}).values()) if spectra else []
        matches = [pair for pair in same if pair[0].case.solver == solve.case.solver] or same[-1:]
        rows += [row_of(solve, own, *pair) for pair in matches] or [row_of(solve, own, None, {})]
        used |= {record.key for record, _ in matches if record.case.solver == solve.case.solver}
    kept = [pair for own in spectra.values() for pair in own.values()]
    for record, row in kept:
        if record.key not in used:
            rows.append(row_of(None, row | {"solver": record.case.solver}, record, row))
    return rows
