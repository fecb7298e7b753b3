"""All that a report's sections are made from."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from harness.store.dataset import Dataset
from harness.store.ranking import races, slowdowns, verdicts
from harness.store.records import Record
from reports.style import PlotStyle


class ReportData:
    """`history` is asv's, and `folders` are where the records' pictures lie."""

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
        self.all_figures = all_figures
        self.data = Dataset.of(records)
        self.races = races(self.data.solves)
        self.verdicts = verdicts(self.races)
        self.slowdowns = slowdowns(self.data.solves, self.verdicts)
        tracked = [] if history is None else history.solver
        self.style = PlotStyle([*self.data.all_solves.series, *self.data.all_spectra.series, *tracked])
