"""A results folder's note of the study file that last ran in it, for its tables, figures and bundle."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel, Field

from harness.base.errors import InputError
from harness.base.files import read_model, write_atomically
from harness.base.wording import notice
from harness.store.records import Record
from harness.studies.exhibits import PlotSpec, TableSpec

NOTE = ".normalbench-study.json"


class LastStudy(BaseModel):
    """`folder` is where the command ran, and `text` what the study's `file` then held.

    `keys` has the record of each of its cases, by the hash of the case. The results folder may also hold
    others, such as those from before an edit of a solver.
    """

    format: int = 1
    file: str
    text: str
    folder: str
    is_built_in: bool = False
    keys: dict[str, list[str]] = Field(default_factory=dict)
    tables: tuple[TableSpec, ...] = ()
    plots: tuple[PlotSpec, ...] = ()

    def own(self, records: Sequence[Record]) -> list[Record]:
        keys = {key for own in self.keys.values() for key in own}
        return [record for record in records if record.key in keys]

    def write(self, results: Path) -> None:
        write_atomically(results / NOTE, self.model_dump_json(indent=1).encode())


def last_study(results: Path) -> LastStudy | None:
    try:
        return read_model(results / NOTE, LastStudy) if (results / NOTE).exists() else None
    except InputError as error:
        notice(f"skipped the note of a study: {error}")
        return None
