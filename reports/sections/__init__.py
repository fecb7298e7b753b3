"""One module a section of the report, found by being here.

Each has a `PLACE`, by which the page is ordered, and `section(report)`, which returns None where there
is no data for it.
"""

import importlib
import pkgutil

from reports.content import Section
from reports.report_data import ReportData


def sections(report: ReportData) -> list[Section]:
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    made = (module.section(report) for module in sorted(modules, key=lambda module: module.PLACE))
    return [section for section in made if section]
