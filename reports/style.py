"""How figures look: their size, and one colour and marker for each solver throughout."""

import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, LogLocator, NullLocator

from harness.studies.study import catalogue
from reports.escaping import plain

COLUMN, PAGE = 3.5, 7.0  # Inches: one column of a journal, and both.
DPI = 200
_FORMATS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 4}},
    "pdf": {"metadata": {"CreationDate": None}},
}

# The colour-blind-safe palettes of Okabe and Ito, then of Paul Tol. The marker always differs too.
_STYLES = {
    "cgnr-gamg": ("#0072B2", "o"),
    "fgmres-air": ("#D55E00", "s"),
    "cgnr-factored": ("#009E73", "^"),
    "fgmres-boomeramg": ("#E69F00", "D"),
    "lu": ("#000000", "X"),
    "cgnr-vcycle": ("#56B4E9", "v"),
    "cgnr-exact": ("#CC79A7", "P"),
    "cgnr-projected": ("#332288", "<"),
    "cgnr-nested": ("#999933", ">"),
    "cgnr-factored-l2": ("#44AA99", "*"),
    "fgmres-air-tuned": ("#882255", "p"),
    "cgnr-factored-algebraic": ("#117733", "H"),
    "fgmres-mg": ("#AA4499", "d"),
    "fgmres-air-hypre": ("#CC3311", "8"),
    "fgmres-amg-hmis": ("#997700", "o"),
    "gmres-ilu": ("#EE3377", "v"),
    "bcgs-ilu": ("#661100", "P"),
    "bcgsl-jacobi": ("#888888", "<"),
    "cgnr-plain": ("#6699CC", "s"),
    "bcgs-ilu-raised": ("#EE7733", "X"),
    "bcgs-ilu-nearby": ("#DDAA33", "D"),
    "bcgs-shifted": ("#BB5566", "P"),
    "gmres-shifted": ("#EE7733", "v"),
    "fgmres-mg-nearby": ("#EE99AA", "p"),
    "fgmres-lsc": ("#882255", "s"),
    "fgmres-lsc-amg": ("#EE7733", "^"),
    "cgnr-nearby": ("#004488", "^"),
    "cgnr-ilu-raised": ("#33BBEE", "h"),
    "cgnr-ilu-nearby": ("#009988", ">"),
    "minres-mixed": ("#332288", "D"),
    "gamg": ("#777777", "h"),
}
_SPARE_COLOURS = ("#88CCEE", "#CC6677", "#DDCC77", "#6699CC", "#661100")
_SPARE_MARKERS = "8osv^PDX"


class PlotStyle:
    """The built-in solvers look the same in every report, and others the same within one."""

    def __init__(self, series: Iterable[str]) -> None:
        spare = zip(itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))
        others = [
            name for name in dict.fromkeys([*catalogue().solvers, *sorted(series)]) if name not in _STYLES
        ]
        self._styles = _STYLES | dict(zip(others, spare, strict=False))

    def colour(self, series: str) -> str:
        return self._styles[series][0]

    def line(self, series: str) -> dict[str, Any]:
        return {"color": self.colour(series), "marker": self._styles[series][1]}

    def legend(self, canvas: Canvas, series: Iterable[str], extra: Sequence[Line2D] = ()) -> None:
        handles = [Line2D([], [], label=plain(name), **self.line(name)) for name in sorted(set(series))]
        legend_below(canvas, [*handles, *extra])


def legend_below(canvas: Canvas, handles: Sequence[Any]) -> None:
    """Put a legend under the axes, and make the figure taller by as much."""
    width, height = canvas.get_size_inches()
    longest = max(len(handle.get_label()) for handle in handles)
    columns = max(1, min(len(handles), int(width / (0.45 + 0.056 * longest))))
    canvas.set_size_inches(width, height + 0.16 * -(-len(handles) // columns))
    canvas.legend(
        handles=handles, loc="outside lower center", ncols=columns, columnspacing=1, handletextpad=0.5
    )


@contextmanager
def theme() -> Iterator[None]:
    sizes = dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize"], 8)
    sizes |= dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 7)
    lines = {"legend.frameon": False, "lines.markersize": 4, "lines.linewidth": 1.2, "grid.linewidth": 0.4}
    # Journals reject Matplotlib's default Type 3 fonts.
    text = {"font.family": ["DejaVu Sans"], "mathtext.default": "regular", "pdf.fonttype": 42}
    with mpl.rc_context(sns.axes_style("whitegrid") | sizes | lines | text):
        yield


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **shared: Any
) -> tuple[Canvas, list[Axes]]:
    canvas = Canvas(figsize=size or (COLUMN if columns == 1 else PAGE, 2.5 * rows), layout="constrained")
    return canvas, list(canvas.subplots(rows, columns, squeeze=False, **shared).flat)


def log_ticks(axes: Axes, values: Iterable[float]) -> None:
    """Make the x axis logarithmic, with its ticks at the data."""
    ticks = sorted(set(values))
    ticks = ticks[:: -(-len(ticks) // 6)]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def _plain_log_labels(axis: Axis) -> None:
    """Label a logarithmic axis with ordinary numbers, also between powers of ten if it spans few."""
    if axis.get_scale() != "log" or isinstance(axis.get_major_locator(), FixedLocator):
        return
    low, high = sorted(axis.get_view_interval())
    steps = (
        (1,)
        if high > 100 * low
        else (1, 3)
        if high > 30 * low
        else (1, 2, 5)
        if high > 6 * low
        else (1, 1.5, 2, 3, 4, 6, 8)
    )
    axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: _short(value))


def _short(value: float) -> str:
    if 1e-3 <= value < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:e}".split("e")
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


def render(canvas: Canvas) -> dict[str, bytes]:
    """Return the figure as PNG and PDF. The layout is worked out once."""
    for axes in canvas.axes:
        _plain_log_labels(axes.xaxis)
        _plain_log_labels(axes.yaxis)
    FigureCanvasAgg(canvas)
    ConstrainedLayoutEngine().execute(canvas)
    canvas.set_layout_engine(None)
    files = {}
    for suffix, settings in _FORMATS.items():
        buffer = io.BytesIO()
        canvas.savefig(buffer, format=suffix, dpi=DPI, **settings)
        files[suffix] = buffer.getvalue()
    return files
