"""One module a section of the report, found by being here.

Each has a `PLACE`, by which the page is ordered, and `section(report)`, which returns None where there
is no data for it.
"""

import importlib
import pkgutil
from collections.abc import Iterator

from reports.content import FIGURES_LEFT_OUT, Section
from reports.report_data import ReportData

# From so many records on, a section has figures for only its first parts.
_VERY_LARGE, _PARTS_DRAWN = 5000, 2


def _with_fewer_figures(section: Section) -> Section:
    for part in [part for part in section.parts if part.figures][_PARTS_DRAWN:]:
        part.figures, part.text = [], [*part.text, FIGURES_LEFT_OUT]
    return section


def sections(report: ReportData) -> Iterator[Section]:
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    made = filter(
        None, (module.section(report) for module in sorted(modules, key=lambda module: module.PLACE))
    )
    return made if report.all_figures or len(report.records) < _VERY_LARGE else map(_with_fewer_figures, made)
