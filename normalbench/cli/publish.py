"""The commands that make what goes with a paper: its tables, its figures, and a bundle for its referees."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from harness.base.flags import LAUNCHING
from normalbench.running import flags


def _add_folders(parser: ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="results folders, or asv's")


def add_table_arguments(parser: ArgumentParser) -> None:
    from harness.studies.exhibits import TableSpec

    _add_folders(parser)
    flags.add(parser, TableSpec)


def run_table(arguments: Namespace) -> int:
    """Print one table for a paper, from any columns of the solves and their spectra."""
    from harness.studies.exhibits import TableSpec
    from normalbench.api.tables_and_plots import table

    text = table(*arguments.folders, **flags.given(arguments, TableSpec))
    sys.stdout.write(text)
    return 0


def add_plot_arguments(parser: ArgumentParser) -> None:
    from harness.studies.exhibits import PlotSpec

    _add_folders(parser)
    flags.add(parser, PlotSpec)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="a .pdf, .png, .svg or .eps file"
    )


def run_plot(arguments: Namespace) -> int:
    """Draw one figure for a paper, and write its data beside it for pgfplots."""
    from harness.studies.exhibits import PlotSpec
    from normalbench.api.tables_and_plots import plot

    plot(*arguments.folders, out=arguments.out, **flags.given(arguments, PlotSpec))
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
    from normalbench.running.settings import RunSettings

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
    flags.add(parser, RunSettings, groups=[LAUNCHING])


def run_reproduce(arguments: Namespace) -> int:
    """Measure a bundle's results again. Exit with status 1 if one differs, or cannot be measured."""
    from harness.studies.study import located
    from harness.studies.values import positive
    from normalbench.bundles.reproducing import reproduce
    from normalbench.running.settings import RunSettings

    with located("--max-size"):
        limit = 1e9 * positive(arguments.max_size)
    return reproduce(arguments.bundle, arguments.out, limit, RunSettings.of(arguments))
