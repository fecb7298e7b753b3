"""Results folders as the user gets them: every record's columns, with each solver's place in its case."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from harness.store.dataset import Dataset
from harness.store.folder import Store
from harness.store.frames import to_frame
from harness.store.ranking import races
from harness.store.records import Record
from harness.store.rows import Row, in_order, parameter_columns
from harness.studies.cases import Kind

# They depend on the other solvers of a case, so no single record has them.
RANKING_COLUMNS = ["fastest", "slowdown"]


class Results(NamedTuple):
    """A row a case, with the columns of `normalbench export`."""

    solves: pd.DataFrame
    spectra: pd.DataFrame


def read_records(folders: Iterable[Path]) -> list[Record]:
    """Return the folders' records. One that was copied into several counts once."""
    return in_order(
        list({(r.key, r.started): r for folder in folders for r in Store(folder).records()}.values())
    )


def ranking_rows(solves: Sequence[Record]) -> list[Row]:
    """Return `fastest` and `slowdown` for each record. One that is not ranked has False and None."""
    rows: list[Row] = [{"fastest": False, "slowdown": None} for _ in solves]
    for race in races(Dataset.of(solves).solves):
        for item in race.items:
            rows[item.Index] = {"fastest": item.series in race.fastest, "slowdown": race.slowdown(item)}
    return rows


def results_frame(records: Sequence[Record], kind: Kind) -> pd.DataFrame:
    own = [record for record in records if record.case.kind == kind]
    frame = to_frame(own, kind)
    if kind == "solves":
        ranking = pd.DataFrame(ranking_rows(own), columns=RANKING_COLUMNS)
        frame = frame.join(ranking.astype({"fastest": bool, "slowdown": float}))
    return frame.join(pd.DataFrame(parameter_columns(own, list(frame)), dtype=float))


def load(*folders: str | PathLike[str]) -> Results:
    """Load one or more results folders. It needs neither MPI nor Firedrake."""
    records = read_records(map(Path, folders))
    return Results(results_frame(records, "solves"), results_frame(records, "spectra"))
