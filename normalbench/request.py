"""From the command line to checked cases, in one pass and before any work starts."""

import os
import re
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ValidationError

from harness.errors import InputError
from harness.launching.launcher import World, launcher_template
from harness.launching.plan import reuse_order, shard
from harness.studies import sizes, values
from harness.studies.cases import Case
from harness.studies.definitions import matrix_problem
from harness.studies.expand import expand, find_problem
from harness.studies.grids import Grid, SpectraGrid
from harness.studies.study import Study, catalogue, load_study


@contextmanager
def naming_the_flag() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        key, cause = values.first_fault(error)
        raise InputError(f"--{key.replace('_', '-')}: {cause}" if key else cause) from None


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(f"must be I/N with I from 1 to N, not {text!r}")
    return int(found[1]), int(found[2])


def _launcher(text: str) -> str:
    launcher_template(text)
    return text


class Job(BaseModel):
    """The flags that say how to run, where a grid's say what to run."""

    groups: values.Count = 1
    timeout: values.Seconds | None = None
    max_mesh: values.Mesh | None = None
    shard: Annotated[tuple[int, int], BeforeValidator(_shard)] = (1, 1)
    launcher: Annotated[str, BeforeValidator(_launcher)] | None = None
    retake: bool = False
    array: values.Count | None = None
    nodes: values.Count | None = None


@dataclass(frozen=True)
class Request:
    """`study` has the flags applied, and `cases` are this job's, in the order to run them."""

    study: Study
    cases: list[Case]
    job: Job


def _with_named_problems(study: Study, flags: Mapping[str, Any]) -> tuple[Study, list[str]]:
    """Resolve --problem here, because its files are relative to the shell and not to the study."""
    roles = {"rhs": "rhs", "riesz": "riesz_matrix", "surrogate": "surrogate"}
    companions = {role: flags[flag] for role, flag in roles.items() if flag in flags}
    texts = flags.get("problem", [])
    found = [find_problem(replace(study, file=None), text) for text in texts]
    if companions:
        if len(found) != 1 or found[0][1].kind != "matrix":
            raise InputError("--rhs, --riesz-matrix and --surrogate need one matrix file as --problem")
        found = [(found[0][0], matrix_problem({"matrix": texts[0], **companions}, Path()))]
    problems, names = dict(study.problems), []
    for text, (name, spec) in zip(texts, found, strict=True):
        names.append(name if problems.setdefault(name, spec) == spec else text)
        problems[names[-1]] = spec
    return replace(study, problems=problems), names


def _overridden(grid: Grid, flags: Mapping[str, Any], limit_is_the_solvers: bool) -> Grid:
    changes = {name: value for name, value in flags.items() if name in type(grid).model_fields}
    if isinstance(grid, SpectraGrid) and limit_is_the_solvers:
        changes.pop("max_it", None)
    own = {name: getattr(grid, name) for name in grid.model_fields_set}
    if "precision" in changes:
        own.pop("repeat", None)
    own["ranks"] = [count or "cores" for count in grid.ranks]
    with naming_the_flag():
        return type(grid).model_validate(own | changes)


def _study(flags: dict[str, Any], kinds: Sequence[type[Grid]]) -> Study:
    """Return the named study, or the default grids, with the flags applied."""
    study = load_study(flags["study"]) if "study" in flags else catalogue()
    grids = [grid for grid in study.grids if isinstance(grid, tuple(kinds))]
    if not grids and study.grids:
        table = "sweep" if kinds[0].KIND == "solves" else "spectra"
        raise InputError(f"{flags['study']} has no [[{table}]] table")
    study, problems = _with_named_problems(study, flags)
    flags = flags | ({"problem": problems} if problems else {})
    grids = grids or [kind() for kind in kinds]
    return replace(study, grids=tuple(_overridden(grid, flags, len(kinds) > 1) for grid in grids))


def read_request(arguments: Namespace, kinds: Sequence[type[Grid]], world: World | None = None) -> Request:
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    with naming_the_flag():
        job = Job.model_validate(flags)
    if world:
        if flags.get("ranks", [str(world.size)]) != [str(world.size)]:
            raise InputError(f"this job already has {world.size} ranks: drop --ranks, or drop mpiexec")
        flags["ranks"] = [world.size]
    elif job.groups > 1:
        flags.setdefault("ranks", [job.groups])
    study = _study(flags, kinds)
    if "repeat" in flags and "precision" in flags:
        notice = "--repeat fixes the number of samples, so --precision has no effect"
        study = replace(study, notices=(*study.notices, notice))
    cases = reuse_order(expand(study, job.max_mesh, job.groups))
    if not cases:
        raise InputError(f"--max-mesh {job.max_mesh} leaves no case")
    return Request(study, shard(cases, *job.shard), job)


def refuse_oversized(cases: Sequence[Case], groups: int, world: World | None) -> None:
    """Refuse a case whose estimate is half as much again as the job's memory."""
    nodes = world.nodes if world else int(os.environ.get("SLURM_JOB_NUM_NODES", "1"))
    available = sizes.machine_bytes() * nodes / groups
    for case in cases:
        if (needed := sizes.memory_bytes(case) or 0) > 1.5 * available:
            raise InputError(
                f"{case.label()} needs roughly {needed / 1e9:,.0f} GB, and there are "
                f"{available / 1e9:,.0f} GB. "
                "Use a smaller mesh or more nodes, or --force to try it anyway."
            )
