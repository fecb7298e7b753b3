"""A table as booktabs LaTeX that fits a width: its text is folded, and its columns are split into parts."""

import functools
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from reports.content import Cell, Table
from reports.tables.text_widths import EM, width
from reports.text import escaping

# The text's width in LaTeX's class `article`, in points.
ARTICLE = 345.0
_LINES_A_PAGE = 40
# Footnotes are as wide as their table, but at least so many points, which fit one of two columns.
_NOTES = 220
# The space on each side of a column: LaTeX's own, and the least that still reads well.
_PADDING, _TIGHT = 6, 3
# Text is folded to at most so many ems. It is folded down to the second to spare the table a split.
_WIDEST, _NARROW, _NARROWEST = 16, 8, 4
_INTERVAL = 0.87  # \scriptsize over \small, whose letters are relatively narrower.
_STYLES = {"": None, "doubted": "textit", "best": "textbf", "differs": "textbf", "missing": "textit"}
_FIRST_NUMBER = re.compile(r"(?:\$-\$)?\d[\d,]*")


class _Set(NamedTuple):
    """A cell in LaTeX. `tail` is the width of all that follows its first number's units, if it has one."""

    tex: str
    width: float
    tail: float | None = None


@functools.lru_cache(maxsize=1 << 16)
def _set(text: str, mark: str, bounds: str) -> _Set:
    style = _STYLES.get(mark, "textsc")
    is_heavy = style in ("textbf", "textsc")
    found = _FIRST_NUMBER.match(text)
    whole, tail = width(text, is_heavy), found and width(text[found.end() :], is_heavy)
    if style:
        text = (
            rf"\{style}{{\boldmath {text}}}" if style == "textbf" and "$" in text else rf"\{style}{{{text}}}"
        )
    if bounds:
        more = width(" ") + _INTERVAL * width(bounds)
        text, whole = rf"{text} {{\scriptsize {escaping.latex(bounds)}}}", whole + more
        tail = None if tail is None else tail + more
    return _Set(text, whole, tail)


def _column(cells: Sequence[Cell], is_text: bool) -> list[_Set]:
    """Numbers are set flush right, and then moved left until their units digits line up."""
    found = [_set(cell.tex or escaping.latex(cell.text), cell.mark, cell.bounds) for cell in cells]
    longest = max((each.tail for each in found if each.tail is not None), default=0)
    if is_text or not longest:
        return found
    return [
        _Set(rf"{each.tex}\rule{{{gap / EM:.2f}em}}{{0pt}}", each.width + gap)
        if each.tail is not None and (gap := longest - each.tail) > 0.5
        else each
        for each in found
    ]


def _breakable(tex: str) -> str:
    return tex if "$" in tex else re.sub(r"(/|\\_|,(?=\D\S))", r"\1\\allowbreak ", tex)


class LatexTable:
    """`needed` is the width of the widest part, once `render` has been called."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._places = range(len(table.header))
        self._header = list(map(escaping.latex, table.header))
        self._columns = [_column([row[c] for row in table.cells], table.is_text(c)) for c in self._places]
        self._natural = [
            max([width(name), *(cell.width for cell in column)])
            for name, column in zip(self._header, self._columns, strict=True)
        ]
        for level in range(len(table.groups)):
            for name, span in self._spans(level, self._places):
                lacking = max(0, width(name) - sum(self._natural[c] for c in span)) / len(span)
                for c in span:
                    self._natural[c] += lacking
        self.needed = 0.0
        self.parts = 1

    @property
    def is_whole(self) -> bool:
        """Say whether the table was set with nothing folded or split."""
        return self.parts == 1 and self.needed >= _total(self._natural, _TIGHT)

    def _spans(self, level: int, columns: Sequence[int]) -> Iterator[tuple[str, list[int]]]:
        above = self._table.groups[: level + 1]
        for names, span in itertools.groupby(columns, key=lambda c: [row[c] for row in above]):
            yield escaping.latex(names[-1]), list(span)

    @functools.cached_property
    def _longest_words(self) -> list[float]:
        def longest(c: int) -> float:
            texts = {self._header[c], *(cell.tex for cell in self._columns[c])}
            words = (word for text in texts for word in re.split(r" |(?<=\w-)(?!-)", _breakable(text)))
            return max(width(word, "textbf" in word or "textsc" in word) for word in words)

        return [longest(c) if self._table.is_text(c) else self._natural[c] for c in self._places]

    def _widths(self, room: float) -> list[float]:
        """Fold the text until all the columns fit, or else until the labels and any one other do."""

        def folded(ems: int) -> list[float]:
            return [
                min(natural, max(ems * EM, self._longest_words[c])) if natural > ems * EM else natural
                for c, natural in enumerate(self._natural)
            ]

        labels = self._table.labels
        if _total(self._natural, _TIGHT) <= room:
            return self._natural
        for widths in map(folded, range(2 * _WIDEST, _NARROW - 1, -1)):
            if _total(widths, _TIGHT) <= room:
                return widths
        for widths in map(folded, range(_WIDEST, _NARROWEST - 1, -1)):
            share = 1 if _total(folded(_NARROW)[:labels], _TIGHT) > 0.6 * room else 0.6
            if (
                _total([*widths[:labels], max(widths[labels:], default=0)], _TIGHT) <= room
                and _total(widths[:labels], _TIGHT) <= share * room
            ):
                break
        return widths

    def _column_sets(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """Split the data columns into parts of about one size, and between their groups if those fit."""
        labels, data = list(self._places[: self._table.labels]), self._places[self._table.labels :]

        def fits(columns: Sequence[int], limit: float = room) -> bool:
            return _total([widths[c] for c in (*labels, *columns)], _TIGHT) <= limit

        groups = [span for _, span in self._spans(0, data)] if self._table.groups else []
        units = groups if groups and all(map(fits, groups)) else [[c] for c in data]

        def filled(limit: float) -> list[list[int]]:
            sets: list[list[int]] = [[]]
            for unit in units:
                sets += [[]] if sets[-1] and not fits([*sets[-1], *unit], limit) else []
                sets[-1] += unit
            return sets

        fewest = len(filled(room))
        even = next(own for tenths in range(5, 11) if len(own := filled(room * tenths / 10)) <= fewest)
        return [[*labels, *columns] for columns in even]

    def _tabular(self, rows: range, columns: Sequence[int], widths: Sequence[float], room: float) -> str:
        table = self._table
        folded = {c for c in columns if widths[c] < self._natural[c]}
        aligns = "".join(
            f"p{{{widths[c] / EM:.1f}em}}" if c in folded else "l" if table.is_text(c) else "r"
            for c in columns
        )
        end = r" \tabularnewline" if folded else r" \\"  # \raggedright redefines the usual row end.

        def line(texts: Sequence[str]) -> str:
            pairs = zip(columns, texts, strict=True)
            return (
                " & ".join(rf"\raggedright {_breakable(text)}" if c in folded else text for c, text in pairs)
                + end
            )

        lines = [rf"\begin{{tabular}}{{@{{}}{aligns}@{{}}}}", r"\toprule"]
        for level in range(len(table.groups)):
            spans = list(self._spans(level, columns))
            lines.append(
                " & ".join(rf"\multicolumn{{{len(own)}}}{{c}}{{{name}}}" for name, own in spans) + end
            )
            ends = ((columns.index(own[0]) + 1, columns.index(own[-1]) + 1) for name, own in spans if name)
            lines.append("".join(rf"\cmidrule(l){{{first}-{last}}}" for first, last in ends))
        lines.append(line([self._header[c] for c in columns]))
        for row in rows:
            repeated = 0 if row == rows[0] else table.repeated_labels(row)
            lines += [r"\midrule"] if row == rows[0] or (table.blocks and not repeated) else []
            lines.append(line(["" if c < repeated else self._columns[c][row].tex for c in columns]))
        text = "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
        own = [widths[c] for c in columns]
        padding = next((each for each in range(_PADDING, _TIGHT, -1) if _total(own, each) <= room), _TIGHT)
        self.needed = max(self.needed, _total(own, padding))
        return text if padding == _PADDING else f"{{\\setlength{{\\tabcolsep}}{{{padding}pt}}%\n{text}}}"

    def _pages(self, widths: Sequence[float]) -> tuple[list[range], float]:
        """Return the rows of each page, and the lines that they all take."""
        table = self._table
        folded = [c for c in self._places if widths[c] < self._natural[c]]
        starts, lines, total = [0], 0.0, 0.0
        for row in range(len(table.rows)):
            repeated = table.repeated_labels(row)
            needs = (1.25 * self._columns[c][row].width / widths[c] for c in folded if c >= repeated)
            own = max(1, math.ceil(max(needs, default=1))) + 0.5 * (table.blocks and not repeated)
            if lines and lines + own > _LINES_A_PAGE:
                starts, lines = [*starts, row], 0
            lines, total = lines + own, total + own
        return [range(*pair) for pair in itertools.pairwise([*starts, len(table.rows)])], total

    def render(self, room: float) -> list[str]:
        """Return floats that each fit a page, or else one text without a float."""
        table, self.needed = self._table, 0.0
        widths = self._widths(room)
        sets, (pages, lines) = self._column_sets(widths, room), self._pages(widths)
        self.parts = len(sets)
        bodies = [self._tabular(rows, columns, widths, room) for columns in sets for rows in pages]
        if not table.is_float or len(sets) * (lines + 3) <= _LINES_A_PAGE:
            bodies = ["\n\\par\\medskip\n".join(bodies)]
        if notes := r"\par ".join(map(escaping.latex, table.footnote_lines)):
            points = max(self.needed, min(room, _NOTES))
            box = rf"\par\smallskip\noindent\parbox{{{points:.0f}pt}}{{\footnotesize\raggedright {notes}}}"
            bodies = [f"{body}\n{box}" for body in bodies]
        # A stated width must hold in a document of any font size.
        size = r"\fontsize{9}{11}\selectfont" if table.width else r"\small"
        if not table.is_float:
            return [f"{{{size}\n{bodies[0]}\\par}}\n" if table.width else f"{bodies[0]}\n"]
        label = table.label or f"tab:{table.name}"
        titles = [rf"\caption{{{escaping.latex(table.caption)}}}\label{{{label}}}"]
        titles += [rf"\caption{{Table~\ref{{{label}}}, continued.}}"] * (len(bodies) - 1)
        return [
            "\n".join(
                [r"\begin{table}[htbp]", rf"\centering{size}", title, r"\smallskip", body, r"\end{table}", ""]
            )
            for title, body in zip(titles, bodies, strict=True)
        ]


def _total(widths: Sequence[float], padding: float) -> float:
    return sum(widths) + 2 * padding * (len(widths) - 1)
