"""The settings that say how to run, where a grid's say what to run."""

import os
import re
from argparse import Namespace
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from harness.base.errors import InputError
from harness.base.flags import LAUNCHING, PROBLEM, RUNNING, TIMING, Flag
from harness.launching.launcher import launcher_template
from harness.launching.plan import REFERENCE_S
from harness.studies.values import Count, Mesh, NonNegative, Positive, Seconds, one_of, whole
from normalbench.running import flags

SEARCH, PROGRAM, QUEUE = "the search", "with a program, which is given after --", "the batch job"


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(f"must be I/N with I from 1 to N, not {text!r}")
    return int(found[1]), int(found[2])


def _launcher(text: str) -> str:
    launcher_template(text)
    return text


class _Settings(BaseModel):
    model_config = ConfigDict(defer_build=True)


class RunSettings(_Settings):
    max_mesh: Annotated[Mesh | None, Flag(PROBLEM, "N", "leave out meshes with more cells along a side")] = (
        None
    )
    retake: Annotated[
        bool,
        Flag(
            TIMING, "", "time again the races that other programs disturbed, or that did not run side by side"
        ),
    ] = False
    reference_limit: Annotated[
        NonNegative | None,
        Flag(
            TIMING,
            "SECONDS",
            "the time for the reference solution, against which errors are measured; 0 turns it off "
            "(default 600, or --timeout if that is less)",
        ),
    ] = None
    out: Annotated[Path | None, Flag(RUNNING, "DIR", "the results folder; finished cases are skipped")] = None
    stack: Annotated[
        list[str],
        Flag(
            RUNNING,
            "S",
            "run on each of these: versions of PETSc, such as 3.23, or environments' folders",
            many=True,
        ),
    ] = []
    groups: Annotated[Count, Flag(RUNNING, "K", "split the ranks, to run K cases side by side")] = 1
    timeout: Annotated[
        Seconds | None, Flag(RUNNING, "SECONDS", "the limit for one case, with all its samples")
    ] = None
    shard: Annotated[
        tuple[int, int],
        BeforeValidator(_shard),
        Flag(RUNNING, "I/N", "run only part I of N, counting from 1"),
    ] = (1, 1)
    dry_run: Annotated[
        bool, Flag(RUNNING, "", "only list the cases, with their unknowns and estimated memory")
    ] = False
    launcher: Annotated[
        Annotated[str, BeforeValidator(_launcher)] | None,
        Flag(LAUNCHING, "L", "mpiexec, openmpi, mpich, srun, or a command with {ranks}"),
    ] = None
    ranks_per_node: Annotated[
        Count | None, Flag(LAUNCHING, "K", "at most K ranks on a node (default: one for each core)")
    ] = None
    bind: Annotated[
        str,
        one_of("binding", "core", "none"),
        Flag(LAUNCHING, "core|none", "keep each rank to a core (default), or leave it as launched"),
    ] = "core"
    force: Annotated[bool, Flag(LAUNCHING, "", "run cases that seem too large for the memory")] = False
    array: Annotated[Count | None, Flag(QUEUE, "N", "split the study over N jobs")] = None
    nodes: Annotated[
        Count | None, Flag(QUEUE, "N", "the nodes to ask for (default: as many as the ranks need)")
    ] = None

    @classmethod
    def of(cls, arguments: Namespace) -> "RunSettings":
        return flags.read(cls, arguments, {"bind": os.environ.get("NORMALBENCH_BIND") or "core"})

    def folder(self) -> Path:
        if self.out is None:
            raise InputError("--out DIR is required. It names the folder for the results.")
        return self.out

    @property
    def reference_s(self) -> float:
        usual_s = min(REFERENCE_S, self.timeout or REFERENCE_S)
        return usual_s if self.reference_limit is None else self.reference_limit


class SearchSettings(_Settings):
    seconds: Annotated[
        Seconds, Flag(SEARCH, "SECONDS", "the time to spend (default 120)", names=("budget",))
    ] = 120.0
    solves: Annotated[
        Count, Flag(SEARCH, "K", "minimise the time of one set-up and K solves (default 1)")
    ] = 1
    family: Annotated[
        list[str],
        Flag(SEARCH, "F", "search only these families of solvers; see `normalbench list`", many=True),
    ] = []


class ProgramSettings(_Settings):
    disk_limit: Annotated[
        Positive, Flag(PROGRAM, "GB", "the most disk space for a program's saved systems (default 2)")
    ] = 2.0
    for_unknowns: Annotated[
        Annotated[int, BeforeValidator(whole(1, 10**13))] | None,
        Flag(PROGRAM, "N", "choose for a real run whose largest system has N unknowns"),
    ] = None
    for_ranks: Annotated[
        Annotated[int, BeforeValidator(whole(1, 10**7))] | None,
        Flag(PROGRAM, "N", "choose for a real run on N ranks"),
    ] = None

    @property
    def limit_bytes(self) -> float:
        return max(1e9 * self.disk_limit, 1)
