"""The solvers that `tune` chose for a program, as `apply` reads them and as a PETSc options file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel, ValidationError

from harness.errors import InputError
from harness.files import read_bytes, write_atomically

if TYPE_CHECKING:  # `apply` should start at once, and these import SciPy.
    from harness.store.records import Record
    from harness.studies.recordings import ProgramSolver

CHOICES, OPTIONS_FILE = "tuned.json", "tuned.opts"
# No error is asked to be below the first, and no relative residual below the second.
_ROUNDING, _TIGHTEST = 1e-10, 1e-13


class Choice(BaseModel):
    """`options` replace the program's solver with this `key`, which had the tolerance `own_rtol`.

    `prefix` is None where an options file cannot stand for them, and `why_no_prefix` then says why.
    """

    name: str
    key: str
    own_rtol: float
    options: dict[str, str]
    prefix: str | None = None
    why_no_prefix: str = ""

    @property
    def is_lagged(self) -> bool:
        return bool({"snes_lag_preconditioner", "ksp_reuse_preconditioner"} & set(self.options))


class Choices(BaseModel):
    """`verdict` says what the check in the program found. All its linear solves took `linear_s` there."""

    format: int = 1
    verdict: str
    solvers: list[Choice]
    own_linear_s: float = 0.0
    linear_s: float = 0.0


def _why_no_prefix(solver: ProgramSolver, others: Sequence[ProgramSolver], options: dict[str, str]) -> str:
    from harness.studies.solver_specs import needs_fields

    settings = solver.settings
    if needs_fields(options):
        return "its fieldsplit needs the program's fields, under the names 0, 1 and so on"
    if not settings.has_own_prefix:
        return "its prefix is made up anew for each solve, so paste its options into the source"
    if settings.has_own_p:
        return "the program builds its preconditioner from another matrix, so give it A for both"
    if not settings.matrix_type.endswith(("seqaij", "mpiaij")):
        return f"its matrix has the type {settings.matrix_type}, so assemble it as aij"
    if any(each.settings.prefix == settings.prefix and each.seconds > solver.seconds for each in others):
        return "it shares its prefix with a solver that takes more time"
    return ""


def choice_from(record: Record, solver: ProgramSolver, others: Sequence[ProgramSolver]) -> Choice:
    """Return a finalist's options, with a tolerance at which its error is no larger than the program's."""
    assert record.solve and record.matrix
    options = {name: value for name, value in record.solver_parameters.items() if name != "mat_type"}
    options.pop("ksp_initial_guess_nonzero", None)  # The program says that itself.
    error, allowed = record.solve.error, max(record.matrix.program_error or 0, _ROUNDING)
    if options["ksp_type"] == "preonly":
        options |= {"ksp_initial_guess_nonzero": "false"} if any(call.guess for call in solver.saved) else {}
    elif error and error > allowed:
        options["ksp_rtol"] = f"{max(record.case.rtol * allowed / error / 2, _TIGHTEST):.2g}"
    why = _why_no_prefix(solver, others, options)
    return Choice(
        name=solver.name,
        key=solver.settings.key,
        own_rtol=solver.settings.rtol,
        options=options,
        prefix=None if why else solver.settings.prefix,
        why_no_prefix=why,
    )


def for_the_library(choices: Sequence[Choice]) -> dict[str, str]:
    """Return the setting that replacing.h reads."""
    lines = (
        "\t".join([each.key, repr(each.own_rtol), *(word for item in each.options.items() for word in item)])
        for each in choices
    )
    return {"choices": "\n".join(lines)} if choices else {}


def write_choices(folder: Path, choices: Choices) -> None:
    lines = [] if choices.solvers else ["# The program's own solvers are kept."]
    for each in choices.solvers:
        lines.append(
            f"# {each.name}" + (f" is not in this file: {each.why_no_prefix}." if each.why_no_prefix else "")
        )
        if each.prefix is not None:
            lines += [f"-{each.prefix}{name} {value}".strip() for name, value in each.options.items()]
    write_atomically(folder / OPTIONS_FILE, "\n".join([*lines, ""]).encode())
    write_atomically(folder / CHOICES, choices.model_dump_json(indent=1).encode())


def read_choices(folder: Path) -> Choices:
    if not (folder / CHOICES).is_file():
        raise InputError(
            f"{folder} has no {CHOICES}. Make it with `normalbench tune --out {folder} -- COMMAND`."
        )
    try:
        return Choices.model_validate_json(read_bytes(folder / CHOICES))
    except ValidationError:
        raise InputError(f"{folder / CHOICES} is damaged, or is from a later release") from None
