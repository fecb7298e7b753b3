"""All that a report's sections are made from."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from harness.base.errors import InputError
from harness.base.files import read_model
from harness.base.wording import notice
from harness.store.dataset import Dataset
from harness.store.ranking import Race, races, slowdowns, verdicts
from harness.store.records import Record
from harness.store.search_summary import SUMMARY, Tuning
from reports.style import PlotStyle


def _tunings(folders: Sequence[Path]) -> Iterator[Tuning]:
    for path in (folder / SUMMARY for folder in folders):
        try:
            yield from [read_model(path, Tuning)] if path.exists() else ()
        except InputError as error:
            notice(f"skipped a search's summary: {error}")


class ReportData:
    """`history` is asv's, and `folders` are where the records' pictures lie.

    `unmade` collects the names of the tables and figures that a study asks for in vain.
    """

    def __init__(
        self,
        records: Sequence[Record],
        folders: Sequence[Path] = (),
        history: pd.DataFrame | None = None,
        all_figures: bool = False,
    ) -> None:
        self.records = records
        self.folders = folders
        self.history = history
        self.tunings = list(_tunings(folders))
        self.all_figures = all_figures
        self.data = Dataset.of(records)
        self.races = races(self.data.solves)
        self.verdicts = verdicts(self.races)
        self.slowdowns = slowdowns(self.data.solves, self.verdicts)
        tracked = [] if history is None else history.solver
        frames = self.data.all_solves, self.data.all_spectra
        together = [
            set(own)
            for frame in frames
            for by in ("setting", "problem")
            for _, own in frame.series.groupby(frame[by])
        ]
        self.style = PlotStyle([*together, set(tracked)])
        self.unmade: list[str] = []

    def verdicts_in(self, setting: str) -> list[Race]:
        return [verdict for verdict in self.verdicts if verdict.setting == setting]
