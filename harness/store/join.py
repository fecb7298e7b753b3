"""Which spectrum describes which solve."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from harness.store.records import Record


def detail(record: Record) -> int:
    """Count how much a spectrum has beyond its two ends."""
    found = record.spectrum
    return sum(map(len, (found.eigenvalues or (), found.density_points or (), found.vectors))) if found else 0


def _norm(record: Record) -> str | None:
    return record.spectrum.norm if record.spectrum else None


def _preference(record: Record) -> tuple[bool, bool, int, int, str]:
    """The timed solver works in the Euclidean norm."""
    return record.status == "converged", not _norm(record), detail(record), record.case.max_it, record.started


def has_a_result(record: Record) -> bool:
    return bool(record.spectrum and (record.status == "converged" or record.spectrum.ritz))


class SpectrumIndex:
    """The spectra among some records. Of those that repeat a case, it keeps the fullest.

    `repeated` has the keys of the spectra that stand for several.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        self._known: dict[str, dict[tuple[object, ...], Record]] = defaultdict(dict)
        self.repeated = set[str]()
        for record in sorted((each for each in records if each.case.is_spectrum), key=_preference):
            same, case = self._known[record.spectrum_id()], record.analysed
            name = case.solver, case.bound_rtol, case.eigensolver, case.eps_text(), _norm(record)
            if same.pop(name, None):
                self.repeated.add(record.key)
            same[name] = record

    def __iter__(self) -> Iterator[Record]:
        return (record for same in self._known.values() for record in same.values())

    def of(self, solve: Record, operator_id: str | None = None) -> list[Record]:
        """Return the spectra of the solve's operator, or of that other one on its system, with the best last.

        They are those under its solver's own name, or else the best under any name.
        """
        same = list(self._known.get(solve.spectrum_id(operator_id), {}).values()) if self._known else []
        same = list(filter(has_a_result, same)) or same
        return [record for record in same if record.case.solver == solve.case.solver] or same[-1:]

    def best_of(self, solve: Record, operator_id: str | None = None) -> Record | None:
        return next(filter(has_a_result, reversed(self.of(solve, operator_id))), None)
