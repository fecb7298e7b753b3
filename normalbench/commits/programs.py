"""Measuring a program's solvers at one commit."""

import math
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from harness.base.errors import InputError
from harness.formats.recording import ProgramSolver, lasting_names, read_solvers, why_no_solves
from harness.launching.processes import how_it_ended
from harness.store.validity import allowed_error
from normalbench.commits import isolation
from normalbench.commits.checkout import Checkout
from normalbench.commits.ignored_data import what_was_left
from normalbench.commits.requests import LackingError, NotMeasured, Parameters, Target
from normalbench.programs.opened_files import opened_files
from normalbench.programs.recording import record
from normalbench.programs.running import Program
from normalbench.tracking import calibration

# From all the launches. Each run of the whole program is one sample.
_RUNS = 15
_PACES = 10


class ProgramRuns(NamedTuple):
    """One of a program's solvers in each run, and the calibration's seconds between the runs."""

    runs: list[ProgramSolver]
    pace: float


def _in_the_commit(word: str, folder: Path, checkout: Checkout) -> str:
    """Return a word of the command. If it names a file of the user's, it is to name the commit's."""
    path = Path(os.path.normpath(folder / word))
    if not (os.path.isfile(path) and checkout.in_working_tree(path)):  # noqa: PTH113
        return word
    if (own := checkout.place(path)) == path and os.access(path, os.X_OK):
        raise InputError(
            f"the program {word} is not in git, and no build has made it. Give the --build command."
        )
    if not own.exists():
        raise LackingError(f"the commit has no file {word}")
    return str(own) if own == path or Path(word).is_absolute() else word


def run_program(target: Target, checkout: Checkout, out: Path) -> dict[str, ProgramSolver]:
    """Run the commit's program once, saving no matrix, and return its solvers by their lasting names."""
    folder = checkout.root / target.folder
    if not (own := checkout.moved(folder)).is_dir():
        raise LackingError(f"the commit has no folder {target.folder}")
    words = [_in_the_commit(word, folder, checkout) for word in target.command]
    os.chdir(own)
    program = Program(words, isolation.environment(checkout, folder) | {"PWD": str(own)})
    program.check()
    with (
        tempfile.TemporaryDirectory(dir=out) as name,
        tempfile.NamedTemporaryFile(dir=out) as opened,
        tempfile.TemporaryFile() as output,
    ):
        if status := record(program, Path(name), 1, output, {"opened": opened.name}).status:
            output.seek(0)
            last = "\n".join(output.read().decode(errors="replace").strip().splitlines()[-8:])
            raise InputError(
                f"the program failed: {how_it_ended(status)}.{what_was_left(checkout.root)} Its output ends "
                f"with: {last}"
            )
        if reason := isolation.why_not_the_commits(checkout, map(Path, opened_files(Path(opened.name)))):
            raise InputError(f"the program cannot be measured, because {reason}")
        if not (solvers := read_solvers(Path(name))):
            raise LackingError(why_no_solves(Path(name)))
    return lasting_names(solvers)


def why_it_failed(solver: ProgramSolver, usual_residual: float | None) -> str | None:
    """KSPSolve returns no error when it diverges. With no reference solution, the residual is judged."""
    if failure := solver.why_not_converged():
        return failure
    worst = max(solver.residuals, default=0.0)
    if usual_residual is not None and worst > allowed_error(usual_residual, usual_residual):
        return (
            f"it is inaccurate: its relative residual is {worst:.2g}, and was {usual_residual:.2g} when "
            "`track` ran it"
        )
    return None


def measure_program(
    target: Target, checkout: Checkout, out: Path
) -> dict[Parameters, ProgramRuns | NotMeasured]:
    runs, paces = [], [calibration.pace() for _ in range(_PACES)]
    for _ in range(math.ceil(_RUNS / target.launches)):
        runs.append(run_program(target, checkout, out))
        paces += (calibration.pace() for _ in range(_PACES))

    def outcome(name: str, own: Sequence[ProgramSolver]) -> ProgramRuns | NotMeasured:
        reasons = filter(None, (why_it_failed(solver, target.residuals.get(name)) for solver in own))
        return next(map(NotMeasured, reasons), ProgramRuns(list(own), median(paces)))

    return {(name,): outcome(name, [run[name] for run in runs if name in run]) for name in runs[0]}
