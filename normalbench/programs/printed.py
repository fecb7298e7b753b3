"""Comparing the numbers that a program prints in two runs."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|[-+]?\b(?:nan|inf)\b", re.I)
_WIDTH = 110


class DifferingLine(NamedTuple):
    """A line is empty in a run that did not print it. It `varies` if the program's own runs differ in it."""

    own: str
    chosen: str
    varies: bool

    def describe(self) -> str:
        own, chosen = (line[:_WIDTH] or "(no such line)" for line in (self.own, self.chosen))
        note = " (this also differs between the program's own runs)" if self.varies else ""
        return f"  own:    {own}\n  chosen: {chosen}{note}"


def _lines_by_wording(text: str) -> dict[str, list[str]]:
    """Group the lines that have numbers by the text around those, so that an extra line shifts few others."""
    found = defaultdict(list)
    for line in text.splitlines():
        if _NUMBER.search(line) and not line.startswith("normalbench:"):
            printable = "".join(filter(str.isprintable, " ".join(line.split())))
            found["".join(_NUMBER.sub("#", line).split())].append(printable)
    return found


def differing_lines(own: Sequence[Path], chosen: Path) -> list[DifferingLine]:
    """Compare the first of the `own` outputs with the `chosen` one. The lines that vary anyway come last."""
    tuned, first, *others = (_lines_by_wording(path.read_text(errors="replace")) for path in (chosen, *own))
    found = []
    for wording in first | tuned:
        rows = zip_longest(first[wording], tuned[wording], *(each[wording] for each in others), fillvalue="")
        for line, changed, *repeats in rows:
            if line != changed:
                found.append(DifferingLine(line, changed, any(each != line for each in repeats)))
    return sorted(found, key=lambda each: each.varies)
