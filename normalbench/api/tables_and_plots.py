"""`normalbench.table` and `normalbench.plot`, which the commands of those names call too."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from harness.base.errors import InputError
from harness.base.output import Output
from harness.base.wording import notice
from harness.store.records import Record
from harness.store.results import read_records
from harness.studies.exhibits import PlotSpec, TableSpec
from harness.studies.study import located
from reports.requested.joined_rows import PREFIX
from reports.requested.selection import COMMITS
from reports.requested.tables import RequestedTable, columns_of
from reports.tables import files as table_files
from reports.tables.latex import LatexTable

Spec = TypeVar("Spec", TableSpec, PlotSpec)
Folder = str | PathLike[str]
_FIGURE_FORMATS = ("pdf", "png", "svg", "eps")


def _spec(model: type[Spec], keys: Mapping[str, Any]) -> Spec:
    with located():
        return model.model_validate({key: value for key, value in keys.items() if value is not None})


def _records(folders: Iterable[Folder | Iterable[Folder]], spec: TableSpec | PlotSpec) -> list[Record]:
    """asv's results give their newest commit, unless the exhibit selects or arranges by commits."""
    axes = [spec.rows, spec.columns] if isinstance(spec, TableSpec) else [[spec.x or ""], spec.hue]
    asked = {
        name.strip().casefold().replace("-", "_") for names in (spec.where, *axes) for name in names or ()
    }
    paths = [Path(each) for own in folders for each in ([own] if isinstance(own, str | PathLike) else own)]
    if not paths:
        raise InputError("name at least one results folder")
    return read_records(paths, all_commits=any(name.removeprefix(PREFIX) in COMMITS for name in asked))


def table(*folders: Folder, **keys: Any) -> str:
    r"""Return one table of any columns of the solves and their spectra. It needs neither MPI nor Firedrake.

    Parameters
    ----------
    *folders
        Results folders. asv's gives its newest commit, unless `commit` or `user_commit` is asked for.
    **keys
        The flags of the command `table`, without their dashes: `rows`, `columns`, `cell`, `where`, `names`,
        `best`, `among`, `growth`, `failure`, `caption`, `label`, `float`, `width` and `format`. `where` and
        `names` are dictionaries.

    Returns
    -------
    str
        The table, in LaTeX unless `format` is "markdown" or "csv".

    Raises
    ------
    InputError
        If a column is unknown, or several records fall into one cell.

    Examples
    --------
    >>> import normalbench
    >>> text = normalbench.table("results", rows="solver", columns="mesh", cell="{iterations} ({kappa:.1f})")
    """
    spec = _spec(TableSpec, keys)
    records = _records(folders, spec)
    made, notices = RequestedTable(spec, columns_of(records)).of(records)
    for line in notices:
        notice(line)
    if spec.format == "latex":
        return "\n".join(LatexTable(made).render(made.width or float("inf")))
    return table_files.to_csv(made) if spec.format == "csv" else table_files.to_markdown(made)


def plot(*folders: Folder, out: Folder, **keys: Any) -> Path:
    """Draw one figure of the solves and their spectra. It needs neither MPI nor Firedrake.

    Parameters
    ----------
    *folders
        Results folders. asv's gives its newest commit, unless `commit` or `user_commit` is asked for.
    out
        The figure's file, which ends with .pdf, .png, .svg or .eps. Its data is written beside it, with the
        ending .dat, for pgfplots.
    **keys
        The flags of the command `plot`, without their dashes: `kind`, `x`, `y`, `hue`, `where`, `names`,
        `width`, `height`, `xscale` and `yscale`. `where` and `names` are dictionaries.

    Returns
    -------
    pathlib.Path
        The figure's file.

    Raises
    ------
    InputError
        If a column is unknown, or several records fall into one point or curve.

    Examples
    --------
    >>> import normalbench
    >>> path = normalbench.plot("results", x="mesh", y="iterations", hue="solver", out="iterations.pdf")
    """
    from reports.figures import drawing  # Matplotlib is slow to import, and a table does not need it.
    from reports.requested.plots import RequestedPlot

    path, spec = Path(out), _spec(PlotSpec, keys)
    if (suffix := path.suffix[1:].lower()) not in _FIGURE_FORMATS:
        raise InputError(f"the figure's file must end with .pdf, .png, .svg or .eps, and {path} does not")
    records = _records(folders, spec)
    figure, notices = RequestedPlot(spec, columns_of(records)).of(records)
    files, data = drawing.drawn_alone(figure, suffix), path.with_suffix(".dat")
    Output(path.parent).write({path.name: files[suffix], data.name: files["dat"]})
    for line in [*notices, f"wrote {path} and {data}. They show: {figure.caption}"]:
        notice(line)
    return path
