"""The commands that start MPI."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from normalbench import flags


def add_study_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="NAME|FILE.toml", help="quick, paper, showdown, atlas, scaling, or your file"
    )
    flags.add_problem_flags(parser)
    flags.add_timing_flags(parser)
    flags.add_run_flags(parser)
    flags.add_matrix_flags(parser)


def run_study(arguments: Namespace) -> int:
    """Run a study's sweeps and spectra, and build its report."""
    from harness.studies.grids import SpectraGrid, SweepGrid
    from normalbench.execute import execute

    outcome = execute(arguments, [SweepGrid, SpectraGrid])
    if outcome.leads and outcome.shards_left:
        print(f"The last shard to end builds the report: {outcome.shards_left} to go.", file=sys.stderr)
    elif outcome.leads:
        from reports.writing import build_report

        print(f"Report: {build_report([arguments.out], None, arguments.out)}", file=sys.stderr)
    return outcome.status


def add_sweep_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="NAME|FILE.toml", help="take the sweeps of this study")
    flags.add_problem_flags(parser)
    flags.add_timing_flags(parser)
    flags.add_run_flags(parser)
    flags.add_matrix_flags(parser)


def run_sweep(arguments: Namespace) -> int:
    """Time solvers over a grid of problems, meshes and ν."""
    from harness.studies.grids import SweepGrid
    from normalbench.execute import execute

    return execute(arguments, [SweepGrid]).status


def add_spectra_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="NAME|FILE.toml", help="take the spectra of this study")
    flags.add_problem_flags(parser)
    group = parser.add_argument_group("the eigenproblem")
    group.add_argument(
        "--preconditioner", nargs="+", metavar="G", help="gamg (default), or a cgnr solver's name"
    )
    group.add_argument("--full", action="store_const", const=True, help="every eigenvalue, on a small mesh")
    group.add_argument("--max-it", metavar="K", help="limit on Lanczos steps (default 5000)")
    flags.add_run_flags(parser)
    flags.add_matrix_flags(parser)


def run_spectra(arguments: Namespace) -> int:
    """Compute the extreme eigenvalues of AᵀTAx = σGx, and their ratio κ_T."""
    from harness.studies.grids import SpectraGrid
    from normalbench.execute import execute

    return execute(arguments, [SpectraGrid]).status


def add_tune_arguments(parser: ArgumentParser) -> None:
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


def run_tune(arguments: Namespace) -> int:
    """Search for the fastest solver and its options, within a budget of time."""
    from harness.errors import choose
    from harness.studies import values
    from harness.studies.grids import TuningGrid
    from harness.studies.study import located
    from normalbench.request import read_request, without_oversized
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
            name: spaces[name].model_copy(update={"when": None})
            for name in (choose("family", name, spaces) for name in arguments.family)
        }
        request = replace(request, study=replace(request.study, spaces=chosen))
    for notice in request.notices:
        print(f"normalbench: {notice}", file=sys.stderr)
    if not arguments.force:
        without_oversized(request.cases, 1, None)
    if tune(request, arguments.out, budget, solves, arguments.argv).finalists:
        from reports.writing import build_report

        sys.stdout.flush()
        print(f"Report: {build_report([arguments.out], None, arguments.out)}", file=sys.stderr)
    return 0


def add_matrices_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="FILE.toml", help="a study that defines the problem")
    flags.add_problem_flags(parser)
    parser.add_argument("--format", type=str.lower, choices=["mtx", "mtx.gz", "petsc"], default="mtx")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.set_defaults(solver=["lu"], ranks=["1"], riesz=None)


def run_matrices(arguments: Namespace) -> int:
    """Write a problem's A, b, Riesz matrix and surrogate as Matrix Market or PETSc binary files."""
    from harness.errors import InputError
    from harness.files import writable_folder
    from harness.launching import stack
    from harness.launching.environment import launched_world
    from harness.studies.grids import SweepGrid
    from normalbench import worker
    from normalbench.request import read_request

    if (world := launched_world()) and world.size > 1:
        raise InputError("matrices runs on one rank: drop mpiexec")
    cases = read_request(arguments, [SweepGrid]).cases
    if len({(case.problem, case.system_id()) for case in cases}) > 1:
        raise InputError("give one --problem, one --mesh and one --nu, and one value of any --param")
    stack.require(cases)
    folder = writable_folder(arguments.out)
    print("Wrote", *worker.export(cases[0], folder, arguments.format), sep="\n  ", file=sys.stderr)
    return 0
