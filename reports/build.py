"""Building a report: from results folders to its files."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from harness.errors import InputError
from harness.files import writable_folder
from harness.store.results import read_records
from reports.asv_results import read_asv
from reports.material import Material
from reports.sections import sections
from reports.writing import write_report


def _command(folders: Sequence[Path], asv: Path | None, out: Path, all_figures: bool) -> str:
    def word(path: Path) -> str:
        return f"./{path}" if str(path).startswith("-") else str(path)

    flags = (["--asv", word(asv)] if asv else []) + ["--all-figures"] * all_figures
    return shlex.join(["normalbench", "report", *map(word, folders), *flags, "--out", word(out)])


def build_report(folders: Sequence[Path], asv: Path | None, out: Path, all_figures: bool = False) -> Path:
    """Write index.html, appendix.tex, tables/ and figures/ in `out`. Return the page's path."""
    records, commits = read_records(folders), read_asv(asv) if asv else None
    if not records and (commits is None or commits.empty):
        raise InputError("there are no results to report. Name the --out folder of a sweep, or give --asv.")
    writable_folder(out)
    material = Material(records, folders, commits, all_figures)
    return write_report(sections(material), out, _command(folders, asv, out, all_figures))
