"""The table that a user asks for, from any columns of solves and spectra."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from harness.base.errors import InputError
from harness.store.ranking import ranking
from harness.store.records import Record
from harness.studies.exhibits import TableSpec, points
from reports.content import STATUS_WORDS, Cell, Table
from reports.findings import growth
from reports.requested.cell_notes import notes_of
from reports.requested.cell_templates import UNKNOWN, CellTemplate
from reports.requested.joined_rows import Joined, is_of_solves
from reports.requested.selection import Columns, Key, Selection, failure
from reports.tables.latex import LatexTable
from reports.tables.pivot import Axis, pivot
from reports.text import typesetting

_RATE = object()
_REMEDY = "Add that to the rows or the columns, or choose one value with `where`."


def _number(row: Joined, column: str) -> float | None:
    value = row.values.get(column)
    if value is not None and not isinstance(value, int | float):
        raise InputError(f"the column {column} does not hold numbers, so it has no best value and no growth")
    return None if failure(row, column) else value


def _basis(chosen: Selection, row: Joined, column: str | None) -> Key:
    """Return what two values must share to be compared: the stopping test, and the problem's version."""
    test = row.solve.case.test.tolerances() if row.solve and is_of_solves(column or "") else {}
    return *test.items(), chosen.version(row).problem


class RequestedTable:
    """Making one checks all that needs no records."""

    def __init__(self, spec: TableSpec, column: Columns) -> None:
        self._spec, self._column = spec, column
        self._template = CellTemplate(spec.cell, column)
        self._down, self._across = (list(map(column, names or ())) for names in (spec.rows, spec.columns))
        self._keys = [*self._down, *self._across]
        self._best, self._growth = (name and column(name) for name in (spec.best, spec.growth))
        usual = ["solver"] if "solver" in self._keys else self._across or self._down
        self._among = list(map(column, spec.among or usual))
        list(map(column, spec.where))
        if not self._keys:
            raise InputError("a table needs rows or columns")
        if twice := [name for name in self._keys if self._keys.count(name) > 1]:
            raise InputError(f"the column {twice[0]} is among the rows and columns twice")
        if lacking := set(self._among) - set(self._keys):
            raise InputError(f"among names {min(lacking)}, which is not one of the table's rows or columns")
        if self._growth and not self._across:
            raise InputError("growth is fitted along the last of the columns, and the table has none")

    def _mark(self, status: str) -> str:
        return (
            STATUS_WORDS[status] if self._spec.failure is None else typesetting.authored(self._spec.failure)
        )

    def _cell(self, row: Joined, is_best: bool) -> Cell:
        names = self._template.columns
        failed = {name: status for name in names if (status := failure(row, name))}
        if failed and (len(failed) == len(set(names)) or any(map(is_of_solves, failed))):
            status = next(iter(failed.values()))
            return Cell(self._mark(status), mark=status if self._spec.failure is None else "")
        shown = {name: self._mark(status) for name, status in failed.items()}
        if row.values.get("whole") is False:  # The ends are only inner estimates.
            for name, sign in (("sigma_min", "≤"), ("sigma_max", "≥")):
                shown |= {name: f"{sign} {row.values[name]:.3g}"} if row.values[name] is not None else {}
        if all(row.values.get(name) is None for name in names):
            return Cell(UNKNOWN)
        text = self._template.fill(row.values, shown)
        return Cell(text, None if shown else self._template.number(row.values), "best" if is_best else "")

    def _bold(self, chosen: Selection, rows: dict[Key, Joined]) -> set[Key]:
        """Times are ranked as in the report, so all that tie within the noise are bold."""
        groups: dict[Key, dict[Key, float]] = {}
        sizes: dict[Key, int] = {}
        places = [place for place, name in enumerate(self._keys) if name not in self._among]
        seen: dict[tuple[Key, str], set[int]] = {}
        for key, row in rows.items():
            rest = tuple(key[place] for place in places)
            seen.setdefault((rest, row.values["solver"]), set()).add(chosen.version(row).solver)
        mixed = {rest for (rest, _), numbers in seen.items() if len(numbers) > 1}
        for key, row in rows.items() if self._best else ():
            rest = tuple(key[place] for place in places)
            rest += (*_basis(chosen, row, self._best), rest in mixed and chosen.version(row).solver)
            sizes[rest] = sizes.get(rest, 0) + 1
            if self._best and (value := _number(row, self._best)) is not None:
                groups.setdefault(rest, {})[key] = value
        bold: set[Key] = set()
        for own in (own for rest, own in groups.items() if sizes[rest] > 1):
            if self._best != "total_s":
                bold |= {
                    key
                    for key, value in own.items()
                    if value <= min(own.values()) * (1 + 1e-9) or value == min(own.values())
                }
            elif not any(rows[key].values["oversubscribed"] or rows[key].values["shared"] for key in own):
                samples = {repr(key): solve.samples() for key in own if (solve := rows[key].solve)}
                fastest = ranking(samples).fastest
                bold |= {key for key in own if repr(key) in fastest}
        return bold

    def _rates(self, chosen: Selection, rows: dict[Key, Joined]) -> dict[Key, Cell]:
        """Fit a power of the last column. A fit would hide a failure, or a change of the tolerance or the
        version, so a row with one has no rate.
        """
        assert self._growth
        lines: dict[Key, dict[Any, float | None]] = {}
        bases: dict[Key, set[Key]] = {}
        for key, row in rows.items():
            if not isinstance(key[-1], int | float) or key[-1] <= 0:
                raise InputError(
                    f"growth is fitted along {self._across[-1]}, which must hold positive numbers"
                )
            if (value := _number(row, self._growth)) is not None or failure(row, self._growth):
                lines.setdefault(key[:-1], {})[key[-1]] = value
                basis = *_basis(chosen, row, self._growth), chosen.version(row).solver
                bases.setdefault(key[:-1], set()).add(basis)
        found = {}
        for key, own in lines.items():
            is_whole = (
                len(own) > 1 and len(bases[key]) == 1 and all(value and value > 0 for value in own.values())
            )
            rate = f"{growth.exponent(list(own), list(filter(None, own.values()))):z.2f}" if is_whole else ""
            found[*key, _RATE] = Cell(typesetting.numeral(rate), float(rate)) if rate else Cell(UNKNOWN)
        return found

    def _axis(self, chosen: Selection, name: str, is_across: bool) -> Axis:
        def label(value: Any) -> str:
            if value is _RATE:
                return typesetting.authored(self._spec.names.get("rate", "rate"))
            return chosen.label(name, value, is_across)

        return Axis(chosen.heading(name), [*chosen.values(name), _RATE], label)

    def _caption(self, chosen: Selection) -> str:
        if self._spec.caption is not None:
            return typesetting.authored(self._spec.caption)
        headings = {name: chosen.heading(name) for name in self._template.columns}
        said: list[str] = ["Each cell has ", self._template.fill({}, headings)]
        said += [", for ", fixed, "."] if (fixed := chosen.fixed(self._keys)) else ["."]
        if self._best:
            said += [" Bold marks the least ", chosen.heading(self._best), ", with any ties."]
        if self._growth:
            names = chosen.heading(self._growth), chosen.heading(self._across[-1]) or self._across[-1]
            said += [" The rate is the fitted p in ", names[0], " ∝ ", names[1], "ᵖ."]
        return typesetting.joined(*said)

    def _laid_out(self, chosen: Selection, cells: dict[Key, Cell], transposed: bool) -> Table:
        down, across = (self._across, self._down) if transposed else (self._down, self._across)
        split = len(self._down)
        # With no columns, the one that there is gets the names of the cell's fields.
        alone = (
            ()
            if across
            else (self._template.fill({}, {name: chosen.heading(name) for name in self._template.columns}),)
        )
        turned = {
            (key[split:] + key[:split] if transposed else key) + alone: cell for key, cell in cells.items()
        }
        rows = [self._axis(chosen, name, False) for name in down]
        columns = [self._axis(chosen, name, True) for name in across] or [Axis("", alone, lambda name: name)]
        name = self._spec.name or "-".join(self._template.columns).replace("_", "-")
        table = pivot(name, self._caption(chosen), rows, columns, turned, UNKNOWN)
        room = points(self._spec.width) if self._spec.width else None
        return replace(table, label=self._spec.label, is_float=self._spec.float, width=room)

    def _fitted(self, chosen: Selection, cells: dict[Key, Cell]) -> Table:
        """Transpose a table that is too wide if it then fits, and otherwise let it be split."""
        table = self._laid_out(chosen, cells, transposed=False)
        if not table.width or self._spec.format != "latex":
            return table
        (usual := LatexTable(table)).render(table.width)
        if usual.parts == 1 and usual.needed <= table.width:
            return table
        other = self._laid_out(chosen, cells, transposed=True)
        (turned := LatexTable(other)).render(table.width)
        said = f"the table is too wide for {self._spec.width}"
        if turned.needed <= table.width and turned.parts == 1:
            chosen.notices.append(f"{said}, so its rows and columns have changed places.")
            return other
        chosen.notices.append(
            f"{said}, so it is split into {usual.parts} parts."
            if usual.needed <= table.width
            else f"{said}, even with one column in each part. It needs about "
            f"{usual.needed / points('10cm') * 100:.0f}mm."
        )
        return table

    def of(self, records: Sequence[Record]) -> tuple[Table, list[str]]:
        """Return the table, and what its author should know."""
        shows = [*self._template.columns, *filter(None, (self._best, self._growth))]
        chosen = Selection(records, self._spec, self._column, shows, self._keys)
        rows = chosen.by(self._keys, "cell", _REMEDY)
        bold, notes = self._bold(chosen, rows), notes_of(rows, self._template.columns, self._keys)
        cells = {key: notes.marked(self._cell(row, key in bold), key) for key, row in rows.items()}
        table = self._fitted(chosen, cells | (self._rates(chosen, rows) if self._growth else {}))
        return replace(table, footnotes=notes.meanings), chosen.notices


def columns_of(records: Iterable[Record]) -> Columns:
    return Columns(name for record in records for name in record.case.named_values())
