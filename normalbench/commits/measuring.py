"""Measuring a study's cases, or a program's solvers, at one commit.

Each outcome is a record as JSON. One that was not measured has only the status `skipped` or `error`, and why.
"""

import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from statistics import median
from typing import Any

from harness.base import git
from harness.base.errors import InputError
from harness.formats.recording import ProgramSolver, lasting_names, read_solvers, why_no_solves
from harness.launching.plan import Event, reuse_order
from harness.launching.processes import how_it_ended
from harness.programs.recording import record as record_program
from harness.programs.running import Program
from harness.store.folder import Store
from harness.store.records import Record
from harness.studies.cases import Case
from harness.studies.solver_code import SolverCode
from harness.studies.study import load_study
from normalbench.commits.checkout import Checkout
from normalbench.commits.study_cases import CommitStudy, Key, LackingError, case_key, pieces
from normalbench.execute import own_runner, plans_for
from normalbench.request import Job
from normalbench.tracking import calibration

Outcome = dict[str, Any]
_PACES = 10


def not_measured(error: Exception | str) -> Outcome:
    return {"status": "skipped" if isinstance(error, LackingError) else "error", "message": str(error)}


def _use_the_commits_modules(checkout: Checkout, folder: Path) -> None:
    paths = list(map(str, checkout.python_path(folder)))
    sys.path[:0] = paths
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)


def _outcome(record: Record, checkout: Checkout) -> Outcome:
    read = [record.case.problem_spec.folder() / name for name in record.inputs]
    for path in map(Path.resolve, [*read, *SolverCode(record.case).paths(record.solver_inputs)]):
        is_inside = path.is_relative_to(checkout.root) and not path.is_relative_to(checkout.tree)
        if is_inside and git.is_tracked(checkout.root, path):
            return not_measured(f"it read {path} from the working tree, and not from the commit")
    paces = record.solve.paces if record.solve else []
    return record.model_dump(mode="json") | {"pace": median(paces) if paces else 0}


def _run(cases: Mapping[Key, Case], checkout: Checkout, out: Path) -> dict[Key, Outcome]:
    found: dict[Key, Outcome] = {}
    names = {id(case): name for name, case in cases.items()}
    ordered = reuse_order(list(cases.values()))
    runner = own_runner(Job(), ordered)
    for plan in plans_for(ordered, out, ["track"], calibration=f"{calibration.__name__}:pace"):
        events = list[Event]()
        runner.run(plan, events.append)
        for event in events:
            case = plan.cases[event.place]
            if event.what == "refused":
                found[names[id(case)]] = not_measured(event.text)
            elif event.what in ("measured", "reused") and (record := Store(out).get(case.kind, event.text)):
                found[names[id(case)]] = _outcome(record, checkout)
    return found


def measure_study(path: Path, kind: str, repeat: int, checkout: Checkout, out: Path) -> dict[Key, Outcome]:
    own = [piece for piece in pieces(load_study(str(path))) if kind == piece.grid.KIND]
    _use_the_commits_modules(checkout, path.parent)
    os.chdir(folder if (folder := checkout.place(path.parent)).is_dir() else checkout.tree)
    study, cases, found = CommitStudy(path, checkout), dict[Key, Case](), dict[Key, Outcome]()
    for piece in own:
        error: Exception = LackingError("it does not have this problem")
        try:
            cases |= study.cases(piece)
        except (InputError, LackingError) as raised:
            error = raised
        found |= dict.fromkeys(map(case_key, piece.cases), not_measured(error))
    changes = {
        "repeat": repeat,
        "precision": None,
        "budget": None,
        "save_solution": False,
        "log_events": False,
    }
    changes |= {"extremes": None, "full": False, "density": False, "save_vectors": False}
    cases = {name: case.model_copy(update=changes) for name, case in cases.items()}
    return found | (_run(cases, checkout, out) if cases else {})


def _in_the_commit(word: str, folder: Path, checkout: Checkout) -> str:
    """Return a word of the command. If it names a file of the user's, it is to name the commit's."""
    path = Path(os.path.normpath(folder / word))
    if not (path.is_relative_to(checkout.root) and os.path.isfile(path)):  # noqa: PTH113
        return word
    if (own := checkout.place(path)) == path and os.access(path, os.X_OK):
        raise InputError(
            f"the program {word} is not in git, and no build has made it. Give the --build command."
        )
    if not own.exists():
        raise LackingError(f"it has no file {word}")
    return str(own) if own == path or Path(word).is_absolute() else word


def run_program(
    command: Sequence[str], folder: Path, checkout: Checkout, out: Path
) -> dict[str, ProgramSolver]:
    """Run the commit's program once, saving no matrix, and return its solvers by their lasting names."""
    if not (own := checkout.place(folder)).is_dir():
        raise LackingError(f"it has no folder {folder.relative_to(checkout.root)}")
    words = [_in_the_commit(word, folder, checkout) for word in command]
    path = {"PYTHONPATH": os.pathsep.join(map(str, checkout.python_path(folder)))}
    os.chdir(own)
    program = Program(words, os.environ | path)
    program.check()
    with tempfile.TemporaryDirectory(dir=out) as name, tempfile.TemporaryFile() as output:
        if status := record_program(program, Path(name), 1, output).status:
            output.seek(0)
            last = "\n".join(output.read().decode(errors="replace").strip().splitlines()[-8:])
            raise InputError(f"the program failed: {how_it_ended(status)}. Its output ends with: {last}")
        if not (solvers := read_solvers(Path(name))):
            raise LackingError(why_no_solves(Path(name)))
    return lasting_names(solvers)


def measure_program(
    command: Sequence[str], folder: Path, repeat: int, checkout: Checkout, out: Path
) -> dict[tuple[str, ...], Outcome]:
    runs, paces = [], [calibration.pace() for _ in range(_PACES)]
    for _ in range(repeat):
        runs.append(run_program(command, folder, checkout, out))
        paces += (calibration.pace() for _ in range(_PACES))
    origin = {"oversubscribed": False, "versions": {"scipy": metadata.version("scipy")}}
    found: dict[tuple[str, ...], Outcome] = {}
    for name, solver in runs[0].items():
        seconds = [run[name].seconds for run in runs if name in run]
        solve = {"calls": len(solver.calls), "iterations": solver.iterations}
        times = {"setup_s": [0.0] * len(seconds), "solve_s": seconds}
        found[name,] = {
            "status": "converged",
            "pace": median(paces),
            "provenance": origin,
            "solve": solve | times,
        }
    return found
