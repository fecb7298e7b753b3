"""What `sweep`, `spectra` and `study` print at their end: the grids over ν and the mesh, and then who won."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from harness.base.wording import counted, from_to
from harness.store.dataset import Dataset, axes, converged, is_failure, mesh_label, nu_label, race_name
from harness.store.ranking import Race, races, verdicts
from harness.store.records import Record
from harness.store.rows import SpectrumRow
from normalbench.terminal.tables import outcome, say, say_folded, show
from reports.comparing.stacks import stack_parts
from reports.content import Cell, Table, count, if_known, scientific
from reports.findings import answer, stability
from reports.findings.spectrum_words import kappa_symbol, which_kappa

_FEW_RECORDS, _MOST_SOLVERS = 16, 10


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


def _spectrum_row(item: SpectrumRow) -> list[Cell | str]:
    nullity = item.record.spectrum and (item.record.spectrum.nullity or None)
    return [
        race_name(item.setting, item.mesh, item.nu),
        item.series,
        *(if_known(scientific, value) for value in (item.sigma_min, item.sigma_max, item.kappa)),
        *(
            if_known(count, value)
            for value in (nullity, item.outliers, item.bound_iterations, item.observed_iterations)
        ),
    ]


def _print_spectra(spectra: pd.DataFrame) -> None:
    tests, others = stability.split(spectra)
    if len(others):
        _print_kappas(others)
    if len(tests):
        show(stability.table(tests))
        for sentence in stability.sentences(tests):
            say(sentence)
    for line in dict.fromkeys(
        f"{item.series}: {item.message}" for item in spectra.itertuples() if item.message
    ):
        say(line)


def _print_kappas(spectra: pd.DataFrame) -> None:
    kappa = kappa_symbol(spectra.operator)
    _print_grids(spectra, "solver", f"{kappa} = σ_max/σ_min")
    single = list(spectra[~_in_a_grid(spectra)].itertuples())
    if single:
        header = ["system", "solver", "σ_min", "σ_max", kappa, "zeros", "outliers", "bound", "iterations"]
        table = Table("", f"{kappa} = σ_max/σ_min", header, list(map(_spectrum_row, single)), 2)
        show(table.without_empty_columns())
    if kinds := which_kappa(spectra):
        say(kinds.strip())
    if spectra.norm.notna().any():
        say("With a norm, the bound is for GMRES in that inner product, and not for the timed solver.")


def _print_many(solves: pd.DataFrame, found: Sequence[Race]) -> None:
    _print_grids(solves, "solver", "iterations (Riesz solves), and set-up plus solve")
    shown = _in_a_grid(solves)
    if listed := [race for race in found if len(race.items) > 1 or not shown[race.items[0].Index]]:
        show(answer.races_table(listed))
    if decided := verdicts(found):
        show(answer.standings(decided))
    say(answer.headline(decided))


def _print_briefly(data: Dataset) -> None:
    """Say on one screen who won. The report has the rest."""
    from reports.findings import head_to_head  # It needs Matplotlib, which a sweep does not.

    found = races(data.solves)
    decided = verdicts(found)
    said = [head_to_head.sentences(found)]
    tests, spectra = stability.split(data.spectra)
    said += stability.sentences(tests)
    if len(kappas := converged(spectra).kappa.dropna()):
        ends = from_to(scientific(kappas.min()).text, scientific(kappas.max()).text)
        said.append(f"{kappa_symbol(data.spectra.operator)} is {ends}, over {counted(len(kappas), 'case')}.")
    say_folded(said)
    if decided:
        wins = answer.standings(decided)
        show(replace(wins, rows=wins.rows[:_MOST_SOLVERS]))
    failed = sum(map(is_failure, (*data.solves.status, *data.spectra.status)))
    last = f"{counted(failed, 'case')} failed. " * bool(failed) + "The report has every case."
    say_folded([answer.headline(decided) if found else "", answer.limits(decided), last])


def print_results(records: Sequence[Record], briefly: bool = False) -> None:
    """If it is to be done `briefly`, results that would not fit a screen are only summed up."""
    if parts := stack_parts(records):
        for part in parts:
            for table in part.tables:
                show(table)
            for sentence in part.text:
                say(sentence)
        return
    data = Dataset.of(records)
    if briefly and len(records) > _FEW_RECORDS:
        _print_briefly(data)
        return
    if len(data.spectra):
        _print_spectra(data.spectra)
    found = races(data.solves)
    if answer.has_few_races(found):
        for race in found:
            show(answer.race_table(race))
            say(answer.race_sentence(race))
    elif found:
        _print_many(data.solves, found)
