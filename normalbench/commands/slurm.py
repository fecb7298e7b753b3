"""Write a Slurm batch script or job array for a study, to standard output."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from normalbench.encoding import keep_output_exact


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="NAME|FILE.toml")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="results folder that all nodes see"
    )
    parser.add_argument("--ranks", nargs="+", metavar="R", help="rank counts (default: the study's)")
    parser.add_argument("--array", metavar="N", help="split the study over N jobs")
    parser.add_argument("--nodes", metavar="N")
    parser.add_argument("--time", default="04:00:00", help="each job's limit (default 04:00:00)")
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--launcher", default="srun", metavar="L", help="as for sweep (default srun)")
    parser.add_argument("--groups", metavar="K", help="as for sweep")
    parser.add_argument("--timeout", metavar="SECONDS", help="as for sweep")
    parser.add_argument("--max-mesh", metavar="N", help="as for sweep")


def run(arguments: Namespace) -> int:
    from harness.errors import InputError
    from harness.launching.slurm import batch_script
    from harness.studies.grids import SpectraGrid, SweepGrid
    from harness.studies.study import builtin_studies
    from normalbench.request import read_request

    request = read_request(arguments, [SweepGrid, SpectraGrid])
    if any(0 in grid.ranks for grid in request.study.grids):
        raise InputError(
            "the cluster's size is not known here: give the rank counts, as in --ranks 1 4 16 64"
        )
    tasks = max(case.ranks for case in request.cases) * request.job.groups

    source = (
        arguments.study
        if arguments.study.casefold() in builtin_studies()
        else Path(arguments.study).absolute()
    )
    command = [
        sys.executable,
        "-P",
        "-m",
        "normalbench",
        "study",
        str(source),
        f"--out={arguments.out.absolute()}",
    ]
    for name in ("launcher", "groups", "timeout", "max_mesh"):
        if value := getattr(arguments, name):
            command.append(f"--{name.replace('_', '-')}={value}")
    if arguments.ranks:
        command += ["--ranks", *arguments.ranks]
    directives = {name: getattr(arguments, name) for name in ("time", "partition", "account")}
    keep_output_exact()
    sys.stdout.write(
        batch_script(
            command,
            {"job-name": "normalbench", "ntasks": tasks, "nodes": request.job.nodes} | directives,
            request.job.array,
        )
    )
    return 0
