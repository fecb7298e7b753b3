"""A program's recorded solves. docs/programs.md has the format."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import BaseModel, ValidationError

from harness.base.errors import InputError, RunError, first_problem
from harness.base.files import read_bytes, read_model
from harness.base.petsc_names import APPLIED_ONCE, OF_A_SOLVER
from harness.base.wording import counted

MANIFEST = "recording.json"
# In format 1, each size of system was a solver of its own, and a call had fewer fields.
# Format 2 left out transposed solves and KSPMatSolve.
FORMAT = 3
# The names that library/base/log.c gives to its files.
_LIBRARY_FILE = re.compile(
    r"([\w.-]*-\d+(_\d+)?(\.jsonl|-\d+\.(petsc(\.info)?|result|view))|(petsc|complex|precision|old|unseen)\.mark)(\.failed)?"
)
_DEFINES_FIELDS = re.compile(r"pc_fieldsplit_\d+_fields")
# Residuals below the first are rounding errors, and no solver is asked for less than the second.
_ROUNDING, _TIGHTEST = 1e-9, 1e-12


class Manifest(BaseModel):
    """`seconds` and `status` are None while the program runs, and if `record` itself was killed.

    `files` has the size of each file that the run wrote, and `calls` the number of calls in its logs.
    """

    format: int = FORMAT
    command: list[str]
    seconds: float | None = None
    status: int | None = None
    files: dict[str, int] | None = None
    calls: int = 0


class Call(BaseModel):
    """One outer solve, for so many `columns`. It is `fresh` if it was its KSP's first.

    If it was `transposed`, its files have the transposes. Its SNES had finished so many `newton_steps`, and
    its DM can give so many `levels` to a multigrid.

    `residual` is relative to b, and `reason` is PETSc's converged reason. It was `replaced` if a chosen
    solver did it, to the relative residual `needed_rtol`, and `fell_back` if that failed. `obstacle` says
    why the program's own solver must do it. The fields from `matrix` on name its files, if it is in the
    sample.
    """

    key: str
    number: int
    seconds: float
    iterations: int
    fresh: bool
    replaced: bool
    fell_back: bool = False
    rows: int | None = None
    reason: int | None = None
    rtol: float | None = None
    needed_rtol: float | None = None
    obstacle: str | None = None
    transposed: bool = False
    columns: int = 1
    newton_steps: int = 0
    levels: int = 1
    residual: float | None = None
    matrix: str | None = None
    nearby: str | None = None
    rhs: str | None = None
    guess: str | None = None
    solution: str | None = None
    nullspace: str | None = None
    near_nullspace: str | None = None
    fields: str | None = None


class Settings(BaseModel):
    """A solver after its first call. `site` is a line of a Python script, and `database` has all options.

    `splits` has the prefixes of a fieldsplit's solvers, and `view` names the file with PETSc's view of it.
    """

    key: str
    site: str
    prefix: str
    rows: int
    ranks: int
    rtol: float
    in_snes: bool
    has_own_p: bool
    has_entries: bool
    matrix_type: str
    ksp_type: str
    pc_type: str
    factor_package: str = ""
    splits: str = ""
    packages: str
    is_firedrake: bool = False
    database: str
    view: str = ""

    @property
    def has_own_prefix(self) -> bool:
        """Say whether the prefix is the same in each run, so that an options file can name it."""
        is_made_up = self.key.startswith("*/")  # See `is_made_up` in library/identity/identity.c.
        return not is_made_up and bool(re.fullmatch(r"\w*", self.prefix, re.ASCII))

    def options(self) -> dict[str, str]:
        found = re.findall(rf"(?:^| )-{re.escape(self.prefix)}(\w+)(?: ((?!-[a-zA-Z])\S+))?", self.database)
        options = {name: value for name, value in found if OF_A_SOLVER.match(name)}
        for number, split in enumerate(self.splits.split()):  # The saved fields have numbers for names.
            named = split.removeprefix(self.prefix)
            options = {name.replace(named, f"fieldsplit_{number}_"): value for name, value in options.items()}
        options = {name: value for name, value in options.items() if not _DEFINES_FIELDS.match(name)}
        options |= {"pc_factor_mat_solver_type": self.factor_package} if self.factor_package else {}
        return options | {"ksp_type": self.ksp_type, "pc_type": self.pc_type}


@dataclass(frozen=True)
class ProgramSolver:
    name: str
    settings: Settings
    calls: list[Call]

    @property
    def seconds(self) -> float:
        return sum(call.seconds for call in self.calls)

    @property
    def iterations(self) -> int:
        return sum(call.iterations for call in self.calls)

    @property
    def solves(self) -> int:
        return sum(call.columns for call in self.calls)

    @property
    def most_rows(self) -> int:
        return max(call.rows or self.settings.rows for call in self.calls)

    @property
    def levels(self) -> int:
        return max(call.levels for call in self.calls)

    @property
    def failures(self) -> int:
        return sum((call.reason or 0) < 0 for call in self.calls)

    @property
    def method(self) -> str:
        return f"{self.settings.ksp_type} + {self.settings.pc_type}"

    @property
    def saved(self) -> list[Call]:
        return [call for call in self.calls if call.matrix]

    @property
    def residuals(self) -> list[float]:
        return [call.residual for call in self.calls if call.residual is not None]

    @property
    def least_rtol(self) -> float:
        return min(self.settings.rtol if call.rtol is None else call.rtol for call in self.calls)

    def by_size(self) -> "list[ProgramSolver]":
        """Return a solver for each size of which a system was saved, with the calls of that size."""
        sizes = dict.fromkeys(call.rows for call in self.saved)
        return [replace(self, calls=[call for call in self.calls if call.rows == rows]) for rows in sizes]

    def why_left_alone(self) -> str | None:
        """Say why no other solver may stand in for this one."""
        plain = [call for call in self.calls if not call.transposed] or self.calls
        if obstacle := next((call.obstacle for call in plain if call.obstacle), None):
            return obstacle
        if failure := self.why_not_converged():
            return f"{failure}, so the program's results depend on where it stops"
        return None

    def why_not_converged(self) -> str | None:
        if not self.failures:
            return None
        return f"it did not converge in {self.failures} of its {counted(len(self.calls), 'call')}"

    def accuracy(self) -> float:
        """Return the relative residual that is as small as the program's on every system."""
        is_exact = self.settings.ksp_type in APPLIED_ONCE and max(self.residuals) < _ROUNDING
        return min(max(10 * max(self.residuals) if is_exact else min(self.residuals), _TIGHTEST), 1e-2)

    def why_not_saved(self) -> str | None:
        if not self.settings.has_entries:
            kind = self.settings.matrix_type
            return f"{self.name} has a matrix-free operator, of the type {kind}, so it has no entries to save"
        if not self.residuals and (obstacle := self.calls[0].obstacle):
            return f"no system of {self.name} was saved, because {obstacle}"
        if not self.residuals:
            return f"every b of {self.name} was zero, or no solution was finite"
        return None if self.saved else f"no system of {self.name} fitted within the --disk-limit"


def _entries(path: Path) -> Iterator[Call | Settings]:
    """Only the text after the last line end may be incomplete, since a crash can leave half a line."""
    *lines, last = read_bytes(path).decode("utf-8-sig", errors="replace").split("\n")
    keys = set()
    for number, line in enumerate([*lines, last], 1):
        try:
            entry = (Call if line.startswith('{"number"') else Settings).model_validate_json(line)
        except ValidationError as error:
            if number > len(lines) or not line.strip():
                continue
            raise InputError(f"{path}: line {number} is damaged: {first_problem(error)}") from None
        if isinstance(entry, Call) and entry.key not in keys:
            raise InputError(f"{path}: line {number} is a call of a solver that no earlier line describes")
        keys.add(entry.key)
        yield entry


def files_of(folder: Path) -> list[str]:
    """Return the names of a recording's files besides its manifest. The folder may hold others too."""
    listed = read_manifest(folder).files if (folder / MANIFEST).is_file() else None
    names = (path.name for path in folder.iterdir()) if listed is None else listed
    return sorted(filter(_LIBRARY_FILE.fullmatch, names))


def check_whole(folder: Path) -> None:
    """Refuse a recording that has lost something since it was made."""
    manifest = read_manifest(folder)
    for name in files_of(folder) if manifest.files else ():
        if not (folder / name).is_file() and name.endswith((".jsonl", ".petsc", ".view")):
            raise InputError(f"{folder / name} is missing, so the recording is not whole")
        if (
            name.endswith(".petsc")
            and manifest.files
            and (folder / name).stat().st_size != manifest.files[name]
        ):
            raise InputError(f"{folder / name} is damaged: its size has changed since it was recorded")
    if count_calls(folder) < manifest.calls:
        logs = ", ".join(name for name in files_of(folder) if name.endswith(".jsonl"))
        raise InputError(f"the recording in {folder} is not whole, because lines are missing from {logs}")


def _logs(folder: Path) -> list[Path]:
    """A write that failed leaves a mark: see `report_failed_write` in library/base/log.c."""
    for mark in (folder / name for name in files_of(folder) if name.endswith(".failed")):
        why = f": {mark.readlink()}" if mark.is_symlink() else ""
        raise RunError(
            f"the recording is not whole, because {mark.with_suffix('')} could not be written{why}"
        )
    return [folder / name for name in files_of(folder) if name.endswith(".jsonl")]


def count_calls(folder: Path) -> int:
    return sum(isinstance(entry, Call) for path in _logs(folder) for entry in _entries(path))


def read_solvers(folder: Path) -> list[ProgramSolver]:
    """Return the solvers, in the order of their first calls.

    If several processes each had the same solver, as on PETSC_COMM_SELF, the slowest stands for them all.
    """
    found: dict[str, ProgramSolver] = {}
    for path in _logs(folder):
        own: dict[str, ProgramSolver] = {}
        for entry in _entries(path):
            if isinstance(entry, Settings):
                own[entry.key] = ProgramSolver("", entry, [])
            else:
                own[entry.key].calls.append(entry)
        for key, solver in own.items():
            if solver.calls and (key not in found or solver.seconds > found[key].seconds):
                found[key] = solver
    names, named = Counter[str](), []
    for solver in found.values():
        settings = solver.settings
        name = "".join(filter(str.isprintable, settings.site or settings.prefix.strip("_"))) or "KSP"
        names[name] += 1
        named.append(
            ProgramSolver(name + (f"-{names[name]}" if names[name] > 1 else ""), settings, solver.calls)
        )
    return named


def lasting_names(solvers: Sequence[ProgramSolver]) -> dict[str, ProgramSolver]:
    """Name the solvers so that an edit keeps the names: by prefix or file, and then by order."""
    counts, named = Counter[str](), {}
    for solver in solvers:
        settings = solver.settings
        own = settings.prefix.strip("_") if settings.has_own_prefix else ""
        name = "".join(filter(str.isprintable, own or settings.site.rpartition(":")[0])) or "KSP"
        counts[name] += 1
        named[name + (f"-{counts[name]}" if counts[name] > 1 else "")] = solver
    return named


def read_manifest(folder: Path) -> Manifest:
    return read_model(folder / MANIFEST, Manifest, FORMAT)


def why_solves_are_missing(folder: Path) -> str | None:
    if (folder / "unseen.mark").exists():
        return "it also builds or applies a preconditioner or a factorisation outside any KSP's solve"
    return "this recording leaves out transposed solves" if read_manifest(folder).format < 3 else None


def recording_in(folder: Path) -> Path | None:
    """Return the folder of `record`, or the recording inside a folder of `tune`."""
    return next((each for each in (folder, folder / "recording") if (each / MANIFEST).is_file()), None)


def why_no_solves(folder: Path) -> str:
    if (folder / "complex.mark").exists():
        return "the program's PETSc has complex scalars, and only real systems can be recorded"
    if (folder / "precision.mark").exists():
        return "the program's PETSc is not built for double precision, which recording needs"
    if (folder / "old.mark").exists():
        return "the program's PETSc lacks a function that recording needs, which its error output names"
    if (folder / "petsc.mark").exists():
        return (
            "the program loaded PETSc, but no solves were seen. Either it never calls KSPSolve, or its PETSc "
            "was linked with -Bsymbolic, which hides the calls that SNES and TS make"
        )
    return (
        "no solves were seen, and no process ended with a shared PETSc library loaded. A static PETSc "
        "cannot be recorded, so link the program to libpetsc.so. On other nodes, the launcher must pass on "
        "LD_PRELOAD"
    )
