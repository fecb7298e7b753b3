"""A table of cells, with some quantities down its side and others along its top."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from harness.store.dataset import axes, mesh_label, nu_label
from reports.content import Cell, Table, absent


class Axis(NamedTuple):
    """One level of the rows or the columns, with its values in order."""

    heading: str
    values: Sequence[Any]
    label: Callable[[Any], str] = str


def nu_and_mesh(frame: pd.DataFrame) -> tuple[Axis, Axis]:
    nus, meshes = axes(frame)
    return Axis("ν", nus, nu_label), Axis("n", meshes, mesh_label)


def _keys(levels: Sequence[Axis], present: set[tuple[Any, ...]] | None) -> list[tuple[Any, ...]]:
    if present is None:
        return list(itertools.product(*(axis.values for axis in levels)))
    places = [{value: place for place, value in enumerate(axis.values)} for axis in levels]
    return sorted(present, key=lambda key: [own[value] for own, value in zip(places, key, strict=True)])


def pivot(
    name: str,
    caption: str,
    rows: Sequence[Axis],
    columns: Sequence[Axis],
    cells: Mapping[tuple[Any, ...], Cell | str],
    missing: Cell | str | None = None,
    folded: bool = False,
) -> Table:
    """A cell's key has the values of the rows and then those of the columns.

    Every combination of the values is listed. With a text for `missing` cells, only those that occur are.
    """
    split = len(rows)
    down = _keys(rows, None if missing is None else {key[:split] for key in cells})
    across = _keys(columns, None if missing is None else {key[split:] for key in cells})
    gap = absent() if missing is None else missing
    body = [
        [
            *(axis.label(value) for axis, value in zip(rows, key, strict=True)),
            *(cells.get(key + own, gap) for own in across),
        ]
        for key in down
    ]
    *groups, last = [[axis.label(key[level]) for key in across] for level, axis in enumerate(columns)]
    header = [*(axis.heading for axis in rows), *last]
    above = [[""] * split + own for own in groups]
    return Table(name, caption, header, body, split, split > 1, folded, groups=above)
