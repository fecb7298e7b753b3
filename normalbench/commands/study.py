"""Run a study's sweeps and spectra, and build its report."""

import sys
from argparse import ArgumentParser, Namespace

from normalbench import flags


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="NAME|FILE.toml", help="quick, paper, showdown, atlas, scaling, or your file"
    )
    flags.add_problem_flags(parser)
    flags.add_timing_flags(parser)
    flags.add_run_flags(parser)
    flags.add_matrix_flags(parser)


def run(arguments: Namespace) -> int:
    from harness.studies.grids import SpectraGrid, SweepGrid
    from normalbench.execute import execute

    outcome = execute(arguments, [SweepGrid, SpectraGrid])
    if outcome.leads and outcome.shards_left:
        print(f"The last shard to end builds the report: {outcome.shards_left} to go.", file=sys.stderr)
    elif outcome.leads:
        from reports.build import build_report

        print(f"Report: {build_report([arguments.out], None, arguments.out)}", file=sys.stderr)
    return outcome.status
