"""The rows that a requested table or figure is made of, with the names of their columns and values."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from harness.base.errors import InputError, choose, suggestion
from harness.base.wording import counted, listed
from harness.store.columns import COLUMNS
from harness.store.records import Record
from harness.store.versions import Version, left_out, versions
from harness.studies.exhibits import Exhibit
from reports.requested.cell_templates import UNKNOWN, with_value
from reports.requested.joined_rows import PREFIX, Joined, is_of_solves, is_of_spectra, joined, joined_columns
from reports.text import typesetting
from reports.text.escaping import Typeset

Key = tuple[Any, ...]
# What may tell two records apart, after the problem's own parameters. The later ones follow from the earlier.
_FIRST = ("problem", "solver", "mesh", "nu", "ranks")
_THEN = (
    *("delta", "streamline", "riesz", "rtol", "atol", "bound_rtol", "eigensolver", "eps_options", "norm"),
    *("stack", "machine", "nodes", "max_it"),
)
_LAST = ("version", "user_commit", "commit", "solver_id", "problem_id", "code_id", "repeat", "key", "started")
COMMITS = ("commit", "user_commit")
_OF_A_VERSION = ("version", *COMMITS, "solver_id", "problem_id", "key")
_MEANINGS = {
    "solver_id": "The solver's options or code were edited between the runs.",
    "problem_id": "The problem was edited between the runs.",
}
_ABOUT_A_FAILURE = ("status", "message", "notes", "key", "started", "inaccurate", "rtol", "atol", "max_it")


class NothingSelectedError(InputError):
    """No record has what a table or a figure asks for."""


def _is_a_commit(value: Any) -> bool:
    """As in git, its first digits may stand for it."""
    return isinstance(value, str) and bool(re.fullmatch(r"[0-9a-f]{40}(-dirty)?", value))


def _matches(value: Any, wanted: str) -> bool:
    if value is None or isinstance(value, bool):
        return wanted.casefold() in (str(value).casefold(), "" if value is None else str(int(value)))
    if _is_a_commit(value):
        return value == wanted or (len(wanted) >= 4 and value.startswith(wanted.lower()))
    with suppress(TypeError, ValueError):
        return math.isclose(float(value), float(wanted), rel_tol=1e-9)
    return str(value).casefold() == wanted.casefold()


def _spelled(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _some(values: Iterable[Any], most: int = 8) -> str:
    texts = list(dict.fromkeys(map(_spelled, values)))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def failure(row: Joined, column: str) -> str | None:
    """Return the status for which a row has no value to show in a measured column."""
    if column.removeprefix(PREFIX) in _ABOUT_A_FAILURE:
        return None
    if is_of_solves(column) and row.solve:
        status = "inaccurate" if row.values["inaccurate"] else row.solve.status
        return None if status == "converged" else status
    if is_of_spectra(column) and row.spectrum and row.values[column] is None:
        return None if row.spectrum.status == "converged" else row.spectrum.status
    return None


class Columns:
    """The columns that some records or cases have, given the names of their problems' `parameters`."""

    def __init__(self, parameters: Iterable[str]) -> None:
        self._known = joined_columns(parameters)
        self.parameters = self._known[len(joined_columns(())) :]

    def __call__(self, name: str) -> str:
        name = name.strip().replace("-", "_")
        bare = name.casefold().removeprefix(PREFIX)
        return bare if bare in self._known and is_of_spectra(bare) else choose("column", name, self._known)


class Selection:
    """The rows that meet an exhibit's conditions, and that have something for the columns that it `shows`.

    They are of the newest versions, unless a condition or one of the `axes` tells versions apart. What its
    author should know is added to `notices`.
    """

    def __init__(
        self,
        records: Sequence[Record],
        spec: Exhibit,
        column: Columns,
        shows: Sequence[str],
        axes: Sequence[str],
    ) -> None:
        self._column = column
        self._where = {column(name): values for name, values in spec.where.items()}
        self._names = {old.casefold(): new for old, new in spec.names.items()}
        self.notices: list[str] = []
        self._known_numbers: dict[str, set[float]] = {}
        rows = joined(records)
        found = versions(records)
        self._versions = {(each.key, each.started): found[id(each)] for each in records}
        self._of_solves, self._of_spectra = any(map(is_of_solves, shows)), any(map(is_of_spectra, shows))
        if self._of_solves or self._of_spectra:
            rows = [
                row for row in rows if (self._of_solves and row.solve) or (self._of_spectra and row.spectrum)
            ]
        if not rows:
            raise NothingSelectedError(f"there is no {'solve' if self._of_solves else 'spectrum'} to show")
        for name, wanted in self._where.items():
            known = [row.values.get(name) for row in rows]
            rows = [row for row in rows if any(_matches(row.values.get(name), each) for each in wanted)]
            if lacking := [each for each in wanted if not any(_matches(value, each) for value in known)]:
                words = {value for value in known if isinstance(value, str)}
                hint = suggestion(lacking[0], words) if words else f"It takes the values {_some(known)}."
                self.notices.append(f"no record that is left has {name}={lacking[0]}. {hint}")
            if not rows:
                raise NothingSelectedError(self.notices[-1])
        if not {name.removeprefix(PREFIX) for name in (*self._where, *axes)} & set(_OF_A_VERSION):
            rows = self._newest(rows)
        self.rows = rows
        repeats = {id(row.spectrum) for row in rows if row.is_repeated}
        if repeats and self._of_spectra:
            self.notices.append(
                f"the spectrum of {counted(len(repeats), 'case')} was computed again. The fullest is used."
            )
        if self._of_spectra and (lone := sum(not row.spectrum for row in rows)):
            self.notices.append(
                f"no spectrum was computed for {counted(lone, 'solve')}. A spectrum is joined to a solve of "
                "the same system, solver, number of ranks and code."
            )

    def version(self, row: Joined) -> Version:
        return self._versions[row.record.key, row.record.started]

    def _newest(self, rows: list[Joined]) -> list[Joined]:
        if said := left_out([row.record for row in rows if not self.version(row).is_newest]):
            self.notices.append(said)
        if not (kept := [row for row in rows if self.version(row).is_newest]):
            raise NothingSelectedError(f"nothing is left to show, because {said}")
        return kept

    def _value(self, row: Joined, column: str) -> Any:
        if isinstance(value := row.values.get(column), list | dict):
            raise InputError(
                f"the column {column} holds a list, so it cannot label a row, a column or a curve"
            )
        return value

    def values(self, column: str) -> list[Any]:
        """Return a column's values in the order of its condition. Otherwise numbers rise, but ν falls.

        The commits that asv has measured come oldest first.
        """
        origins = (each.provenance for row in self.rows for each in (row.solve, row.spectrum) if each)
        commits = {each.user_commit or each.commit: each.tracked.place for each in origins if each.tracked}

        def place(value: Any) -> tuple[Any, ...]:
            wanted = self._where.get(column, [])
            asked = next((place for place, each in enumerate(wanted) if _matches(value, each)), 0)
            if value in commits:
                return asked, 0, commits[value]
            with suppress(TypeError, ValueError):
                return asked, 0, -float(value) if column == "nu" else float(value)
            return asked, 1, str(value)

        return sorted({self._value(row, column) for row in self.rows}, key=place)

    def by(self, columns: Sequence[str], place: str, remedy: str) -> dict[Key, Joined]:
        """Return the one row for each combination of these columns. Several in one `place` are refused."""
        groups: dict[Key, dict[object, Joined]] = {}
        for row in self.rows:
            is_spectrum = self._of_spectra and not self._of_solves  # Several solves may share one.
            same = id(row.spectrum) if is_spectrum else id(row) if self._of_spectra else id(row.solve or row)
            groups.setdefault(tuple(self._value(row, name) for name in columns), {}).setdefault(same, row)
        if crowded := [list(own.values()) for own in groups.values() if len(own) > 1]:
            raise InputError(
                f"{len(crowded[0])} records fall into one {place}. {self._apart(crowded, remedy)}"
            )
        return {key: next(iter(own.values())) for key, own in groups.items()}

    def _apart(self, groups: list[list[Joined]], remedy: str) -> str:
        """Name the columns that tell the rows of each group apart."""
        names, first = [], ""
        later = [name for own in _LAST for name in (own, PREFIX + own)]
        for name in (*_FIRST, *self._column.parameters, *_THEN, *later):
            parts: dict[Key, list[Joined]] = {}
            for number, group in enumerate(groups):
                for row in group:
                    parts.setdefault((number, row.values.get(name)), []).append(row)
            if len(parts) > len(groups):
                names.append(name)
                first = first or _some(value for _, value in parts)
                groups = [own for own in parts.values() if len(own) > 1]
        which = f"The column {names[0]} tells" if len(names) == 1 else f"The columns {listed(names)} tell"
        meaning = "".join(f" {_MEANINGS[name]}" for name in names if name in _MEANINGS)
        return f"{which} them apart, and {names[0]} takes the values {first}.{meaning} {remedy}"

    def heading(self, column: str) -> str:
        name = self._names.get(column)
        if name is not None:
            return "" if with_value(name, column, "", None) else typesetting.authored(name)
        bare = column.removeprefix("param_")
        if bare == "kappa" and all(row.values["operator"] in ("normal", None) for row in self.rows):
            return "κ_T" if any(row.spectrum for row in self.rows) else "κ"
        if bare == "mesh":
            return Typeset("n", "$n$")
        if column not in self._column.parameters and (known := COLUMNS.get(bare)) and known.heading:
            return f"{known.heading} ({known.unit})" if known.unit else known.heading
        return typesetting.greek(bare) or bare.replace("_", " ")

    def _numbers(self, column: str) -> set[float]:
        if column not in self._known_numbers:
            values = (row.values.get(column) for row in self.rows)
            self._known_numbers[column] = {value for value in values if isinstance(value, float)}
        return self._known_numbers[column]

    def label(self, column: str, value: Any, with_heading: bool = False) -> str:
        """Return a value as it is printed. A number `with_heading` reads as in "ν = 0.01"."""
        if value is None:
            return UNKNOWN
        if own := [
            new
            for old, new in self._names.items()
            if old.startswith(f"{column}.") and _matches(value, old[len(column) + 1 :])
        ]:
            return typesetting.authored(own[0])
        if isinstance(value, str) and value.casefold() in self._names:
            return typesetting.authored(self._names[value.casefold()])
        if column == "delta" and value[:1].isdigit():
            value = float(value)
        if _is_a_commit(value):
            value = value[:7] + value[40:]
        is_word = isinstance(value, str | bool)
        text = str(value) if is_word else typesetting.exact(value, self._numbers(column))
        if filled := with_value(self._names.get(column, ""), column, text, value):
            return filled
        needs_heading = with_heading and (
            not isinstance(value, str) or column in ("delta", *self._column.parameters)
        )
        return typesetting.joined(self.heading(column), " = ", text) if needs_heading else text

    def fixed(self, besides: Iterable[str]) -> str:
        """Say which slice of the results this is, by the columns that all its rows share."""
        names = [
            name
            for name in (*_FIRST, *self._column.parameters, *self._where, "rtol", "atol")
            if name not in besides
        ]
        words: list[str] = []
        for name in dict.fromkeys(names):
            values = {self._value(row, name) for row in self.rows if row.solve or not is_of_solves(name)}
            if len(values) == 1 and (value := values.pop()) and (self._of_solves or not is_of_solves(name)):
                words += [", ", self.label(name, value, with_heading=True)]
        return typesetting.joined(*words[1:])
