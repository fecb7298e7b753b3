"""A study file's own tables and figures: checking them before it runs, and noting its records afterwards."""

from collections.abc import Sequence
from pathlib import Path

from harness.base.files import decode, fingerprint, read_bytes
from harness.store.folder import Store
from harness.store.last_study import LastStudy, last_study
from harness.store.records import Record
from harness.studies.cases import Case
from harness.studies.study import Study, builtin_studies, located
from normalbench.running.request import Request


def check_exhibits(study: Study, cases: Sequence[Case]) -> None:
    """Refuse a misspelt column now, and not after a night's run."""
    if not (study.tables or study.plots):
        return
    from reports.requested.plots import RequestedPlot
    from reports.requested.selection import Columns
    from reports.requested.tables import RequestedTable

    names = {name for case in cases for name in case.problem_spec.parameters}
    column = Columns(names | {name for grid in study.grids for name in (*grid.param, *grid.argument)})
    for table in study.tables:
        with located(study.file, table.name):
            RequestedTable(table, column)
    for plot in study.plots:
        with located(study.file, plot.name):
            RequestedPlot(plot, column)


def note_study(request: Request, records: Sequence[Record], out: Path, is_whole: bool) -> None:
    """A command that runs only the sweeps or the spectra keeps the noted records of the other kind.

    Shards end in any order, so each takes the latest records of the others' cases.
    """
    study = request.study
    if not study.file:
        return
    file = study.file.absolute()
    keys: dict[str, list[str]] = {}
    for record in records:
        keys.setdefault(_name(record.case), []).append(record.key)
    if others := set(map(_name, request.whole)) - set(map(_name, request.cases)):
        stored = sorted(Store(out).records(), key=lambda record: record.started)
        keys |= {name: [record.key] for record in stored if (name := _name(record.case)) in others}
    if not is_whole and (earlier := last_study(out)) and earlier.file == str(file):
        kinds = {case.kind for case in request.whole}
        keys |= {name: own for name, own in earlier.keys.items() if name.partition(" ")[0] not in kinds}
    LastStudy(
        file=str(file),
        text=decode(read_bytes(file), file),
        folder=str(Path.cwd()),
        is_built_in=study.file in builtin_studies().values(),
        keys=keys,
        tables=study.tables,
        plots=study.plots,
    ).write(out)


def _name(case: Case) -> str:
    return f"{case.kind} {fingerprint(case.identity())}"
