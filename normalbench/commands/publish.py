"""The commands that make what goes with a paper: its tables, its figures, and a bundle for its referees."""

import sys
from argparse import SUPPRESS, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from normalbench import flags
from normalbench.encoding import keep_output_exact


def _add_shared_arguments(parser: ArgumentParser, width: str) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="results folders, or asv's")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--where", metavar="C=V", help="keep these records, as in ranks=1 mesh=32 64", **many)
    parser.add_argument(
        "--names",
        metavar="OLD=NEW",
        help="what to print for a column or a value, as in 'cg-icc=ICC' or 'mesh=$h = 1/{mesh}$'",
        **many,
    )
    parser.add_argument("--width", metavar="LENGTH", help=width)


def _keys(arguments: Namespace, model: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in model.model_fields}


def add_table_arguments(parser: ArgumentParser) -> None:
    _add_shared_arguments(parser, "the width to fit, as in 84mm; a wider table is transposed or split")
    parser.add_argument(
        "--rows", nargs="+", metavar="C", help="the columns of the results that go down the side"
    )
    parser.add_argument("--columns", nargs="+", metavar="C", help="those that go along the top")
    parser.add_argument(
        "--cell",
        required=True,
        metavar="TEMPLATE",
        help="what a cell shows, as in '{iterations} ({kappa:.1f})'",
    )
    parser.add_argument("--best", metavar="C", help="print the cells with the least value of C in bold")
    parser.add_argument(
        "--among",
        nargs="+",
        metavar="C",
        help="what the compared cells differ in (default solver, or else the columns)",
    )
    parser.add_argument(
        "--growth", metavar="C", help="add the exponent with which C grows along the last of the columns"
    )
    parser.add_argument("--failure", metavar="TEXT", help="the mark for a failure (default: its status)")
    parser.add_argument("--caption", metavar="TEXT", help="the caption, which may hold LaTeX")
    parser.add_argument("--label", metavar="KEY", help="the label, as in tab:iterations")
    parser.add_argument(
        "--no-float",
        dest="float",
        action="store_false",
        default=SUPPRESS,
        help="leave out the float and its caption",
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=["latex", "markdown", "csv"],
        help="the output's format (default latex)",
    )


def run_table(arguments: Namespace) -> int:
    """Print one table for a paper, from any columns of the solves and their spectra."""
    from harness.studies.exhibits import TableSpec
    from reports.on_request import table

    text = table(*arguments.folders, **_keys(arguments, TableSpec))
    keep_output_exact()
    sys.stdout.write(text)
    return 0


def add_plot_arguments(parser: ArgumentParser) -> None:
    _add_shared_arguments(parser, "the figure's width (default 84mm)")
    parser.add_argument("--height", metavar="LENGTH", help="the figure's height")
    parser.add_argument(
        "--kind",
        type=str.lower,
        choices=["line", "spectrum", "density", "residuals"],
        help="what is drawn (default line)",
    )
    for axis, direction in (("x", "horizontal"), ("y", "vertical")):
        parser.add_argument(f"--{axis}", metavar="C", help=f"the column on a line's {direction} axis")
        parser.add_argument(
            f"--{axis}scale",
            type=str.lower,
            choices=["linear", "log"],
            help="its scale (default: by its range)",
        )
    parser.add_argument(
        "--hue", nargs="+", metavar="C", help="the columns that tell the curves apart (default solver)"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="a .pdf, .png, .svg or .eps file"
    )


def run_plot(arguments: Namespace) -> int:
    """Draw one figure for a paper, and write its data beside it for pgfplots."""
    from harness.studies.exhibits import PlotSpec
    from reports.on_request import plot

    plot(*arguments.folders, out=arguments.out, **_keys(arguments, PlotSpec))
    return 0


def add_bundle_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder, or asv's")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.zip", help="the bundle to write")
    parser.add_argument(
        "--include",
        nargs="+",
        action="extend",
        default=[],
        type=Path,
        metavar="PATH",
        help="also pack these files, or those of these folders that the code needs",
    )


def run_bundle(arguments: Namespace) -> int:
    """Pack results with the study, the code and the data that it takes to measure them again."""
    from normalbench.bundles.packing import pack

    pack(arguments.folder, arguments.out, arguments.include)
    return 0


def add_reproduce_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="FILE.zip", help="a bundle, whose code will be run")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="a new folder for its files and the new results",
    )
    parser.add_argument(
        "--max-size", default="2", metavar="GB", help="refuse a bundle that unpacks to more (default 2)"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="unpack it and list what would run, but run nothing"
    )
    flags.add_launch_flags(parser.add_argument_group("starting the ranks"))


def run_reproduce(arguments: Namespace) -> int:
    """Measure a bundle's results again. Exit with status 1 if one differs, or cannot be measured."""
    from harness.studies.study import located
    from harness.studies.values import positive
    from normalbench.bundles.reproducing import reproduce
    from normalbench.request import read_job

    with located("--max-size"):
        limit = 1e9 * positive(arguments.max_size)
    return reproduce(
        arguments.bundle,
        arguments.out,
        limit,
        read_job(arguments),
        dry_run=arguments.dry_run,
        force=arguments.force,
    )
