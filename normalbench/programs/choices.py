"""The solvers that `tune` chose for a program, as `apply` reads them and as a PETSc options file."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel, NonNegativeFloat, NonNegativeInt, PositiveFloat

from harness.base.errors import InputError
from harness.base.files import read_bytes, read_model
from harness.base.output import Output, free_name
from harness.base.petsc_names import is_true
from harness.base.wording import notice
from normalbench.programs.lagging import LAG, REUSE
from normalbench.programs.parallel_forms import parallel_form

if TYPE_CHECKING:  # `apply` should start at once, and these import SciPy.
    from harness.formats.recording import Call, ProgramSolver, Settings
    from harness.store.records import Record

CHOICES, OPTIONS_FILE = "tuned.json", "tuned.opts"
# No error is asked to be below the first, and no relative residual below the second.
_ROUNDING, _TIGHTEST = 1e-10, 1e-13
# Format 1 has keys that count a program's solvers. library/identity/identity.h describes both kinds.
# Format 2 has no fields for several ranks, for the size, or for what only the program has.
FORMAT = 3
# PETSc's parser must take a name as one option, and a value as one word that is no option.
_NAME, _VALUE = re.compile(r"[A-Za-z][\w.-]*", re.ASCII), re.compile(r"(?!-[A-Za-z_-])[^\s\"'\x00-\x1f]*")
# The first are commands to that parser. The others would overwrite the program's matrix.
_FORBIDDEN = re.compile(
    r"(options|prefix|normalbench)_.*|help|.*(pc_factor_in_place|ksp_diagonal_scale)", re.I
)
_POSSIBLE: dict[str, Callable[[str], bool]] = {
    "ksp_rtol": lambda text: 0 < float(text) < 1,
    "ksp_atol": lambda text: 0 <= float(text) < math.inf,
    "ksp_divtol": lambda text: float(text) >= 1,
    "ksp_max_it": lambda text: 0 < int(text) < 2**31,
    LAG: lambda text: -2 <= int(text) < 2**31 and int(text) != 0,
}


class Choice(BaseModel):
    """`options` replace the program's solver with this `key`, which had the tolerance `own_rtol`.

    `prefix` is None where an options file cannot stand for them, and `why_no_prefix` then says why.
    `several_ranks` has the options for more than one rank. It is empty if the program keeps its own solver
    there, and if it is None, they are derived. The choice was made for so many `unknowns`. It may use the
    levels of the program's DM, or the program's own preconditioning matrix. Without `apply` and its tests,
    the choice needs the tolerance `rtol_alone`.
    """

    name: str
    key: str
    own_rtol: float
    options: dict[str, str]
    prefix: str | None = None
    why_no_prefix: str = ""
    several_ranks: dict[str, str] | None = None
    unknowns: NonNegativeInt = 0
    uses_levels: bool = False
    uses_own_p: bool = False
    rtol_alone: PositiveFloat | None = None

    @property
    def options_alone(self) -> dict[str, str]:
        return self.options | ({"ksp_rtol": f"{self.rtol_alone:.2g}"} if self.rtol_alone else {})

    def option_lines(self) -> list[str]:
        """Return its lines in the options file."""
        options = {} if self.prefix is None else self.options_alone
        return [f"-{self.prefix}{name} {value}".strip() for name, value in options.items()]

    def as_it_ran(self, calls: Sequence[Call]) -> Choice:
        """Return it with the tightest tolerance that any of these solves under `apply` has needed."""
        if "ksp_rtol" not in self.options or self.options.get("ksp_type") == "preonly":
            return self
        needed = min(float(self.options["ksp_rtol"]), *(call.needed_rtol or 1 for call in calls))
        return self.model_copy(update={"rtol_alone": max(needed, sys.float_info.epsilon)})

    @property
    def is_lagged(self) -> bool:
        return bool({LAG, REUSE} & set(self.options))

    def gains_only_on_one_rank(self, own: Settings) -> bool:
        """Say whether it swaps one serial factorisation for another. Several ranks would use neither."""
        kinds = {own.pc_type, self.options.get("pc_type")}
        return own.ranks == 1 and kinds <= {"lu", "cholesky"} and not self.is_lagged

    @property
    def lag(self) -> int:
        """Return for how many matrices one preconditioner is kept, or 0 if it is kept for all."""
        if is_true(self.options.get(REUSE, "false")):
            return 0
        return max(int(self.options.get(LAG, 1)), 0)


class Choices(BaseModel):
    """`verdict` says what the check in the program found. All its linear solves took `linear_s` there."""

    format: int = FORMAT
    verdict: str
    solvers: list[Choice]
    own_linear_s: NonNegativeFloat = 0.0
    linear_s: NonNegativeFloat = 0.0


def _why_no_prefix(solver: ProgramSolver, others: Sequence[ProgramSolver], choice: Choice) -> str:
    from harness.studies.petsc_options import needs_fields

    settings = solver.settings
    if needs_fields(choice.options):
        return "its fieldsplit needs the program's fields, under the names 0, 1 and so on"
    if settings.is_firedrake:
        return "Firedrake sets its options in the source, so paste them there"
    if not settings.has_own_prefix:
        return "its prefix is made up anew for each solve, so paste its options into the source"
    if settings.has_own_p and not choice.uses_own_p:
        return "the program builds its preconditioner from another matrix, so give it A for both"
    if not settings.matrix_type.endswith(("seqaij", "mpiaij")):
        return f"its matrix has the type {settings.matrix_type}, so assemble it as aij"
    if any(each.settings.prefix == settings.prefix and each.seconds > solver.seconds for each in others):
        return "it shares its prefix with a solver that takes more time"
    return ""


def with_prefix(choice: Choice, solver: ProgramSolver, others: Sequence[ProgramSolver]) -> Choice:
    why = _why_no_prefix(solver, others, choice)
    return choice.model_copy(update={"prefix": None if why else solver.settings.prefix, "why_no_prefix": why})


def choice_from(record: Record, solver: ProgramSolver) -> Choice:
    """Return a finalist's options, with a tolerance at which its error is no larger than the program's."""
    assert record.solve and record.matrix
    options = {name: value for name, value in record.solver_parameters.items() if name != "mat_type"}
    options.pop("ksp_initial_guess_nonzero", None)  # The program says that itself.
    error, allowed = record.solve.error, max(record.matrix.program_error or 0, _ROUNDING)
    if options["ksp_type"] == "preonly":
        options |= {"ksp_initial_guess_nonzero": "false"} if any(call.guess for call in solver.saved) else {}
    elif error and error > allowed:
        options["ksp_rtol"] = f"{max(record.timed.rtol * allowed / error / 2, _TIGHTEST):.2g}"
    return Choice(name=solver.name, key=solver.settings.key, own_rtol=solver.least_rtol, options=options)


def _is_possible(name: str, value: str) -> bool:
    try:
        return bool(_VALUE.fullmatch(value)) and (name not in _POSSIBLE or _POSSIBLE[name](value))
    except ValueError:
        return False


def why_impossible(choice: Choice) -> str | None:
    if not choice.key or re.search(r"[\x00-\x1f]", choice.key + choice.name):
        return "its key is empty, or its key or its name has a control character"
    if not 0 <= choice.own_rtol <= 1:
        return f"own_rtol cannot be {choice.own_rtol}"
    for name, value in (*choice.options.items(), *(choice.several_ranks or {}).items()):
        if not _NAME.fullmatch(name) or _FORBIDDEN.fullmatch(name):
            return f"{name!r} cannot be an option of a chosen solver"
        if not _is_possible(name.lower(), value):
            return f"{name} cannot be {value!r}"
    return None


def _for_the_chosen_ksp(choice: Choice, given: dict[str, str]) -> str:
    """The library counts the levels itself, since their number depends on the size."""
    ours = ("snes_", REUSE, *(["pc_mg_levels"] if choice.uses_levels else []))
    options = {name: value for name, value in given.items() if not name.startswith(ours)}
    options["mat_cholmod_print"] = "0"  # It would warn on the program's standard output.
    options["normalbench_rtol"] = repr(float(options.pop("ksp_rtol", 0)))
    options["normalbench_lag"] = str(choice.lag)
    options["normalbench_rows"] = str(choice.unknowns)
    options |= {"normalbench_levels": ""} if choice.uses_levels else {}
    options |= {"normalbench_own_p": ""} if choice.uses_own_p else {}
    return " ".join(f"-{name} {value}".strip() for name, value in options.items())


def _library_line(choice: Choice) -> str:
    parallel = parallel_form(choice.options) if choice.several_ranks is None else choice.several_ranks
    has_none = choice.several_ranks == {}
    forms = (
        _for_the_chosen_ksp(choice, choice.options),
        "" if has_none else _for_the_chosen_ksp(choice, parallel),
    )
    return "\t".join([choice.key, choice.name, *forms])


def for_the_library(choices: Sequence[Choice]) -> dict[str, str]:
    """Return the setting that library/choice/choices.h describes."""
    return {"choices": "\n".join(map(_library_line, choices))} if choices else {}


def run_alike(first: Sequence[Choice], second: Sequence[Choice]) -> bool:
    return for_the_library(first) == for_the_library(second)


def _options_file(choices: Choices) -> str:
    lines = [] if choices.solvers else ["# The program's own solvers are kept."]
    for each in choices.solvers:
        lines.append(
            f"# {each.name}" + (f" is not in this file: {each.why_no_prefix}." if each.why_no_prefix else "")
        )
        lines += each.option_lines()
    return "\n".join([*lines, ""])


def earlier_choices(folder: Path) -> Choices | None:
    with suppress(InputError):
        return read_choices(folder)
    return None


def write_choices(folder: Path, choices: Choices) -> None:
    """An earlier choice of other solvers is kept under another name."""
    files = {
        OPTIONS_FILE: _options_file(choices).encode(),
        CHOICES: choices.model_dump_json(indent=1).encode(),
    }
    earlier = earlier_choices(folder)
    if earlier and earlier.solvers and not run_alike(earlier.solvers, choices.solvers):
        files[(kept := free_name(folder / CHOICES, "earlier")).name] = read_bytes(folder / CHOICES)
        notice(f"the earlier choice is kept as {kept}.")
    Output(folder).write(files)


def read_choices(folder: Path) -> Choices:
    if not (folder / CHOICES).is_file():
        raise InputError(
            f"{folder} has no {CHOICES}. Make it with `normalbench tune --out {folder} -- COMMAND`."
        )
    path = folder / CHOICES
    choices = read_model(path, Choices, FORMAT)
    keys = [each.key for each in choices.solvers]
    for each in choices.solvers:
        if why := why_impossible(each) or (keys.count(each.key) > 1 and "another choice has the same key"):
            raise InputError(f"{path}: the choice for {each.name!r} cannot be applied, because {why}")
    return choices
