"""What `sweep`, `spectra` and `study` print at their end: the grids over ν and the mesh, and then who won."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from harness.store.dataset import Dataset, axes, case_name, mesh_label, nu_label
from harness.store.ranking import Race, races, verdicts
from harness.store.records import Record
from normalbench.terminal import outcome, say, show
from reports import answer
from reports.content import Cell, Table, count, if_known, scientific
from reports.spectrum_words import kappa_symbol
from reports.stacks import stack_parts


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
    return [
        case_name(item.setting, item.mesh, item.nu),
        item.series,
        *(if_known(scientific, value) for value in (item.sigma_min, item.sigma_max, item.kappa)),
        *(
            if_known(count, value)
            for value in (item.outliers, item.bound_iterations, item.observed_iterations)
        ),
    ]


def _print_spectra(spectra: pd.DataFrame) -> None:
    kappa = kappa_symbol(spectra.operator)
    _print_grids(spectra, "solver", f"{kappa} = σ_max/σ_min")
    single = list(spectra[~_in_a_grid(spectra)].itertuples())
    if single:
        header = ["case", "solver", "σ_min", "σ_max", kappa, "outliers", "bound", "iterations"]
        table = Table("", f"{kappa} = σ_max/σ_min", header, list(map(_spectrum_row, single)), 2)
        show(table.without_empty_columns())
    for line in dict.fromkeys(
        f"{item.series}: {item.message}" for item in spectra.itertuples() if item.message
    ):
        say(line)


def _print_many(solves: pd.DataFrame, found: Sequence[Race]) -> None:
    _print_grids(solves, "solver", "iterations (Riesz solves), and set-up plus solve")
    shown = _in_a_grid(solves)
    if listed := [race for race in found if len(race.items) > 1 or not shown[race.items[0].Index]]:
        show(answer.cases_table(listed))
    if decided := verdicts(found):
        show(answer.wins_table(decided))
    say(answer.headline(decided))


def print_results(records: Sequence[Record]) -> None:
    if parts := stack_parts(records):
        for part in parts:
            for table in part.tables:
                show(table)
            for sentence in part.text:
                say(sentence)
        return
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
