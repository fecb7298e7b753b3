"""What a report is made of, before it is a page or a file."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

from harness.store.noise import Interval, Ratio, margin
from harness.store.rows import SolveRow

if TYPE_CHECKING:  # The terminal shows tables too, and Matplotlib is slow to import.
    from matplotlib.figure import Figure as Canvas

STATUS_WORDS = {
    "not-converged": "not conv.",
    "error": "crashed",
    "timeout": "timed out",
    "missing": "not run",
    "inaccurate": "inaccurate",
    "unsuitable": "unsuitable",
    "stopped": "stopped",
}
INTERVALS = "The numbers in brackets are 95% confidence intervals."


@dataclass  # A large report makes half a million, and frozen ones are several times slower to make.
class Cell:
    """A number as it is shown, with its full `value` for CSV.

    `mark` is a status, `best`, `differs` or `doubted`. `signs` end the text, and refer to footnotes.
    """

    text: str
    value: float | None = None
    mark: str = ""
    tex: str | None = None
    interval: Interval | None = None
    signs: str = ""

    bounds: str = field(init=False, default="")

    def __post_init__(self) -> None:
        if self.interval:
            self.bounds = f"({_three_digits(self.interval[0])}–{_three_digits(self.interval[1])})"

    @property
    def margin(self) -> str:
        """Return the interval in short, for where its full ends would not fit."""
        return f" {margin(self.value, self.interval)}" if self.interval and self.value else ""

    def __str__(self) -> str:
        return f"{self.text} {self.bounds}" if self.interval else self.text


def absent(status: str = "missing") -> Cell:
    return Cell(STATUS_WORDS[status], mark=status)


def if_known(show: Callable[[float], Cell], value: Any) -> Cell | str:
    """Show a number of a data frame, where a missing one is None, NaN or pandas's NA."""
    return show(float(value)) if isinstance(value, Real) and not math.isnan(value) else ""


def count(value: float) -> Cell:
    return Cell(str(int(value)), int(value))


def scientific(value: float) -> Cell:
    """Show three significant digits, with a power of ten only where the number is very large or small."""
    if not (value and math.isfinite(value)) or 1e-4 <= abs(float(f"{value:.3g}")) < 1e5:
        return Cell(_three_digits(value), value, tex=f"$-${_three_digits(-value)}" if value < 0 else None)
    mantissa, exponent = f"{value:.2e}".split("e")
    return Cell(f"{mantissa}e{int(exponent)}", value, tex=rf"${mantissa}\times10^{{{int(exponent)}}}$")


def power(value: float) -> str:
    """Write a tolerance as people do: 1e-8, or 3.2e-4."""
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}"


def _three_digits(value: float) -> str:
    if math.isinf(value):
        return "∞"
    rounded = float(f"{value:.3g}")
    decimals = max(0, 2 - math.floor(math.log10(abs(rounded)))) if rounded else 0
    return f"{rounded:.{decimals}f}"


def digits(value: float, mark: str = "", interval: Interval | None = None) -> Cell:
    """Show three significant digits, without an exponent."""
    known = interval and not (math.isnan(interval[0]) or math.isinf(value))
    return Cell(_three_digits(value), value, mark, interval=interval if known else None)


def seconds_cell(seconds: float, mark: str = "") -> Cell:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms")
    return Cell(f"{digits(scale * seconds).text} {unit}", seconds, mark)


def times(ratio: Ratio) -> Cell:
    """Show a ratio. One of disturbed times is shown by its lower bound if that is a loss, or else roughly."""
    if ratio.bounded and ratio.is_a_loss():
        return Cell(f"over {digits(ratio.least).text}×", ratio.least)
    about = "about " if ratio.bounded else ""
    return Cell(f"{about}{digits(ratio.value).text}×", ratio.value, interval=ratio.interval)


def total_time(item: SolveRow, mark: str = "") -> Cell:
    """Show a row's set-up plus solve."""
    cell = digits(item.total_s, mark, (item.total_low_s, item.total_high_s))
    return replace(cell, text=f"{cell.text}*", mark="doubted") if item.disturbed else cell


@dataclass(frozen=True)
class Table:
    """The first `labels` columns name the rows, and the last `notes` are text too.

    With `blocks`, a rule separates equal first cells. Each of the `groups` is a row of headings above the
    `header`, in which equal neighbours are merged. `width` is in points, and `footnotes` are by their signs.
    """

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    labels: int = 1
    blocks: bool = False
    folded: bool = False
    notes: int = 0
    groups: Sequence[Sequence[str]] = ()
    label: str | None = None
    is_float: bool = True
    width: float | None = None
    footnotes: Mapping[str, str] = field(default_factory=dict)

    @property
    def footnote_lines(self) -> list[str]:
        return [f"{sign} {meaning}" for sign, meaning in self.footnotes.items()]

    @property
    def flat_header(self) -> list[str]:
        return [", ".join(filter(None, names)) for names in zip(*self.groups, self.header, strict=True)]

    def repeated_labels(self, row: int) -> int:
        """Count the first cells of a row that are left blank, because the row above has them too."""
        if not (self.blocks and row):
            return 0
        places = range(max(1, self.labels - 1))
        return next(
            (c for c in places if self.cells[row][c].text != self.cells[row - 1][c].text), len(places)
        )

    def is_text(self, column: int) -> bool:
        return not self.labels <= column < len(self.header) - self.notes

    def without_empty_columns(self, only: Collection[str] | None = None) -> "Table":
        """Leave out the columns that have no text, or `only` those of them with these headings."""
        rows = self.cells
        kept = [
            column
            for column, name in enumerate(self.header)
            if (only is not None and name not in only) or any(row[column].text for row in rows)
        ]
        if len(kept) == len(self.header):
            return self
        return replace(
            self,
            header=[self.header[column] for column in kept],
            rows=[[row[column] for column in kept] for row in rows],
            groups=[[row[column] for column in kept] for row in self.groups],
            blocks=self.blocks and 0 in kept,
            labels=sum(column < self.labels for column in kept),
            notes=sum(column >= len(self.header) - self.notes for column in kept),
        )

    @cached_property
    def cells(self) -> list[list[Cell]]:
        return [[Cell(cell) if isinstance(cell, str) else cell for cell in row] for row in self.rows]


@dataclass(frozen=True)
class Figure:
    """One that has `data` for pgfplots is meant for a paper, and is set in LaTeX's fonts."""

    name: str
    caption: str
    draw: Callable[[], "Canvas"]
    data: str | None = None


@dataclass
class Part:
    """A run of text, figures and tables, under an optional heading.

    `to_copy` has texts by their labels, and `details` are paragraphs that the reader can open. The files of a
    part that is `for_a_paper` are named at the top of the page.
    """

    heading: str = ""
    text: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    folded: bool = False
    listing: str = ""
    to_copy: dict[str, str] = field(default_factory=dict)
    details: list[str] = field(default_factory=list)
    for_a_paper: bool = False


@dataclass(frozen=True)
class Section:
    """Unless all figures are asked for, only the first `parts_drawn` of the parts that have any keep them.

    A section that `leads` comes first, whatever its usual place.
    """

    title: str
    parts: list[Part]
    in_appendix: bool = True
    parts_drawn: int = 12
    leads: bool = False


def figure(value: float, digits: int = 2) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,g}" if not rounded or 1e-2 <= abs(rounded) < 1e5 else power(value)


def duration(seconds: float, digits: int = 3) -> str:
    return f"{figure(seconds, digits)} s" if seconds >= 0.1 else f"{figure(1000 * seconds, digits)} ms"
