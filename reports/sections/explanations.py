"""Why each solver won or failed, with the Ritz values, singular values and field of values of AP⁻¹."""

from functools import partial

from reports.content import Figure, Part, Section
from reports.figures.spectrum_plots import PLANE, complex_planes
from reports.findings.spectrum_words import plane_title
from reports.report_data import ReportData
from reports.text.escaping import slug
from reports.why import explanations

PLACE = 15
_MAX_EXPLANATIONS, _MAX_OPEN = 100, 4


def section(report: ReportData) -> Section | None:
    parts, settings = list[Part](), set[str]()
    for explanation in explanations(report.races, _MAX_EXPLANATIONS):
        # The first race of a setting is its hardest, and the others' tables would say much the same.
        tables = [] if explanation.setting in settings else explanation.tables
        settings.add(explanation.setting)
        part = Part(explanation.title, [explanation.summary], tables=tables, details=explanation.details)
        part.folded = len(parts) >= _MAX_OPEN
        if explanation.operators:
            caption = f"{plane_title(explanation.operators.values())}: {explanation.title}. {PLANE}"
            part.figures.append(
                Figure(
                    f"gmres-{slug(explanation.title)}",
                    caption,
                    partial(complex_planes, explanation.operators),
                )
            )
        parts.append(part)
    if len(settings) < len(report.races):
        parts.append(
            Part(text=["`normalbench explain DIR` prints all this, with the tables, for every race."])
        )
    return Section("Why", parts, in_appendix=False) if parts else None
