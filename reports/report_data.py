"""All that a report's sections are made from."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import pandas as pd

from harness.base.errors import InputError
from harness.base.files import read_model
from harness.base.wording import notice
from harness.store.commit_results import Commit, asv_folder, newest_commit
from harness.store.dataset import Dataset
from harness.store.privacy import Privacy
from harness.store.ranking import Race, races, slowdowns, verdicts
from harness.store.records import Record, in_order
from harness.store.results import only_the_newest, read_records
from harness.store.search_summary import SUMMARY, Tuning
from reports.comparing.asv_results import read_asv
from reports.figures.style import PlotStyle


def _tunings(folders: Sequence[Path]) -> Iterator[Tuning]:
    for path in (folder / SUMMARY for folder in folders):
        try:
            yield from [read_model(path, Tuning)] if path.exists() else ()
        except InputError as error:
            notice(f"skipped a search's summary: {error}")


def _shared(history: pd.DataFrame, privacy: Privacy) -> pd.DataFrame:
    changes = {"solver": privacy.text, "case": privacy.text, "reason": privacy.message}
    return history.assign(
        **{name: history[name].map(functools.cache(change)) for name, change in changes.items()}
    )


class ReportData:
    """`history` is asv's, and the records of its `commits` are shown. `folders` are where the records lie.

    `records` are the newest versions of `all_records`. Nothing private is left in either, and `privacy` takes
    it out of other texts. `unmade` collects the names of the tables and figures that a study asks for in
    vain.
    """

    def __init__(
        self,
        records: Sequence[Record],
        folders: Sequence[Path] = (),
        history: pd.DataFrame | None = None,
        all_figures: bool = False,
        commits: Sequence[Commit] = (),
    ) -> None:
        self.privacy = Privacy(records, [Path.cwd(), *(folder.absolute() for folder in folders)])
        self.all_records = self.privacy.records(records)
        kept = set(map(id, only_the_newest(records)))
        self.records = records = [
            new for old, new in zip(records, self.all_records, strict=True) if id(old) in kept
        ]
        self.folders = folders
        self.history = history if history is None else _shared(history, self.privacy)
        self.commits = commits
        self.tunings = list(_tunings(folders))
        self.all_figures = all_figures
        self.data = Dataset.of(records)
        self.races = races(self.data.solves)
        self.verdicts = verdicts(self.races)
        self.slowdowns = slowdowns(self.data.solves, self.verdicts)
        tracked = [] if self.history is None else self.history.solver
        frames = self.data.all_solves, self.data.all_spectra
        together = [
            set(own)
            for frame in frames
            for by in ("setting", "problem")
            for _, own in frame.series.groupby(frame[by])
        ]
        self.style = PlotStyle([*together, set(tracked)])
        self.unmade: list[str] = []

    @classmethod
    def of(cls, folders: Sequence[Path], asv: Path | None, all_figures: bool) -> Self:
        """Any of the folders may be asv's too. That may have a history and no records."""
        plain = [folder for folder in folders if not asv_folder(folder)]
        named = filter(None, [*map(asv_folder, folders), asv and (asv_folder(asv) or asv)])
        of_asv = list({each.resolve(): each for each in named}.values())
        history = read_asv(*of_asv) if of_asv else None
        commits = list(filter(None, map(newest_commit, of_asv)))
        records = [*read_records(plain), *(record for commit in commits for record in commit.records())]
        return cls(in_order(records), [*plain, *of_asv], history, all_figures, commits)

    def verdicts_in(self, setting: str) -> list[Race]:
        return [verdict for verdict in self.verdicts if verdict.setting == setting]
