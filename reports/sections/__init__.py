"""One module a section of the report, found by being here.

Each has a `PLACE`, by which the page is ordered, and `section(report)`, which returns None where there
is no data for it.
"""

import importlib
import pkgutil
from collections.abc import Iterator

from reports.content import Section
from reports.report_data import ReportData

# From so many records on, a section has figures for only its first parts.
_VERY_LARGE, _PARTS_DRAWN = 5000, 2
_LEFT_OUT = "This report is large, so these figures are drawn only with --all-figures."


def sections(report: ReportData) -> Iterator[Section]:
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    for module in sorted(modules, key=lambda module: module.PLACE):
        if section := module.section(report):
            yield section if report.all_figures else _with_fewer_figures(section, len(report.records))


def _with_fewer_figures(section: Section, records: int) -> Section:
    most = section.parts_drawn if records < _VERY_LARGE else min(section.parts_drawn, _PARTS_DRAWN)
    for part in [part for part in section.parts if part.figures][most:]:
        part.figures, part.text = [], [*part.text, _LEFT_OUT]
    return section
