"""The commands that start MPI."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from harness.base.errors import InputError, choose
from harness.base.flags import LAUNCHING, PROBLEM, RUNNING, TIMING
from harness.base.wording import notice
from normalbench.cli import programs
from normalbench.running import flags

if TYPE_CHECKING:
    from harness.studies.study import Study
    from normalbench.running.settings import SearchSettings

_NOT_FLAGS = ("study", "solver", "argv", "command", "environment", "run")


def _add_grid_flags(parser: ArgumentParser, *, solves: bool, spectra: bool) -> None:
    from harness.studies.grids import SpectraGrid, SweepGrid
    from harness.studies.problem_specs import MatrixProblem
    from normalbench.running.settings import RunSettings

    for grid in [SweepGrid] * solves + [SpectraGrid] * spectra:
        flags.add(parser, grid)
    flags.add(parser, RunSettings, groups=[PROBLEM, *[TIMING] * solves, RUNNING, LAUNCHING])
    flags.add(parser, MatrixProblem, prefix=flags.OF_A_MATRIX)


def add_study_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="NAME|FILE.toml", help="quick, paper, showdown, atlas, scaling, or your file"
    )
    _add_grid_flags(parser, solves=True, spectra=True)


def run_study(arguments: Namespace) -> int:
    """Run a study's sweeps and spectra, and build its report."""
    from harness.studies.grids import SpectraGrid, SweepGrid
    from normalbench.running.execute import execute

    outcome = execute(arguments, [SweepGrid, SpectraGrid])
    if outcome.leads and outcome.shards_left:
        print(
            f"The last shard to end builds the report. Shards still to end: {outcome.shards_left}.",
            file=sys.stderr,
        )
    elif outcome.leads:
        from reports.writing import build_report

        out = Path(arguments.out)
        print(f"Report: {build_report([out], None, out)}", file=sys.stderr)
    return outcome.status


def add_sweep_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="NAME|FILE.toml", help="take the sweeps of this study")
    _add_grid_flags(parser, solves=True, spectra=False)


def run_sweep(arguments: Namespace) -> int:
    """Time solvers over a grid of problems, meshes and ν."""
    from harness.studies.grids import SweepGrid
    from normalbench.running.execute import execute

    return execute(arguments, [SweepGrid]).status


def add_spectra_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="NAME|FILE.toml", help="take the spectra of this study")
    _add_grid_flags(parser, solves=False, spectra=True)


def run_spectra(arguments: Namespace) -> int:
    """Compute the spectrum and the condition number κ of each preconditioned operator."""
    from harness.studies.grids import SpectraGrid
    from normalbench.running.execute import execute

    return execute(arguments, [SpectraGrid]).status


def add_tune_arguments(parser: ArgumentParser) -> None:
    from harness.studies.grids import SweepGrid
    from harness.studies.problem_specs import MatrixProblem
    from normalbench.running.settings import SEARCH, ProgramSettings, RunSettings, SearchSettings

    parser.add_argument(
        "study", nargs="?", metavar="FILE.toml", help="take this study's problems, cases and search spaces"
    )
    flags.add(parser, SearchSettings)
    search, resumed = flags.group(parser, SEARCH), "the results folder; a search that it holds is resumed"
    search.add_argument("--out", type=Path, required=True, metavar="DIR", help=resumed)
    search.add_argument("--ranks", nargs=1, metavar="R", help="the number of MPI ranks (default 1)")
    flags.add(parser, SweepGrid, "rtol", "atol", "max_it", groups=[PROBLEM])
    flags.add(parser, RunSettings, groups=[PROBLEM, LAUNCHING])
    flags.add(parser, MatrixProblem, prefix=flags.OF_A_MATRIX)
    flags.add(parser, ProgramSettings)
    parser.set_defaults(solver=["lu"])


def _with_families(study: "Study", names: Sequence[str] | None) -> "Study":
    chosen = (choose("family", name, study.spaces) for name in names or ())
    spaces = {name: study.spaces[name].model_copy(update={"when": None}) for name in chosen}
    return replace(study, spaces=spaces or study.spaces)


def _tune_program(arguments: Namespace, search: "SearchSettings") -> list[Path]:
    from harness.studies.problem_specs import MatrixProblem
    from harness.studies.study import catalogue, load_study
    from normalbench.running.settings import ProgramSettings

    usable = {
        *_NOT_FLAGS,
        *ProgramSettings.model_fields,
        "seconds",
        "family",
        "out",
        "launcher",
        "ranks_per_node",
        "bind",
    }
    of_a_matrix = {
        flags.OF_A_MATRIX + name: flags.spellings(name, flag)
        for name, flag in flags.flags_of(MatrixProblem).items()
    }
    for name in (name for name in flags.given(arguments) if name not in usable):
        spelled = of_a_matrix.get(name, flags.spellings(name))[0]
        raise InputError(f"{spelled} does not go with a program, which has its own systems")
    study = _with_families(load_study(arguments.study) if arguments.study else catalogue(), search.family)
    return programs.tune(arguments, study, search.seconds)


def _tune_problem(arguments: Namespace, search: "SearchSettings") -> list[Path]:
    from harness.studies.grids import TuningGrid
    from normalbench.running import capacity
    from normalbench.running.request import read_request
    from normalbench.running.settings import ProgramSettings
    from normalbench.running.tuning import tune

    for name in flags.given(arguments, ProgramSettings):
        raise InputError(f"{flags.spellings(name)[0]} goes only with a program, which is given after --")
    request = read_request(arguments, [TuningGrid])
    request = replace(request, study=_with_families(request.study, search.family))
    for line in request.notices:
        notice(line)
    capacity.check_indices(request.cases)
    if not request.run.force:
        capacity.without_oversized(request.cases, capacity.nodes_for(request.run))
    tuning = tune(request, arguments.out, search.seconds, search.solves, arguments.argv)
    return [arguments.out] if tuning.finalists else []


def run_tune(arguments: Namespace) -> int:
    """Search for the fastest solver and its options, for a problem, or for a program that follows `--`."""
    from normalbench.running.settings import SearchSettings

    search = flags.read(SearchSettings, arguments)
    if folders := (_tune_problem if arguments.command is None else _tune_program)(arguments, search):
        from reports.writing import build_report

        sys.stdout.flush()
        print(f"Report: {build_report(folders, None, arguments.out)}", file=sys.stderr)
    return 0


def add_matrices_arguments(parser: ArgumentParser) -> None:
    from harness.studies.grids import Grid
    from normalbench.running.settings import RunSettings

    parser.add_argument("study", nargs="?", metavar="FILE.toml", help="a study that defines the problem")
    flags.add(parser, Grid, groups=[PROBLEM])
    flags.add(parser, RunSettings, groups=[PROBLEM])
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
    from normalbench.running import worker
    from normalbench.running.request import read_request

    if (world := launched_world()) and world.size > 1:
        raise InputError("the command `matrices` runs on one rank. Run it without mpiexec.")
    cases = read_request(arguments, [SweepGrid]).cases
    if len({(case.problem, case.system_id()) for case in cases}) > 1:
        raise InputError("give one --problem, one --mesh and one --nu, and one value of any --param")
    stack.require(cases)
    folder = writable_folder(arguments.out)
    print("Wrote", *worker.export(cases[0], folder, arguments.format), sep="\n  ", file=sys.stderr)
    return 0
