"""What the reader of a table or a figure must know of single cells, each with its mark."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from harness.base.wording import listed
from reports.content import Cell
from reports.findings.spectrum_words import words_of
from reports.requested.joined_rows import Joined, is_of_solves
from reports.text.typesetting import joined

K = TypeVar("K")
_OF_KAPPA = ("kappa", "sqrt_kappa", "kappa_effective", "kappa_bound", "sigma_min", "sigma_max")
_LETTERS = "ᵃᵇᶜᵈᵉᶠᵍʰ"


class Notes(NamedTuple):
    """`meanings` are by mark."""

    marks: dict[object, str]
    meanings: dict[str, str]

    def marked(self, cell: Cell, key: object) -> Cell:
        signs = self.marks[key]
        return replace(cell, text=joined(cell.text, signs), signs=signs) if signs else cell


def _unused(row: Joined) -> list[str]:
    records = filter(None, (row.solve, row.spectrum))
    return [f"{name} of {record.case.solver}" for record in records for name in record.unused_options]


def _test(row: Joined) -> str:
    return row.solve.test_formula() if row.solve else ""


def _kappa(row: Joined) -> str:
    return words_of(row.spectrum).ratio if row.spectrum and row.spectrum.spectrum else ""


def notes_of(rows: Mapping[K, Joined], shown: Sequence[str], axes: Sequence[str]) -> Notes:
    """`shown` are the columns in the cells, and `axes` those that label them."""
    found = Notes(dict.fromkeys(rows, ""), {})

    def mark(sign: str, keys: Sequence[K], meaning: str) -> None:
        for key in keys:
            found.marks[key] += sign
        if keys:  # Once the letters have run out, the last has several meanings.
            found.meanings[sign] = " Or: ".join(filter(None, [found.meanings.get(sign), meaning]))

    def having(*columns: str) -> list[K]:
        return [key for key, row in rows.items() if row.solve and any(map(row.values.get, columns))]

    if any(name.endswith("_s") or name == "slowdown" for name in shown):
        shared = having("oversubscribed", "shared")
        mark(
            "†",
            shared,
            "The ranks were oversubscribed, or shared their cores, so the time says little of speed.",
        )
        disturbed = [key for key in having("disturbed") if key not in shared]
        mark("*", disturbed, "Other programs were using the CPU, so the time may be too long.")
    if names := list(dict.fromkeys(name for row in rows.values() for name in _unused(row))):
        meaning = f"PETSc never used the option{'s' * (len(names) > 1)} {listed(names)}."
        mark("‡", [key for key, row in rows.items() if _unused(row)], meaning)
    kinds = []
    if any(map(is_of_solves, shown)) and not {"rtol", "atol"} & {*axes, *shown}:
        kinds.append((_test, "The stopping test is {}."))
    if set(shown) & set(_OF_KAPPA):
        kinds.append((_kappa, "{}"))
    letters = iter(_LETTERS)
    for kind, sentence in kinds:
        if len(values := dict.fromkeys(filter(None, map(kind, rows.values())))) > 1:
            for value in values:
                keys = [key for key, row in rows.items() if kind(row) == value]
                mark(next(letters, _LETTERS[-1]), keys, sentence.format(value))
    return found
