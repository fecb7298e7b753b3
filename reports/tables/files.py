"""A table as Markdown and CSV."""

import csv
import io

from reports.content import Cell, Table
from reports.text import escaping


def to_csv(table: Table) -> str:
    """The ends of a column's intervals follow all the other columns, and so do its footnotes."""
    cells = table.cells
    rows = [[escaping.csv_cell(c.text) if c.value is None else c.value for c in row] for row in cells]
    header = list(table.flat_header)
    for column, name in enumerate(table.flat_header):
        if any(row[column].interval for row in cells):
            header += [f"{name} low", f"{name} high"]
            for values, row in zip(rows, cells, strict=True):
                values += row[column].interval or (None, None)
        if any(row[column].signs for row in cells):
            header.append(f"{name} note")
            for values, row in zip(rows, cells, strict=True):
                values.append(" ".join(table.footnotes[sign] for sign in row[column].signs))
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
        list(map(escaping.markdown, table.flat_header)),
        rule,
        *(list(map(text, row)) for row in table.cells),
    ]
    caption = [escaping.markdown(table.caption), ""] if table.is_float else []
    notes = [f"\n{escaping.markdown(line)}" for line in table.footnote_lines]
    return "\n".join([*caption, *(f"| {' | '.join(row)} |" for row in rows), *notes, ""])
