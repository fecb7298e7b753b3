"""The inf-sup constants of each pair of spaces, and whether it is stable."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import converged
from reports.content import Figure, Part, Section
from reports.figures.curves import curves
from reports.figures.style import PlotStyle, log_ticks, panels
from reports.findings import stability
from reports.report_data import ReportData

PLACE = 38
_DEFINITION = (
    "T⁻¹ is the inner product of the test space, and G that of the trial space. A zero eigenvalue is "
    "spurious unless its mode is a constant or is in the declared null space. The section Eigenvalues shows "
    "the modes."
)


def _draw(frame: pd.DataFrame) -> Canvas:
    canvas, (axes,) = panels()
    style = PlotStyle([set(frame.series)])
    curves(axes, frame, "mesh", "inf_sup", style)
    axes.set(yscale="log", xlabel="mesh n (cells a side)", ylabel="inf-sup constant")
    log_ticks(axes, frame.mesh)
    style.legend(canvas, frame.series)
    return canvas


def section(report: ReportData) -> Section | None:
    tests = stability.split(report.data.spectra)[0]
    if tests.empty:
        return None
    part = Part(
        text=[*stability.sentences(tests)[stability.IN_THE_OPENING :], _DEFINITION],
        tables=[stability.table(tests)],
        for_a_paper=True,
    )
    solved = converged(tests[tests.mesh > 0])
    solved = solved.assign(series=list(map(stability.title, solved.setting, solved.series, solved.nu)))
    if len(solved) > solved.series.nunique():
        caption = "The inf-sup constant against the mesh. That of a stable pair levels off."
        part.figures.append(Figure("inf-sup", caption, partial(_draw, solved)))
    return Section("The inf-sup test", [part], in_appendix=False)
