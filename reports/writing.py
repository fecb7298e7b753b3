"""From results folders to a report's files: the page, the appendix, and each table and figure."""

import base64
import functools
import gc
import re
import shlex
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import jinja2
from markupsafe import Markup, escape

from harness.base.errors import InputError
from harness.base.files import writable_folder
from harness.base.output import Output
from harness.base.wording import counted, listed, notice
from harness.studies.exhibits import points
from harness.studies.study import located
from reports.content import Cell, Figure, Section, Table
from reports.figures import style
from reports.figures.drawing import drawing
from reports.private_paths import without_paths
from reports.report_data import ReportData
from reports.sections import sections
from reports.tables import files as table_files
from reports.tables.latex import ARTICLE, LatexTable
from reports.text import escaping

Named = TypeVar("Named", Table, Figure)

_OF_A_REPORT = re.compile("(tables|figures)/")
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs}
\renewcommand{\topfraction}{1}\renewcommand{\bottomfraction}{1}\renewcommand{\textfraction}{0}
\renewcommand{\floatpagefraction}{0.8}\setcounter{totalnumber}{6}
\begin{document}
\appendix
"""
# A matrix has nothing for these columns, and some problems have no ν.
_OF_A_PDE = ("ν", "n", "system")
_APPENDIX_WIDTH = points("17cm")
_FLOATS_IN_FLIGHT = 16  # LaTeX holds only so many before it must place them.


def _unique(items: Sequence[Named], taken: Counter[str]) -> list[Named]:
    """Number the names that repeat, as those of `a&b` and `a%b` do."""
    renamed = []
    for item in items:
        taken[item.name] += 1
        renamed.append(
            replace(item, name=f"{item.name}--{taken[item.name]}") if taken[item.name] > 1 else item
        )
    return renamed


@functools.lru_cache(maxsize=1 << 16)
def _subscripts(text: str) -> Markup:
    if re.fullmatch(r"[\d.e-]*", text):
        return Markup(text)
    marked = re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text)))
    return Markup(re.sub(r"([κσ])_(T|min|max)\b", r"\1<sub>\2</sub>", marked))


def _cells(row: Sequence[Cell], table: Table, follows: bool) -> Markup:
    """Return a row's cells, of which the template's own loop would take most of a large page's time."""
    parts = []
    for column, cell in enumerate(row):
        classes = (
            f"{'label ' if table.is_text(column) else ''}{'long ' if len(cell.text) > 24 else ''}{cell.mark}"
        )
        interval = f' <span class="interval">{cell.bounds}</span>' if cell.interval else ""
        content = "" if follows and not column else f"{_subscripts(cell.text)}{interval}"
        parts.append(f'<td class="{classes}">{content}</td>' if classes else f"<td>{content}</td>")
    return Markup("".join(parts))


def _unbroken(text: str) -> Markup:
    """Keep a browser from ending a line after an option's dash."""
    return Markup(re.sub(r"(?<!\S)-\S+", r"<span>\g<0></span>", str(escape(text))))


def _for_a_paper(sections: Sequence[Section]) -> list[str]:
    parts = [part for section in sections for part in section.parts if part.for_a_paper]
    tables = [f"tables/{table.name}.tex" for part in parts for table in part.tables]
    return tables + [f"figures/{figure.name}.pdf" for part in parts for figure in part.figures]


def _page(sections: Sequence[Section], files: dict[str, bytes], command: str) -> str:
    def image(figure: Figure) -> dict[str, object]:
        png = files[f"figures/{figure.name}.png"]
        inches = struct.unpack(">I", png[16:20])[0] / style.DPI
        return {"data": base64.b64encode(png).decode(), "width": round(128 * inches)}

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reports"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "slug": escaping.slug,
        "maths": _subscripts,
        "cells": _cells,
        "image": image,
        "unbroken": _unbroken,
    }
    return environment.get_template("index.html.j2").render(
        sections=sections, command=command, for_a_paper=_for_a_paper(sections)
    )


def _appendix(sections: Sequence[Section], floats: dict[str, list[str]]) -> str:
    lines = [_PREAMBLE]
    for section in sections:
        own = [text for part in section.parts for table in part.tables for text in floats[table.name]]
        if section.in_appendix and own:
            lines.append(rf"\section{{{escaping.latex(section.title)}}}" + "\n\\suppressfloats[t]\n")
            for start in range(0, len(own), _FLOATS_IN_FLIGHT):
                lines += [*own[start : start + _FLOATS_IN_FLIGHT], r"\clearpage"]
    return "\n".join([*lines, r"\end{document}", ""])


def _in_latex(table: Table, width: float | None) -> tuple[list[str], list[str]]:
    """Return the table's floats for a file of its own, and for the appendix."""
    made = LatexTable(replace(table, width=table.width or width))
    own = made.render(table.width or width or ARTICLE)
    if table.is_float and (table.width or made.is_whole):
        return own, own
    return own, (made if table.is_float else LatexTable(replace(table, is_float=True))).render(
        _APPENDIX_WIDTH
    )


def write_report(made: Iterable[Section], out: Path, command: str, width: float | None = None) -> Path:
    sections: list[Section] = []
    files: dict[str, bytes] = {}
    floats: dict[str, list[str]] = {}
    tables, figures = Counter[str](), Counter[str]()
    with drawing() as drawn:
        for section in made:
            sections.append(section)
            for part in section.parts:
                part.tables = _unique(
                    [table.without_empty_columns(_OF_A_PDE) for table in part.tables], tables
                )
                part.figures = _unique(part.figures, figures)
            drawn.add([figure for part in section.parts for figure in part.figures])
        drawn.start()
        sections.sort(key=lambda section: not section.leads)
        for table in (table for section in sections for part in section.parts for table in part.tables):
            alone, floats[table.name] = _in_latex(table, width)
            texts = {
                "tex": "\n".join(alone),
                "md": table_files.to_markdown(table),
                "csv": table_files.to_csv(table),
            }
            files |= {f"tables/{table.name}.{suffix}": text.encode() for suffix, text in texts.items()}
        for name, own in drawn.files().items():
            files |= {f"figures/{name}.{suffix}": data for suffix, data in own.items()}
    files["appendix.tex"] = _appendix(sections, floats).encode()
    files["index.html"] = _page(sections, files, command).encode()
    Output(out).write(files, outdated=_OF_A_REPORT.match)
    return out / "index.html"


def _command(
    folders: Sequence[Path], asv: Path | None, out: Path, all_figures: bool, width: str | None
) -> str:
    def word(path: Path) -> str:
        return f"./{path}" if str(path).startswith("-") else str(path)

    flags = (["--asv", word(asv)] if asv else []) + (["--all-figures"] if all_figures else [])
    flags += ["--width", width] if width else []
    return shlex.join(["normalbench", "report", *map(word, folders), *flags, "--out", word(out)])


@contextmanager
def _with_few_collections() -> Iterator[None]:
    """Records and cells are millions of objects that all stay, and each collection would walk them."""
    thresholds = gc.get_threshold()
    gc.set_threshold(500_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_with_few_collections()
def build_report(
    folders: Sequence[Path], asv: Path | None, out: Path, all_figures: bool = False, width: str | None = None
) -> Path:
    """Write index.html, appendix.tex, tables/ and figures/ in `out`. Return the page's path."""
    with located("--width"):
        room = points(width) if width else None
    report = ReportData.of(folders, asv, all_figures)
    if not report.records and (report.history is None or report.history.empty):
        raise InputError("there are no results to report. Name the --out folder of a sweep, or give --asv.")
    writable_folder(out)
    if hidden := len(report.data.hidden):
        notice(
            f"the report lists {counted(hidden, 'record')} apart, because other records repeat those cases."
        )
    command = report.privacy.command(_command(folders, asv, out, all_figures, width))
    page = write_report(
        (without_paths(each, report.privacy) for each in sections(report)), out, command, room
    )
    if report.unmade:
        raise InputError(f"{page} is written, but without the study's {listed(report.unmade)}")
    return page
