"""The commands that start MPI."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from harness.base.errors import InputError, choose
from harness.base.wording import notice
from normalbench import flags
from normalbench.commands import programs

if TYPE_CHECKING:
    from harness.studies.study import Study

# Of the flags of `tune`, only these apply to a program. The arguments after them are no flags.
_FOR_A_PROGRAM = (
    "seconds",
    "family",
    "out",
    "launcher",
    "ranks_per_node",
    "bind",
    "disk_limit",
    "for_unknowns",
    "for_ranks",
)
_NOT_FLAGS = ("study", "solver", "argv", "command", "environment", "run")


def add_study_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="NAME|FILE.toml", help="quick, paper, showdown, atlas, scaling, or your file"
    )
    flags.add_problem_flags(parser)
    flags.add_timing_flags(parser)
    flags.add_spectra_flags(parser, "--preconditioner")
    flags.add_run_flags(parser)
    flags.add_matrix_flags(parser)


def run_study(arguments: Namespace) -> int:
    """Run a study's sweeps and spectra, and build its report."""
    from harness.studies.grids import SpectraGrid, SweepGrid
    from normalbench.execute import execute

    outcome = execute(arguments, [SweepGrid, SpectraGrid])
    if outcome.leads and outcome.shards_left:
        print(
            f"The last shard to end builds the report. Shards still to end: {outcome.shards_left}.",
            file=sys.stderr,
        )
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
    group = flags.add_spectra_flags(parser, "--solver", "--preconditioner")
    group.add_argument("--max-it", metavar="K", help="limit on Lanczos steps (default 5000)")
    flags.add_run_flags(parser)
    flags.add_matrix_flags(parser)


def run_spectra(arguments: Namespace) -> int:
    """Compute the spectrum and the condition number κ of each preconditioned operator."""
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
        "--solves", metavar="K", help="minimise the time of one set-up and K solves (default 1)"
    )
    group.add_argument(
        "--family",
        nargs="+",
        metavar="F",
        help="search only these families of solvers; see `normalbench list`",
    )
    group.add_argument("--rtol", metavar="X", help="stop at ‖b − Ax‖₂ < X ‖b‖₂ (default 1e-8)")
    group.add_argument("--atol", metavar="X", help="stop at ‖b − Ax‖₂ < X; by itself, it sets rtol to 0")
    group.add_argument("--max-it", metavar="K", help="iteration limit (default 1000)")
    group.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the results folder; a search that it holds is resumed",
    )
    group.add_argument("--ranks", nargs=1, metavar="R", help="the number of MPI ranks (default 1)")
    flags.add_launch_flags(group)
    flags.add_matrix_flags(parser)
    group = parser.add_argument_group("with a program, as in `tune --out DIR -- COMMAND...`")
    flags.add_disk_limit_flag(group)
    group.add_argument(
        "--for-unknowns", metavar="N", help="choose for a real run whose largest system has N unknowns"
    )
    group.add_argument("--for-ranks", metavar="N", help="choose for a real run on N ranks")
    parser.set_defaults(solver=["lu"])


def _with_families(study: "Study", names: Sequence[str] | None) -> "Study":
    chosen = (choose("family", name, study.spaces) for name in names or ())
    spaces = {name: study.spaces[name].model_copy(update={"when": None}) for name in chosen}
    return replace(study, spaces=spaces or study.spaces)


def _tune_program(arguments: Namespace, budget: float) -> list[Path]:
    from harness.studies.study import catalogue, load_study

    for flag, value in vars(arguments).items():
        if flag not in (*_FOR_A_PROGRAM, *_NOT_FLAGS) and value not in (None, False):
            raise InputError(
                f"--{flag.replace('_', '-')} does not go with a program, which has its own systems"
            )
    study = _with_families(load_study(arguments.study) if arguments.study else catalogue(), arguments.family)
    return programs.tune(arguments, study, budget)


def _tune_problem(arguments: Namespace, budget: float) -> list[Path]:
    from harness.studies import values
    from harness.studies.grids import TuningGrid
    from harness.studies.study import located
    from normalbench import capacity
    from normalbench.request import read_request
    from normalbench.tuning import tune

    for flag in ("disk_limit", "for_unknowns", "for_ranks"):
        if getattr(arguments, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} goes only with a program, which is given after --")
    with located("--solves"):
        solves = values.whole(1, 1_000_000)(arguments.solves or "1")
    request = read_request(arguments, [TuningGrid])
    request = replace(request, study=_with_families(request.study, arguments.family))
    for line in request.notices:
        notice(line)
    capacity.check_indices(request.cases)
    if not arguments.force:
        capacity.without_oversized(request.cases, capacity.nodes_for(request.job))
    return [arguments.out] if tune(request, arguments.out, budget, solves, arguments.argv).finalists else []


def run_tune(arguments: Namespace) -> int:
    """Search for the fastest solver and its options, for a problem, or for a program that follows `--`."""
    from harness.studies import values
    from harness.studies.study import located

    with located("--budget"):
        budget = values.seconds(arguments.seconds)
    if folders := (_tune_problem if arguments.command is None else _tune_program)(arguments, budget):
        from reports.writing import build_report

        sys.stdout.flush()
        print(f"Report: {build_report(folders, None, arguments.out)}", file=sys.stderr)
    return 0


def add_matrices_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="FILE.toml", help="a study that defines the problem")
    flags.add_problem_flags(parser)
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=["mtx", "mtx.gz", "petsc"],
        default="mtx",
        help="the files' format (default mtx)",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write in")
    parser.set_defaults(solver=["lu"], ranks=["1"], riesz=None)


def run_matrices(arguments: Namespace) -> int:
    """Write a problem's A, b, Riesz matrix and surrogate as Matrix Market or PETSc binary files."""
    from harness.base.files import writable_folder
    from harness.launching import stack
    from harness.launching.environment import launched_world
    from harness.studies.grids import SweepGrid
    from normalbench import worker
    from normalbench.request import read_request

    if (world := launched_world()) and world.size > 1:
        raise InputError("the command `matrices` runs on one rank. Run it without mpiexec.")
    cases = read_request(arguments, [SweepGrid]).cases
    if len({(case.problem, case.system_id()) for case in cases}) > 1:
        raise InputError("give one --problem, one --mesh and one --nu, and one value of any --param")
    stack.require(cases)
    folder = writable_folder(arguments.out)
    print("Wrote", *worker.export(cases[0], folder, arguments.format), sep="\n  ", file=sys.stderr)
    return 0
