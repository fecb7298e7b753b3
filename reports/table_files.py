"""A table as booktabs LaTeX, Markdown and CSV."""

import csv
import io
import itertools
from collections.abc import Iterator

from reports import escaping
from reports.content import Cell, Table

# What fits on an A4 page with 2 cm margins, in \small.
_ROWS_A_PAGE = 44
_CHARACTERS_A_LINE = 104
_WIDEST_COLUMN = 30
_GAP = 3
_STYLES = {"": None, "doubted": "textit", "best": "textbf", "differs": "textbf", "missing": "textit"}


def to_csv(table: Table) -> str:
    """The ends of a column's intervals follow all the other columns."""
    cells = table.cells
    rows = [[escaping.csv_cell(c.text) if c.value is None else c.value for c in row] for row in cells]
    header = list(table.header)
    for column, name in enumerate(table.header):
        if any(row[column].interval for row in cells):
            header += [f"{name} low", f"{name} high"]
            for values, row in zip(rows, cells, strict=True):
                values += row[column].interval or (None, None)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(escaping.csv_cell, header), *rows])
    return text.getvalue()


def to_markdown(table: Table) -> str:
    def text(cell: Cell) -> str:
        if cell.mark == "best":
            return f"**{escaping.markdown(cell.text)}** {cell.bounds}".strip()
        return escaping.markdown(str(cell))

    rule = ["---" if table.is_text(place) else "---:" for place in range(len(table.header))]
    rows = [
        list(map(escaping.markdown, table.header)),
        rule,
        *(list(map(text, row)) for row in table.cells),
    ]
    return "\n".join([escaping.markdown(table.caption), "", *(f"| {' | '.join(row)} |" for row in rows), ""])


def _tex(cell: Cell) -> str:
    text = cell.tex or escaping.latex(cell.text)
    style = _STYLES.get(cell.mark, "textsc")
    text = rf"\{style}{{{text}}}" if style else text
    return rf"{text} {{\scriptsize {escaping.latex(cell.bounds)}}}" if cell.interval else text


def _column_sets(table: Table, widths: list[int]) -> Iterator[list[int]]:
    """Split the data columns into sets that fit across a page, each with the label columns."""
    labels = list(range(table.labels))
    chosen = list(labels)
    for column in range(table.labels, len(widths)):
        if chosen != labels and sum(widths[c] + _GAP for c in (*chosen, column)) > _CHARACTERS_A_LINE:
            yield chosen
            chosen = list(labels)
        chosen.append(column)
    yield chosen


def _widths(table: Table, lengths: list[int]) -> list[int]:
    """Narrow the longest columns until the labels and any one data column fit across a page."""
    for limit in range(_WIDEST_COLUMN, 10, -1):
        widths = [min(length, limit) for length in lengths]
        needed = [*widths[: table.labels], max(widths[table.labels :], default=0)]
        if sum(width + _GAP for width in needed) <= _CHARACTERS_A_LINE:
            break
    return widths


def _tabular(table: Table, rows: list[list[Cell]], columns: list[int], folded: dict[int, int]) -> list[str]:
    """`folded` has the width of each column whose text runs over several lines."""
    aligns = [f"p{{{folded[c] / 2}em}}" if c in folded else "l" if table.is_text(c) else "r" for c in columns]
    end = r" \tabularnewline" if folded else r" \\"  # \raggedright redefines the usual row end.

    def line(texts: list[str]) -> str:
        return " & ".join(rf"\raggedright {texts[c]}" if c in folded else texts[c] for c in columns) + end

    lines = [
        rf"\begin{{tabular}}{{{''.join(aligns)}}}",
        r"\toprule",
        line(list(map(escaping.latex, table.header))),
    ]
    for _, block in itertools.groupby(rows, key=lambda row: row[0].text if table.blocks else ""):
        lines.append(r"\midrule")
        for place, (first, *rest) in enumerate(block):
            lines.append(line(["" if table.blocks and place else _tex(first), *map(_tex, rest)]))
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def latex_floats(table: Table) -> list[str]:
    """Return the table as floats that each fit a page. They need the booktabs package alone."""
    rows = table.cells
    lengths = [
        max(len(name), *(len(str(row[c])) + 3 * bool(row[c].tex) for row in rows))
        for c, name in enumerate(table.header)
    ]
    widths = _widths(table, lengths)
    folded = {column: width for column, width in enumerate(widths) if lengths[column] > width}
    lines = sum(
        max(
            (len(row[c].text) // width + 1 for c, width in folded.items() if c or not table.blocks), default=1
        )
        for row in rows
    )
    page = max(1, _ROWS_A_PAGE * len(rows) // lines)
    floats: list[str] = []
    for columns in _column_sets(table, widths):
        for start in range(0, len(rows), page):
            title = rf"\caption{{{escaping.latex(table.caption)}}}\label{{tab:{table.name}}}"
            if floats:
                title = rf"\caption{{Table~\ref{{tab:{table.name}}}, continued.}}"
            body = _tabular(table, rows[start : start + page], columns, folded)
            opening = [r"\begin{table}[htbp]", r"\centering\small", title, r"\smallskip"]
            floats.append("\n".join([*opening, *body, r"\end{table}", ""]))
    return floats
