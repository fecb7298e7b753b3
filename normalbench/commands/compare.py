"""Compare the timings in two results folders. Exit with status 1 on a regression."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("before", type=Path, metavar="A", help="the reference results")
    parser.add_argument("after", type=Path, metavar="B", help="the results to judge")
    parser.add_argument(
        "--threshold", default="0.1", metavar="X", help="the slowdown to tolerate (default 0.1)"
    )


def run(arguments: Namespace) -> int:
    from harness.store.folder import Store
    from harness.studies.study import located
    from harness.studies.values import non_negative
    from normalbench.terminal import print_table
    from reports.comparison import compare

    with located("--threshold"):
        threshold = non_negative(arguments.threshold)
    before, after = (Store(folder).records(("solves",)) for folder in (arguments.before, arguments.after))
    changes, notes = compare(before, after, threshold)
    header = ["case", "verdict", "time B/A", "95% interval", "iterations"]
    print_table(
        f"{arguments.before} → {arguments.after}", header, (change.cells() for change in changes), left=2
    )
    regressions = sum(change.regression for change in changes)
    print("", *notes, f"{regressions} of {len(changes)} cases regressed.", sep="\n")
    return 1 if regressions else 0
