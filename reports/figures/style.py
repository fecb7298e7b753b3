"""How figures look: their size, and one colour and marker for each solver throughout."""

import io
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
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

from reports.text.escaping import plain
from reports.text.typesetting import numeral

COLUMN, PAGE = 3.5, 7.0  # Inches: one column of a journal, and both.
DPI = 200
_FORMATS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 4}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
    "eps": {},
}

# The palette of Okabe and Ito for colour-blind readers, without its pale yellow. Neighbours differ in
# lightness too.
_COLOURS = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#999999")
_MARKERS = "os^DvPX<>*hdp"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 2.5)))
# They choose first, so that they look the same in most reports.
_FIRST = ("cgnr-gamg", "fgmres-air", "cgnr-factored", "fgmres-air-hypre")


def _assigned(groups: Sequence[Collection[str]], choices: Sequence[str]) -> dict[str, str]:
    """Give each solver the choice that clashes least. A clash counts for more in a smaller group."""
    meets = Counter(name for group in groups for name in group)
    names = sorted(meets, key=lambda name: ((*_FIRST, name).index(name), -meets[name], name))
    found: dict[str, str] = {}
    for name in names:
        clashes = dict.fromkeys(choices, 0.0)
        for group in groups:
            for other in (other for other in group if other in found) if name in group else ():
                clashes[found[other]] += 1 / len(group) ** 2
        uses = Counter(found.values())
        found[name] = min(choices, key=lambda choice: (clashes[choice], uses[choice]))
    return found


def printed_line(number: int) -> dict[str, Any]:
    """Return the look of a curve in a paper, where its marker and its dashes also tell it apart in grey."""
    looks = {"color": _COLOURS, "marker": _MARKERS, "linestyle": _DASHES}
    return {name: own[number % len(own)] for name, own in looks.items()}


class PlotStyle:
    """Each solver looks the same throughout a report, and differs from the others of its `groups`."""

    def __init__(self, groups: Iterable[Collection[str]]) -> None:
        distinct = sorted({tuple(sorted(group)) for group in groups})
        colours, markers = _assigned(distinct, _COLOURS), _assigned(distinct, _MARKERS)
        self._styles = {name: (colours[name], markers[name]) for name in colours}

    def colour(self, series: str) -> str:
        return self._styles[series][0]

    def line(self, series: str) -> dict[str, Any]:
        return {"color": self.colour(series), "marker": self._styles[series][1]}

    def legend(self, canvas: Canvas, series: Iterable[str], extra: Sequence[Line2D] = ()) -> None:
        handles = [Line2D([], [], label=plain(name), **self.line(name)) for name in sorted(set(series))]
        legend_below(canvas, [*handles, *extra])


def legend_below(canvas: Canvas, handles: Sequence[Any], widest: int = 0) -> None:
    """Put a legend under the axes, and make the figure taller by as much. `widest` is in letters."""
    width, height = canvas.get_size_inches()
    longest = widest or max(len(handle.get_label()) for handle in handles)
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


@contextmanager
def for_print() -> Iterator[None]:
    """Use Computer Modern, at the sizes of a caption and a footnote. Matplotlib brings the fonts."""
    sizes = dict.fromkeys(["font.size", "axes.labelsize"], 9)
    sizes |= dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 8)
    fonts = {
        "font.family": ["cmr10", "STIXGeneral", "DejaVu Serif"],
        "mathtext.fontset": "cm",
        "mathtext.default": mpl.rcParamsDefault["mathtext.default"],
    }
    ink = dict.fromkeys(
        ["text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"], "black"
    )
    frame = {
        "axes.linewidth": 0.5,
        "grid.color": "0.88",
        "axes.formatter.use_mathtext": True,
        "legend.handlelength": 2.6,
    }
    logging.getLogger("fontTools").setLevel(logging.ERROR)  # It remarks on the age of these fonts.
    settings: Any = sizes | fonts | ink | frame
    with theme(), mpl.rc_context(settings):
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
    is_wide = low < 1e-4 or high > 1e5
    axis.set_major_formatter(lambda value, _: _short(value, is_wide))


def _short(value: float, as_powers: bool) -> str:
    if 1e-3 <= value < 1e4 and not as_powers:
        return f"{value:g}"
    mantissa, exponent = f"{value:e}".split("e")
    if mpl.rcParams["axes.formatter.use_mathtext"]:
        return numeral(f"{float(mantissa):g}e{exponent}").tex
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


def render(canvas: Canvas, suffixes: Sequence[str], dpi: int = DPI) -> dict[str, bytes]:
    """Return the figure in each format. The layout is worked out once."""
    for axes in canvas.axes:
        _plain_log_labels(axes.xaxis)
        _plain_log_labels(axes.yaxis)
    FigureCanvasAgg(canvas)
    ConstrainedLayoutEngine().execute(canvas)
    canvas.set_layout_engine(None)
    files = {}
    for suffix in suffixes:
        buffer = io.BytesIO()
        canvas.savefig(buffer, format=suffix, dpi=dpi, **_FORMATS[suffix])
        files[suffix] = buffer.getvalue()
    return files
