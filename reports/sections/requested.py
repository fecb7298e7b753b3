"""The tables and figures that a study's own `[[table]]` and `[[plot]]` entries ask for."""

from harness.base.errors import InputError
from harness.base.wording import notice
from harness.store.results import study_of
from harness.studies.exhibits import PlotSpec, TableSpec
from reports.content import Part, Section
from reports.figures import style
from reports.report_data import ReportData
from reports.requested.plots import RequestedPlot
from reports.requested.selection import NothingSelectedError
from reports.requested.tables import RequestedTable, columns_of

PLACE = 2


def section(report: ReportData) -> Section | None:
    """An entry that cannot be made is named, and the others are made all the same."""
    part = Part(for_a_paper=True)
    for study in filter(None, map(study_of, report.folders)):
        records = study.own(report.all_records)
        column = columns_of(records)
        specs: list[TableSpec | PlotSpec] = [*study.tables, *study.plots]
        for spec in specs:
            try:
                if isinstance(spec, TableSpec):
                    table, notices = RequestedTable(spec.model_copy(update={"format": "latex"}), column).of(
                        records
                    )
                    part.tables.append(table)
                else:
                    figure, notices = RequestedPlot(spec, column).of(records)
                    with style.for_print():
                        figure.draw()  # A name that cannot be set is found here, and not in a worker.
                    part.figures.append(figure)
            except InputError as error:
                notices = [f"it was not made: {error}"]
                if not (study.is_built_in or isinstance(error, NothingSelectedError)):
                    report.unmade.append(str(spec.name))
                    part.text.append(f"Warning: {spec.name} was not made: {error}")
            for line in () if study.is_built_in else notices:
                notice(f"{spec.name}: {line}")
    return (
        Section("The study's own tables and figures", [part])
        if part.tables or part.figures or part.text
        else None
    )
