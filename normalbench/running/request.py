"""From the command line to checked cases, in one pass and before any work starts."""

import re
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from harness.base.errors import InputError
from harness.base.flags import SPECTRA, TIMING
from harness.launching import stack
from harness.launching.environment import World
from harness.launching.plan import reuse_order
from harness.launching.sharing import shard
from harness.studies.cases import Case, ranks_label
from harness.studies.definitions import locate, names_python_file
from harness.studies.expand import expand, find_problems
from harness.studies.grids import Grid, SpectraGrid, SweepGrid
from harness.studies.problem_specs import MADE_UP, MatrixProblem
from harness.studies.study import Study, catalogue, load_study
from normalbench.running.flags import OF_A_MATRIX, flags_of, given, naming_the_flag, spellings
from normalbench.running.settings import RunSettings

_MATRIX_FLAGS = flags_of(MatrixProblem)
_SPECTRA_FLAGS = [
    name for name, flag in flags_of(SpectraGrid).items() if flag.group == SPECTRA and name != "max_it"
]
_TIMING_FLAGS = [
    name
    for model in (SweepGrid, RunSettings)
    for name, flag in flags_of(model).items()
    if flag.group == TIMING and name != "max_it"
]


@dataclass(frozen=True)
class Request:
    """`study` has the flags applied, and `cases` are this shard's of the `whole`, in running order."""

    study: Study
    cases: list[Case]
    whole: list[Case]
    run: RunSettings
    notices: list[str]

    @property
    def study_file(self) -> Path | None:
        return self.study.file and self.study.file.absolute()


def _needs_a_matrix(keys: Iterable[str]) -> InputError:
    key = next(iter(keys))
    return InputError(f"{spellings(key, _MATRIX_FLAGS[key])[0]} needs one matrix file as --problem")


def _with_named_problems(study: Study, flags: Mapping[str, Any]) -> tuple[Study, list[str]]:
    """Resolve --problem here, because its files are relative to the shell and not to the study."""
    extras = {key: flags[OF_A_MATRIX + key] for key in _MATRIX_FLAGS if OF_A_MATRIX + key in flags}
    texts = flags.get("problem", [])
    problems = dict(study.problems)
    names = []
    notices = list(study.notices)
    files = [key for key in MatrixProblem.FILES if extras.get(key) not in (None, *MADE_UP)]
    if files and len(texts) != 1:
        raise _needs_a_matrix(files)
    for text in texts:
        found = find_problems(replace(study, file=None), text, extras, notices)
        for name, spec in found.items():
            if extras and (not spec.matrix_file() or spec is study.problems.get(name)):
                raise _needs_a_matrix(extras)
            if problems.setdefault(name, spec) != spec:
                name = str(Path(text, name)) if Path(text).is_dir() else text
            problems[name] = spec
            names.append(name)
    if extras and not texts:
        raise _needs_a_matrix(extras)
    return replace(study, problems=problems, notices=tuple(notices)), names


def _parameters(flag: str, words: Sequence[str]) -> dict[str, list[str]]:
    """Read `cfl=1 5 k=10`, in which a bare value belongs to the name before it."""
    found: dict[str, list[str]] = {}
    name = None
    for word in re.sub(r"\s*=\s*", "=", " ".join(words)).split():
        if "=" in word:
            name, word = word.partition("=")[0].lower(), word.partition("=")[2]
        if name is None:
            raise InputError(f"--{flag} needs NAME=X, as in cfl=20, not {word!r}")
        found.setdefault(name, []).append(word)
    return found


def _overridden(grid: Grid, flags: Mapping[str, Any], limit_is_the_solvers: bool) -> Grid:
    changes = {name: value for name, value in flags.items() if name in type(grid).model_fields}
    if isinstance(grid, SpectraGrid) and limit_is_the_solvers:
        changes.pop("max_it", None)
    own = {name: getattr(grid, name) for name in grid.model_fields_set}
    for flag in {"param", "argument"} & changes.keys():
        changes[flag] = getattr(grid, flag) | _parameters(flag, changes[flag])
    if "precision" in changes:
        own.pop("repeat", None)
    if {"rtol", "atol"} & changes.keys():  # The two are one stopping test.
        own = {name: value for name, value in own.items() if name not in ("rtol", "atol")}
    own["ranks"] = [count or "cores" for count in grid.ranks]
    with naming_the_flag(type(grid)):
        return type(grid).model_validate(own | changes)


def _study(flags: dict[str, Any], kinds: Sequence[type[Grid]]) -> Study:
    """Return the named study, or the default grids, with the flags applied."""
    study = load_study(flags["study"]) if "study" in flags else catalogue()
    grids = [grid for grid in study.grids if grid.KIND in {kind.KIND for kind in kinds}]
    if (
        SpectraGrid in kinds
        and set(_SPECTRA_FLAGS) & set(flags)
        and not any(g.KIND == "spectra" for g in grids)
    ):
        grids += [grid.for_spectra() for grid in study.grids if isinstance(grid, SweepGrid)]
    if not grids and study.grids:
        remedy = (
            "sweep]] table" if kinds[0].KIND == "solves" else "spectra]] table. Add one, or name the solvers"
        )
        raise InputError(f"{flags['study']} has no [[{remedy}")
    study, problems = _with_named_problems(study, flags)
    flags = flags | ({"problem": problems} if problems else {})
    for flag in {"solver", "preconditioner"} & set(
        flags
    ):  # Its files are relative to the shell, not the study.
        names = (
            str(locate(name, Path())) if names_python_file(name) and name not in study.solvers else name
            for name in flags[flag]
        )
        flags = flags | {flag: list(names)}
    grids = grids or [kind() for kind in kinds]
    return replace(study, grids=tuple(_overridden(grid, flags, len(kinds) > 1) for grid in grids))


def _refuse_idle_flags(flags: Mapping[str, Any], cases: Sequence[Case]) -> None:
    """Refuse a flag that changes none of the cases."""
    problems = {id(case.problem_spec): case.problem_spec for case in cases}.values()
    axes = {
        "mesh": "mesh",
        "max_mesh": "mesh",
        "weak": "mesh",
        "nu": "nu",
        "delta": "delta",
        "streamline": "delta",
    }
    for flag, axis in axes.items():
        if flag in flags and not any(problem.takes(axis) for problem in problems):
            what = {"mesh": "mesh", "nu": "ν", "delta": "stabilisation to choose"}[axis]
            raise InputError(
                f"--{flag.replace('_', '-')} does not apply, because {cases[0].problem} has no {what}"
            )
    if "riesz" in flags and not any(case.solver_spec.is_normal for case in cases):
        raise InputError("--riesz does not apply, because none of the solvers uses the normal equation")
    if "norm" in flags and all(case.solver_spec.is_normal for case in cases):
        raise InputError("--norm does not apply, because the normal equation has its own inner product")
    if not any(case.kind == "solves" for case in cases):
        for flag in _TIMING_FLAGS:
            if flags.get(flag):
                raise InputError(f"--{flag.replace('_', '-')} does not apply, because nothing is timed")


def read_request(arguments: Namespace, kinds: Sequence[type[Grid]], world: World | None = None) -> Request:
    flags, run = given(arguments), RunSettings.of(arguments)
    if world:
        if flags.get("ranks", [str(world.size)]) != [str(world.size)]:
            raise InputError(
                f"{world.source} shows that this job already has {ranks_label(world.size)}. Leave out "
                "--ranks, or run without mpiexec."
            )
        if run.ranks_per_node and world.wired:
            raise InputError(
                "the ranks are placed already, so --ranks-per-node has no effect. Use the flag of mpiexec or "
                "srun instead."
            )
        if run.launcher and world.wired:
            raise InputError("the ranks are started already, so --launcher has no effect. Leave it out.")
        flags["ranks"] = [world.size]
    elif run.groups > 1:
        flags.setdefault("ranks", [run.groups])
    study = _study(flags, kinds)
    notices = list(study.notices)
    # Weak scaling builds a Python problem, to read the dimension of its mesh.
    if weak := [
        grid.model_copy(update={"weak": False}) for grid in study.grids if getattr(grid, "weak", False)
    ]:
        unscaled = expand(replace(study, grids=tuple(weak)), groups=run.groups)
        stack.install_for([case for case in unscaled if case.problem_spec.size(case.mesh) is None])
    for flag in ("precision", "budget") if "repeat" in flags else ():
        if flag in flags:
            notices.append(f"--repeat fixes the number of samples, so --{flag} has no effect")
    cases = reuse_order(expand(study, run.max_mesh, run.groups, notices))
    if not cases:
        raise InputError(f"--max-mesh {run.max_mesh} leaves no case" if run.max_mesh else "; ".join(notices))
    _refuse_idle_flags(flags, cases)
    return Request(study, shard(cases, *run.shard), cases, run, list(dict.fromkeys(notices)))
