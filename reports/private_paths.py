"""Taking absolute paths out of whatever a section says, since a report is made to be sent on."""

from dataclasses import replace

from harness.store.privacy import Privacy
from reports.content import Cell, Section, Table
from reports.text.escaping import Typeset


def without_paths(section: Section, privacy: Privacy) -> Section:
    def text(given: str) -> str:
        """What an author has typeset is the author's own, and its fields come from records."""
        return given if isinstance(given, Typeset) else privacy.text(given)

    def cell(given: Cell | str) -> Cell | str:
        if isinstance(given, str):
            return text(given)
        return replace(given, text=text(given.text)) if "/" in given.text else given

    def table(given: Table) -> Table:
        rows = [list(map(cell, row)) for row in given.rows]
        return replace(given, caption=text(given.caption), header=list(map(text, given.header)), rows=rows)

    for part in section.parts:
        part.heading, part.listing = text(part.heading), text(part.listing)
        part.text, part.details = list(map(text, part.text)), list(map(text, part.details))
        part.to_copy = {label: text(own) for label, own in part.to_copy.items()}
        part.figures = [replace(figure, caption=text(figure.caption)) for figure in part.figures]
        part.tables = list(map(table, part.tables))
    return section
