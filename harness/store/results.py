"""Results folders as the user gets them: every record's columns, with each solver's place in its case."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from harness.base.errors import InputError
from harness.base.wording import notice
from harness.store.commit_results import asv_folder, newest_commit, records_of_all_commits
from harness.store.dataset import Dataset, typed_frame
from harness.store.folder import Store
from harness.store.last_study import LastStudy, last_study
from harness.store.ranking import Race, races, verdicts
from harness.store.records import Record
from harness.store.rows import COLUMNS, ORIGIN, Row, in_order
from harness.store.versions import newest, versions
from harness.studies.cases import KINDS, Kind

# They depend on the other solvers of a case, so no single record has them.
RANKING_COLUMNS = ["fastest", "slowdown"]
VERSION = "version"


class Results(NamedTuple):
    """What `load` returns: two data frames with a row for each record, and the columns of `export`.

    Attributes
    ----------
    solves : pandas.DataFrame
        The timed solves.
    spectra : pandas.DataFrame
        The spectra, with their condition numbers.

    Examples
    --------
    >>> import normalbench
    >>> solves, spectra = normalbench.load("results")
    >>> kappa_table = spectra.pivot_table("kappa", "preconditioner", "mesh")
    """

    solves: pd.DataFrame
    spectra: pd.DataFrame


def _records_in(folder: Path, all_commits: bool, kinds: tuple[Kind, ...]) -> list[Record]:
    if not (results := asv_folder(folder)):
        return Store(folder).records(kinds)
    if not (commit := newest_commit(results)):
        raise InputError(
            f"{folder} has asv's history, which `normalbench report` shows, but no records of a study. "
            "`asv run` keeps them for each commit that it measures."
        )
    if not all_commits:
        notice(f"this shows {commit.label()}, the newest that has records in {folder}.")
    found = records_of_all_commits(results) if all_commits else commit.records()
    return [record for record in found if record.case.kind in kinds]


def read_records(
    folders: Iterable[Path], all_commits: bool = False, kinds: tuple[Kind, ...] = KINDS
) -> list[Record]:
    """Return the folders' records. One that was copied into several counts once.

    asv's results give those of their newest commit, unless `all_commits` are asked for.
    """
    found = (record for folder in folders for record in _records_in(folder, all_commits, kinds))
    return in_order(list({(record.key, record.started): record for record in found}.values()))


def only_the_newest(records: Sequence[Record]) -> list[Record]:
    """Leave out those from before an edit of their solver or problem, and say so."""
    kept, said = newest(records)
    if said:
        notice(said)
    return kept


def study_of(folder: Path) -> LastStudy | None:
    """Return the study that last ran in the folder, or that asv ran at its newest commit."""
    if not (results := asv_folder(folder)):
        return last_study(folder)
    commit = newest_commit(results)
    return next((each.study for each in commit.results() if each.study), None) if commit else None


def _ranking_rows(data: Dataset) -> list[Row]:
    """Return `fastest` and `slowdown` for each solve. One that is not ranked has False and None."""
    rows: list[Row] = [{"fastest": False, "slowdown": None} for _ in data.rows["solves"]]
    for race in races(data.solves):
        for item in race.items:
            rows[item.Index] = {"fastest": item.series in race.fastest, "slowdown": race.slowdown(item)}
    return rows


def result_rows(records: Sequence[Record], kind: Kind | Literal["verdicts"]) -> tuple[list[str], list[Row]]:
    """Return the columns and the rows of `export`. The problems' parameters are the last columns."""
    if kind == "verdicts":
        found = verdicts_of(records)
        records = [verdict.items[0].record for verdict in found]
        columns, rows = VERDICT_COLUMNS, list(map(verdict_row, found))
    else:
        numbers = versions(records)
        records = [record for record in records if record.case.kind == kind]
        data = Dataset.of(records)
        columns, rows = COLUMNS[kind], data.rows[kind]
    if kind == "solves":
        # Each column keeps the place that it had in the release that added it.
        columns = [*(name for name in columns if name not in ORIGIN), *RANKING_COLUMNS, *ORIGIN]
        ranked = (values | ranking for values, ranking in zip(rows, _ranking_rows(data), strict=True))
        rows = [{name: values[name] for name in columns} for values in ranked]
    if kind != "verdicts":
        columns = [*columns, VERSION]
        rows = [
            row | {VERSION: numbers[id(record)].number} for row, record in zip(rows, records, strict=True)
        ]
    parameters = [record.case.problem_spec.parameters for record in records]
    names = {f"param_{name}" if name in columns else name: name for name in sorted(set().union(*parameters))}
    for values, own in zip(rows, parameters, strict=True):
        values.update({column: own.get(name) for column, name in names.items()})
    return [*columns, *names], rows


def results_frame(records: Sequence[Record], kind: Kind) -> pd.DataFrame:
    columns, rows = result_rows(records, kind)
    numbers = (
        name
        for name in columns
        if name not in COLUMNS[kind] and not any(isinstance(row[name], str) for row in rows)
    )
    added = {name: {"fastest": bool, VERSION: int}.get(name, float) for name in numbers}
    return typed_frame(rows, columns).astype(added)


def load(*folders: str | PathLike[str]) -> Results:
    """Load results as data frames. It needs neither MPI nor Firedrake.

    Parameters
    ----------
    *folders
        The `--out` folders of commands, or the `out` of `race`, from any release and any machines.
        asv's results folder gives the rows of all its commits.

    Returns
    -------
    Results
        The solves and the spectra. A damaged record is named on standard error, and left out.

    Raises
    ------
    InputError
        If a folder holds no results.

    Examples
    --------
    >>> import normalbench
    >>> solves = normalbench.load("results").solves
    >>> winners = solves.loc[solves.fastest, ["problem", "solver", "total_s"]]
    """
    records = read_records(map(Path, folders), all_commits=True)
    return Results(results_frame(records, "solves"), results_frame(records, "spectra"))


VERDICT_COLUMNS = [
    *("problem", "mesh", "nu", "ranks", "fastest", "runner_up", "factor", "factor_low", "factor_high"),
    *("paired", "relative_tolerance", "atol", "rtol", "delta", "machine", "setting", "nodes", "params"),
    "not_covered",
]


def verdict_row(verdict: Race) -> Row:
    record, lead = verdict.items[0].record, verdict.lead
    low, high = (lead and lead.interval) or (None, None)
    values = vars(record.case) | {
        "fastest": list(verdict.fastest),
        "not_covered": verdict.not_covered,
        "runner_up": verdict.runner_up,
        "factor": lead and lead.value,
        "factor_low": low,
        "factor_high": high,
        "paired": lead and lead.paired,
        "relative_tolerance": verdict.accuracy,
        "machine": record.provenance.machine,
        "setting": verdict.setting,
        "params": verdict.items[0].params,
        "nodes": record.provenance.nodes,
    }
    return {name: values[name] for name in VERDICT_COLUMNS}


def verdicts_of(records: Sequence[Record]) -> list[Race]:
    return verdicts(races(Dataset.of(records).solves))
