"""The problems that are made of a program's recorded solves."""

from collections.abc import Sequence
from pathlib import Path

from harness.base.errors import InputError
from harness.base.files import fingerprint, read_bytes
from harness.base.ksp_view import settings_in, shown_options
from harness.formats.recording import Call, ProgramSolver, check_whole, read_solvers, why_no_solves
from harness.studies.definitions import matrix_problem
from harness.studies.problem_specs import MatrixProblem, Recorded, Step

# These fields of a call do not change the problem that is made of it.
_NOT_IN_CONTENT = {
    "fields",
    "fell_back",
    "rows",
    "reason",
    "rtol",
    "needed_rtol",
    "obstacle",
    "transposed",
    "columns",
    "newton_steps",
    "levels",
}


def _step(folder: Path, call: Call) -> Step:
    files = {role: str(folder / name) for role in Step.FILES if (name := getattr(call, role))}
    return Step.model_validate(files | {"number": call.number, "fresh": call.fresh})


def _problem(step: Step) -> MatrixProblem:
    return matrix_problem(step.model_dump(include=set(MatrixProblem.FILES), exclude_none=True), Path())


def sequence_problem(
    folder: Path, solver: ProgramSolver, calls: Sequence[Call], is_bare: bool = True
) -> MatrixProblem:
    """Return the problem of solving these calls' systems in turn. Its own files are those of the last."""
    steps = tuple(_step(folder.absolute(), call) for call in calls)
    has_view = solver.settings.view and not is_bare
    view = read_bytes(folder / solver.settings.view).decode(errors="replace") if has_view else ""
    recorded = Recorded(
        steps=steps,
        calls=len(solver.calls),
        rtol=float(f"{solver.accuracy():.3g}"),
        options=solver.settings.options() | shown_options(view),
        settings=settings_in(view),
        packages=tuple(solver.settings.packages.split()),
        in_snes=solver.settings.in_snes,
        is_bare=is_bare,
    )
    last = _problem(steps[-1])
    content = fingerprint([last.content, [call.model_dump(exclude=_NOT_IN_CONTENT) for call in calls]])
    return last.model_copy(update={"recorded": recorded, "content": content})


def recorded_problems(folder: Path, notices: list[str]) -> dict[str, MatrixProblem]:
    check_whole(folder)
    solvers = read_solvers(folder)
    reasons = list(filter(None, (solver.why_not_saved() for solver in solvers)))
    if len(reasons) == len(solvers):
        raise InputError(f"{folder} holds no system: {reasons[0] if reasons else why_no_solves(folder)}")
    notices += reasons
    problems = {}
    for solver in solvers:
        for each in (sizes := solver.by_size()):
            name = f"{solver.name}-n{each.calls[0].rows}" if len(sizes) > 1 else solver.name
            problems[name] = sequence_problem(folder, each, each.saved, is_bare=False)
    return problems


def each_system(recorded: Recorded, numbers: Sequence[float] | None) -> list[MatrixProblem]:
    """Return the systems as problems of their own, with the parameter `step`."""
    saved = [step.number for step in recorded.steps]
    if missing := set(numbers or ()) - set(saved):
        raise InputError(f"step {min(missing):g} was not saved. Choose from: {', '.join(map(str, saved))}.")
    return [
        _problem(step).with_parameters({"step": step.number})
        for step in recorded.steps
        if step.number in (numbers or saved)
    ]
