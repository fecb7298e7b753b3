"""Running a study's cases: what `study`, `sweep` and `spectra` have in common."""

import itertools
import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from harness.errors import InputError, RunError
from harness.files import writable_folder
from harness.launching import stack
from harness.launching.launcher import launch_command, launched_world
from harness.launching.plan import Plan
from harness.launching.supervisor import supervise
from harness.store.folder import Store
from harness.store.records import FAILED
from harness.studies.grids import Grid
from normalbench import terminal, worker
from normalbench.progress import Progress
from normalbench.request import read_request, refuse_oversized

# -P keeps a folder called `harness` or `spectra` in the working directory from shadowing ours.
WORKER = (sys.executable, "-P", "-m", "normalbench.worker")


class Outcome(NamedTuple):
    """The exit status, and whether this process is the one to go on and write a report."""

    status: int
    leads: bool


def _in_place(plan: Plan, progress: Progress) -> None:
    """Run on the ranks that this process is one of, and bring every group's news to all of them."""
    worker.work(plan, partial(progress.hear, plan), supervised=False)
    progress.events = worker.from_all_ranks(progress.events)


def execute(arguments: Namespace, kinds: Sequence[type[Grid]]) -> Outcome:
    world = launched_world()
    leads = not world or world.rank == 0
    request = read_request(arguments, kinds, world)
    cases, groups = request.cases, request.job.groups
    for notice in request.notices if leads else ():
        print(f"normalbench: {notice}", file=sys.stderr)
    if arguments.dry_run:
        if leads:
            terminal.print_cases(cases)
        return Outcome(0, leads=False)
    if arguments.out is None:
        raise InputError("--out DIR is required")
    if not arguments.force:
        refuse_oversized(cases, groups, world)
    stack.require()
    settings = {
        "timeout": request.job.timeout,
        "groups": groups,
        "retake": request.job.retake,
        "command": shlex.join(["normalbench", *arguments.argv]),
    }
    plans = [
        Plan.model_validate({"out": arguments.out.absolute(), "cases": list(same), **settings})
        for _, same in itertools.groupby(cases, key=lambda case: case.ranks)
    ]
    commands = [
        [] if world else launch_command(request.job.launcher, p.cases[0].ranks * groups, WORKER)
        for p in plans
    ]
    store = Store(writable_folder(arguments.out))
    with Progress(store, len(cases), bar=not world, counted=groups == 1 or not world) as progress:
        if leads and any(case.save_solution for case in cases) and not stack.can_write_vtk():
            progress.say(
                "normalbench: ParaView files need `pip install vtk`. Only the report's pictures are saved."
            )
        for plan, command in zip(plans, commands, strict=True):
            if world:
                _in_place(plan, progress)
            else:
                supervise(plan, command, partial(progress.hear, plan), progress.say)
            for message in progress.messages("stopped"):
                raise RunError(message)
    if not leads:
        return Outcome(0, leads)  # Another status would make mpiexec end rank 0 before it has reported.
    records = progress.records()
    terminal.print_results(records)
    refusals = progress.messages("refused")
    failed = sum(record.status in FAILED for record in records)
    reused = sum(event.what == "reused" for _, event in progress.events)
    if records or not refusals:
        progress.say(
            f"{store.root}: {len(records) - reused} run, {reused} there already, "
            f"{failed} crashed or timed out"
        )
    for message in refusals:
        progress.say(f"normalbench: {' '.join(message.splitlines())}")
    return Outcome(2 if refusals else 1 if failed else 0, leads=bool(records) or not refusals)
