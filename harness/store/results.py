"""Results folders as the user gets them: every record's columns, with each solver's place in its case."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from harness.base.errors import InputError
from harness.base.wording import notice
from harness.store.columns import NAMES, Values, View, typed_frame, values_of
from harness.store.commit_results import asv_folder, newest_commit, records_of_all_commits
from harness.store.dataset import Dataset
from harness.store.folder import Store
from harness.store.last_study import LastStudy, last_study
from harness.store.ranking import Race, races, verdicts
from harness.store.records import Record, in_order
from harness.store.versions import newest, versions
from harness.studies.cases import Kind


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


def _records_in(folder: Path, all_commits: bool) -> list[Record]:
    if not (results := asv_folder(folder)):
        return Store(folder).records()
    if not (commit := newest_commit(results)):
        raise InputError(
            f"{folder} has asv's history, which `normalbench report` shows, but no records of a study. "
            "`asv run` keeps them for each commit that it measures."
        )
    if not all_commits:
        notice(f"this shows {commit.label()}, the newest that has records in {folder}.")
    return list(records_of_all_commits(results) if all_commits else commit.records())


def read_records(folders: Iterable[Path], all_commits: bool = False) -> list[Record]:
    """Return the folders' records. One that was copied into several counts once.

    asv's results give those of their newest commit, unless `all_commits` are asked for.
    """
    found = (record for folder in folders for record in _records_in(folder, all_commits))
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


def _ranked_solves(records: Sequence[Record]) -> list[Values]:
    data = Dataset.of(records)
    rows = [values | {"fastest": False} for values in data.rows["solves"]]
    for race in races(data.solves):
        for item in race.items:
            rows[item.Index] |= {"fastest": item.series in race.fastest, "slowdown": race.slowdown(item)}
    return rows


def in_view(records: Sequence[Record], view: View) -> list[Record]:
    if view == "gmres":
        return [record for record in records if record.operator == "nonsymmetric"]
    return [record for record in records if record.case.kind == view]


def result_rows(
    records: Sequence[Record], view: View | Literal["verdicts"]
) -> tuple[list[str], list[Values]]:
    """Return the columns and the rows of `export`. Parameters and arguments are the last columns."""
    if view == "verdicts":
        found = verdicts_of(records)
        records = [verdict.items[0].record for verdict in found]
        columns, rows = VERDICT_COLUMNS, list(map(verdict_row, found))
    else:
        numbers, records, columns = versions(records), in_view(records, view), NAMES[view]
        rows = _ranked_solves(records) if view == "solves" else [values_of(each, view) for each in records]
        for values, record in zip(rows, records, strict=True):
            values["version"] = numbers[id(record)].number
    parameters = [record.case.named_values() for record in records]
    names = {f"param_{name}" if name in columns else name: name for name in sorted(set().union(*parameters))}
    for values, own in zip(rows, parameters, strict=True):
        values.update({column: own.get(name) for column, name in names.items()})
    return [*columns, *names], rows


def results_frame(records: Sequence[Record], kind: Kind) -> pd.DataFrame:
    columns, rows = result_rows(records, kind)
    parameters = columns[len(NAMES[kind]) :]
    numbers = [name for name in parameters if not any(isinstance(row[name], str) for row in rows)]
    frame = typed_frame(rows, NAMES[kind]).astype({"fastest": bool} if kind == "solves" else {})
    return frame.join(pd.DataFrame(rows, columns=parameters).astype(dict.fromkeys(numbers, float)))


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


def verdict_row(verdict: Race) -> Values:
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
