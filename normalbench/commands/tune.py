"""Search for the fastest solver and its options, within a budget of time."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from normalbench import flags


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", metavar="FILE.toml", help="take this study's problems, cases and search spaces"
    )
    flags.add_problem_flags(parser)
    group = parser.add_argument_group("the search")
    group.add_argument(
        "--budget", dest="seconds", default="120", metavar="SECONDS", help="the time to spend (default 120)"
    )
    group.add_argument(
        "--solves", default="1", metavar="K", help="make one set-up plus K solves fastest (default 1)"
    )
    group.add_argument("--family", nargs="+", metavar="F", help="search only these; see `normalbench list`")
    group.add_argument("--rtol", metavar="X", help="stop at ‖b − Ax‖₂ < X ‖b‖₂ (default 1e-8)")
    group.add_argument("--atol", metavar="X", help="stop at ‖b − Ax‖₂ < X")
    group.add_argument("--max-it", metavar="K", help="iteration limit (default 1000)")
    group.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the results folder; a search that is there goes on",
    )
    group.add_argument("--ranks", nargs=1, metavar="R", help="the rank count")
    flags.add_launch_flags(group)
    flags.add_matrix_flags(parser)
    parser.set_defaults(solver=["lu"])


def run(arguments: Namespace) -> int:
    from harness.errors import choose
    from harness.studies import values
    from harness.studies.grids import TuningGrid
    from harness.studies.study import located
    from normalbench.request import read_request, refuse_oversized
    from normalbench.tuning import tune

    with located("--budget"):
        budget = values.seconds(arguments.seconds)
    with located("--solves"):
        solves = values.whole(1, 1_000_000)(arguments.solves)
    request = read_request(arguments, [TuningGrid])
    if any(case.default_tolerance for case in request.cases):
        request = read_request(Namespace(**vars(arguments) | {"rtol": 1e-8}), [TuningGrid])
    if arguments.family:
        spaces = request.study.spaces
        chosen = {
            name: spaces[name] for name in (choose("family", name, spaces) for name in arguments.family)
        }
        request = replace(request, study=replace(request.study, spaces=chosen))
    for notice in request.notices:
        print(f"normalbench: {notice}", file=sys.stderr)
    if not arguments.force:
        refuse_oversized(request.cases, 1, None)
    if tune(request, arguments.out, budget, solves, arguments.argv).finalists:
        from reports.build import build_report

        sys.stdout.flush()
        print(f"Report: {build_report([arguments.out], None, arguments.out)}", file=sys.stderr)
    return 0
