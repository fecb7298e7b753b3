"""Running a study's cases: what `study`, `sweep` and `spectra` have in common."""

import itertools
import shlex
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from harness.base import machine
from harness.base.errors import InputError, RunError
from harness.base.files import writable_folder
from harness.base.wording import notice
from harness.launching import stack
from harness.launching.environment import World, launched_world
from harness.launching.launcher import Launcher, choose_launcher
from harness.launching.outcomes import records_among, refusals_among
from harness.launching.plan import Plan
from harness.launching.runner import Runner
from harness.launching.sharing import Shards
from harness.stacks.finding import find_stacks
from harness.stacks.race import StackRace
from harness.store.folder import Store
from harness.store.records import FAILED, Record
from harness.store.versions import note_if_asked_again
from harness.studies.cases import Case, ranks_label
from harness.studies.grids import Grid
from normalbench.running import capacity, worker
from normalbench.running.request import Request, read_request
from normalbench.running.settings import RunSettings
from normalbench.running.study_notes import check_exhibits, note_study
from normalbench.terminal import tables as terminal
from normalbench.terminal.progress import Progress


class Ending(NamedTuple):
    """The exit status, whether this process speaks for the run, and the shards yet to end."""

    status: int
    leads: bool
    shards_left: int = 0


def _check_world(world: World, cases: Sequence[Case]) -> None:
    if (size := worker.world_size(cases)) != world.size:
        raise InputError(
            f"{world.source} says that this job has {ranks_label(world.size)}, but MPI has {size}. "
            "Use the launcher of the stack's own MPI, or unset the variable if it is left over."
        )


def _launcher(run: RunSettings, tasks: World | None, plans: Sequence[Plan]) -> Launcher:
    """Return a launcher that can start every plan. It takes the place of any `tasks` that MPI cannot join."""
    if tasks:
        launcher = choose_launcher(
            run.launcher or "srun", run.ranks_per_node or -(-tasks.size // tasks.nodes)
        )
    else:
        launcher = choose_launcher(run.launcher, run.ranks_per_node)
    for plan in plans:
        launcher.command(plan.ranks, stack.Stack().worker())
    if machine.in_allocation():
        notice(f"the ranks are started by {launcher.label()}")
    return launcher


def _in_place(plan: Plan, progress: Progress) -> None:
    """Run on the ranks that this process is one of, and bring every group's news to all of them."""
    worker.work(plan, partial(progress.hear, plan), supervised=False)
    events = progress.events_of(plan)
    events[:] = worker.from_all_ranks(events)
    for event in (each for each in events if each.what == "stopped"):
        raise RunError(event.text)


def plans_for(cases: Sequence[Case], out: Path, argv: Sequence[str], **settings: Any) -> list[Plan]:
    command = shlex.join(["normalbench", *argv])
    return [
        Plan(out=out.absolute(), cases=list(same), command=command, **settings)
        for _, same in itertools.groupby(cases, key=lambda case: case.ranks)
    ]


def own_runner(run: RunSettings, cases: Sequence[Case]) -> Runner:
    """Return the runner of a command that cannot run on ranks that it is given."""
    if (world := launched_world()) and world.size > 1:
        raise InputError(
            "this command starts its own ranks. Run it without mpiexec or srun, and give it --ranks."
        )
    stack.require(cases)
    return Runner(choose_launcher(run.launcher, run.ranks_per_node))


def _run_plans(plans: Sequence[Plan], runner: Runner | None, progress: Progress) -> None:
    """Run them on the runner's ranks, or with no runner on the ranks that this process is one of."""
    for plan in plans:
        if runner:
            runner.echo = progress.say
            runner.run(plan, partial(progress.hear, plan))
        else:
            _in_place(plan, progress)


def run_own_plans(plans: Sequence[Plan], runner: Runner) -> list[Record]:
    """Run plans for one folder that a command has made itself, and return their records."""
    total = sum(len(plan.cases) for plan in plans)
    with Progress(Store(writable_folder(plans[0].out)), total, bar=True, counted=True) as progress:
        _run_plans(plans, runner, progress)
    for message in refusals_among(found := progress.outcomes()):
        progress.say(f"normalbench: {message}")
    return records_among(found)


def _prepared(arguments: Namespace, kinds: Sequence[type[Grid]], world: World | None) -> Request:
    """Return the request with the cases that can run, after every check that needs no ranks."""
    request = read_request(arguments, kinds, world)
    cases, nodes = request.cases, capacity.nodes_for(request.run, world)
    for line in request.notices if not world or world.rank == 0 else ():
        notice(line)
    if len(kinds) > 1:
        check_exhibits(request.study, cases)
    if request.run.dry_run:
        terminal.print_cases(cases, nodes)
    capacity.check_indices(cases)
    if request.run.dry_run:
        return request
    request.run.folder()
    if not request.run.force:
        cases = capacity.without_oversized(cases, nodes)
    stack.require(cases)
    return replace(request, cases=cases)


def execute(arguments: Namespace, kinds: Sequence[type[Grid]]) -> Ending:
    world = launched_world()
    if arguments.stack and world:
        raise InputError(
            "--stack starts each stack's ranks with its own MPI. Run it without mpiexec or srun, and give "
            "--ranks."
        )
    leads = not world or world.rank == 0
    # Where srun gave its tasks no MPI, the first starts the ranks properly, and the others have no part.
    if world and not leads and (arguments.dry_run or not world.wired):
        return Ending(0, leads)
    prepare = partial(_prepared, arguments, kinds, world)
    tasks, world = (None, world) if world and world.wired else (world, None)
    # Checking a matrix file means reading all of it, which only one rank may do.
    is_shared = world and world.size > 1 and not arguments.dry_run and stack.is_installed("mpi4py")
    try:
        request = worker.from_rank0(prepare) if is_shared else prepare()
    except (InputError, RunError):
        if is_shared and not leads:
            return Ending(0, leads)
        raise
    if arguments.dry_run:
        return Ending(0, leads=False)
    cases, groups = request.cases, request.run.groups
    if world:
        _check_world(world, cases)
    run = request.run
    plans = plans_for(
        cases,
        run.folder(),
        arguments.argv,
        timeout=run.timeout,
        groups=groups,
        retake=run.retake,
        bind=run.bind == "core",
        reference_s=run.reference_s,
        study=request.study_file,
    )
    if run.stack and groups > 1:
        raise InputError("--stack does not go with --groups, because the stacks take turns on the same cores")
    stacks = find_stacks(run.stack)
    runner = None if world else Runner(_launcher(request.run, tasks, plans))
    store = Store(writable_folder(run.folder()))
    shards = Shards(store.root, request.whole, *request.run.shard) if leads and arguments.shard else None
    if shards:
        shards.begin()
    with Progress(
        store, len(cases) * (len(stacks) or 1), bar=not world, counted=groups == 1 or not world
    ) as progress:
        progress.is_brief = len(kinds) > 1
        if leads and stack.lacks_vtk(cases):
            progress.say(
                "normalbench: ParaView files need `pip install vtk`. Only the report's pictures are saved."
            )
        if stacks and runner:
            for plan in plans:
                StackRace(stacks, runner.launcher, progress.hear, progress.say).run(plan)
        else:
            _run_plans(plans, runner, progress)
    if not leads:
        return Ending(0, leads)  # Another status would make mpiexec end rank 0 before it has reported.
    found, reused = progress.outcomes(), progress.reused
    records, refusals = records_among(found), refusals_among(found)
    failed = sum(record.status in FAILED for record in records)
    if reused:
        note_if_asked_again(records, store)
    if records or not refusals:
        progress.say(
            f"{store.root}: {len(records) - reused} run, {reused} there already, "
            f"{failed} crashed or timed out"
        )
    from normalbench.terminal.summary import (
        print_results,
    )  # pandas is slow to import, and only this rank needs it.

    print_results(records, briefly=len(kinds) > 1)
    for message in refusals:
        progress.say(f"normalbench: {' '.join(message.splitlines())}")
    status = 2 if refusals else 1 if failed else 0
    shards_left = shards.end() if shards else 0
    if records:
        note_study(request, records, store.root, is_whole=len(kinds) > 1)
    return Ending(status, bool(records) or not refusals, shards_left)
