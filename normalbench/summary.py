"""What `sweep`, `spectra` and `study` print at their end: the grids over ν and the mesh, and then who won."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from harness.store.dataset import Dataset, axes, case_name, mesh_label, nu_label
from harness.store.ranking import Race, races, verdicts
from harness.store.records import Record
from normalbench.terminal import outcome, say, show
from reports import answer
from reports.content import Cell, Table, if_known, scientific

_SPECTRAL = {"sigma_min": "σ_min", "sigma_max": "σ_max", "kappa": "κ_T"}


def _in_a_grid(frame: pd.DataFrame) -> pd.Series:
    """Mark the rows of each solver that ran several meshes or values of ν."""
    return frame.groupby(["setting", "series"]).mesh.transform("size") > 1


def _print_grids(frame: pd.DataFrame, first_column: str, what: str) -> None:
    for setting, own in frame[_in_a_grid(frame)].groupby("setting", sort=False):
        cells = {(item.series, item.nu, item.mesh): outcome(item.record) for item in own.itertuples()}
        _, meshes = axes(own)
        rows = [
            [series, nu_label(nu) if nu else "", *(cells.get((series, nu, mesh), "") for mesh in meshes)]
            for series, same in own.groupby("series", sort=False)
            for nu in axes(same)[0]
        ]
        header = [first_column, "ν", *map(mesh_label, meshes)]
        show(Table("", f"{setting}: {what}", header, rows, 2, True).without_empty_columns())


def _spectrum_row(item: Any) -> list[Cell | str]:
    figures = (getattr(item, name) for name in _SPECTRAL)
    return [
        case_name(item.setting, item.mesh, item.nu),
        item.series,
        *(if_known(scientific, value) for value in figures),
        item.message,
    ]


def _print_spectra(spectra: pd.DataFrame) -> None:
    _print_grids(spectra, "G", "κ_T = σ_max/σ_min")
    if rows := list(map(_spectrum_row, spectra[~_in_a_grid(spectra)].itertuples())):
        header = ["case", "G", *_SPECTRAL.values(), "note"]
        show(Table("", "κ_T = σ_max/σ_min", header, rows, 2, notes=1).without_empty_columns())


def _print_many(solves: pd.DataFrame, found: Sequence[Race]) -> None:
    _print_grids(solves, "solver", "iterations (Riesz solves), and set-up plus solve")
    shown = _in_a_grid(solves)
    if listed := [race for race in found if len(race.items) > 1 or not shown[race.items[0].Index]]:
        show(answer.cases_table(listed))
    if decided := verdicts(found):
        show(answer.wins_table(decided))
    say(answer.headline(decided))


def print_results(records: Sequence[Record]) -> None:
    data = Dataset.of(records)
    if len(data.spectra):
        _print_spectra(data.spectra)
    found = races(data.solves)
    if answer.has_few_cases(found):
        for race in found:
            show(answer.case_table(race))
            say(answer.case_sentence(race))
    elif found:
        _print_many(data.solves, found)
