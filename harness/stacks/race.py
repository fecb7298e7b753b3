"""Running the same cases on several stacks, which take turns, one system at a time."""

import itertools
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from harness.base.files import fingerprint, read_model
from harness.base.output import Output
from harness.launching.launcher import Launcher
from harness.launching.outcomes import records_among, refusals_among, run_job
from harness.launching.plan import Assembly, Event, Plan, Round, batches
from harness.launching.runner import Runner
from harness.launching.stack import Stack
from harness.stacks.changes import changed_settings, neighbours
from harness.stacks.manifest import FAILURE, MANIFEST, Assembled
from harness.stacks.rounds import run_in_rounds
from harness.store.folder import Store
from harness.store.records import Record, Restoration
from harness.studies.cases import Case, SolveCase, need_firedrake
from harness.studies.petsc_options import Options

Hear = Callable[[Plan, Event], None]
Entrant = tuple[Runner, Plan]

# Without a stated number of samples. No solver drops out early, because it is compared with itself.
_ROUNDS = 10
# Putting a default back can bring further ones into play.
_PASSES = 3
_MOST_TRIED_SINGLY = 12
_ASSEMBLER = Stack(name="assembly")


def _with_fixed_samples(case: Case) -> Case:
    return (
        case.model_copy(update={"precision": None, "budget": None, "repeat": _ROUNDS})
        if isinstance(case, SolveCase) and case.precision
        else case
    )


class StackRace:
    """Each stack keeps its ranks from one round to the next. They sleep while it is another's turn."""

    def __init__(
        self, stacks: Sequence[Stack], launcher: Launcher, hear: Hear, echo: Callable[[str], None]
    ) -> None:
        self._stacks = stacks
        self._launcher = launcher
        self._hear = hear
        self._echo = echo
        self._runners: dict[tuple[str, bool], Runner] = {}

    def run(self, plan: Plan) -> None:
        plan = plan.model_copy(update={"keep_ranks": True})
        with ExitStack() as self._open:
            self._runners = {}
            for _, same in itertools.groupby(plan.cases, key=Case.system_id):
                cases = list(map(_with_fixed_samples, same))
                with self._assembled(plan, cases) as folder:
                    for batch in batches(cases):
                        self._race(self._entrants(plan, [cases[place] for place in batch], folder))

    def _runner(self, stack: Stack, with_firedrake: bool) -> Runner:
        """Ranks that have loaded Firedrake take more memory, so they run only what needs it."""
        if (key := (stack.name, with_firedrake)) not in self._runners:
            runner = Runner(self._launcher._replace(folder=stack.mpi), stack)
            runner.echo = self._echo
            self._runners[key] = self._open.enter_context(closing(runner))
        return self._runners[key]

    @contextmanager
    def _scratch(self, plan: Plan) -> Iterator[Path]:
        """It lies in the results folder, because every node can see that."""
        with tempfile.TemporaryDirectory(prefix=".stack-", dir=Output(plan.out).folder("running")) as name:
            yield Path(name)

    @contextmanager
    def _assembled(self, plan: Plan, cases: list[Case]) -> Iterator[Path | None]:
        if not need_firedrake(cases) or all(stack.is_ours for stack in self._stacks):
            yield None
            return
        with self._scratch(plan) as folder:
            ours = next((stack for stack in self._stacks if stack.is_ours), _ASSEMBLER)
            job = Assembly.like(plan, cases=cases, out=folder, timeout=None, stack=ours.name)
            found = run_job(self._runner(ours, with_firedrake=True), job)
            if not (folder / MANIFEST).exists():
                said = [*refusals_among(found), *(record.message for record in records_among(found))]
                (folder / FAILURE).write_text(next(iter(said), "the cause is unknown"))
            yield folder

    def _entrants(self, plan: Plan, cases: list[Case], folder: Path | None) -> list[Entrant]:
        """A stack with Firedrake assembles for itself only for the solvers that need more than matrices."""
        is_whole = folder and (folder / MANIFEST).exists()
        needing = read_model(folder / MANIFEST, Assembled).needing_firedrake if folder and is_whole else {}
        entrants = []
        for stack in self._stacks:
            native = [c for c in cases if not folder or (stack.has_firedrake and c.solver in needing)]
            for own, assembled in ((native, None), ([case for case in cases if case not in native], folder)):
                changes = {"cases": own, "assembled": assembled, "stack": stack.name}
                entrants += (
                    [
                        (
                            self._runner(stack, not assembled and need_firedrake(own)),
                            plan.model_copy(update=changes),
                        )
                    ]
                    if own
                    else []
                )
        return entrants

    def _race(self, entrants: list[Entrant]) -> None:
        keys: dict[str, dict[str, str]] = defaultdict(dict)
        states: dict[str, set[str]] = defaultdict(set)

        def hear(plan: Plan, event: Event) -> None:
            if event.what in ("measured", "reused"):
                name = fingerprint(plan.cases[event.place].identity())
                keys[name][plan.stack] = event.text
                states[name].add(event.what)
            self._hear(plan, event)

        first = entrants[0][1]
        if first.cases[0].is_spectrum:
            for runner, plan in entrants:
                runner.run(plan, partial(hear, plan))
            return
        run_in_rounds(entrants, hear)
        store = Store(first.out)
        records = {
            name: [record for key in own.values() if (record := store.get("solves", key))]
            for name, own in keys.items()
        }
        # Times from an earlier run were not taken in turns with the new ones.
        mixed = {name for name in keys if len(states[name]) > 1 and all(r.solve for r in records[name])}
        again = [
            (runner, plan.model_copy(update={"cases": own, "afresh": True}))
            for runner, plan in entrants
            if (own := [case for case in plan.cases if fingerprint(case.identity()) in mixed])
        ]
        run_in_rounds(again, lambda plan, event: None) if again else None
        for by_stack in keys.values():
            found = [record for key in by_stack.values() if (record := store.get("solves", key))]
            for old, new in neighbours(found):
                self._restore(old, new, entrants)

    def _restore(self, old: Record, new: Record, entrants: list[Entrant]) -> None:
        """If the iterations differ, put the old stack's settings back on the new one, and store what that
        does.
        """
        if not (old.solve and new.solve) or old.solve.iterations == new.solve.iterations:
            return
        if new.restored and new.restored.stack == old.provenance.stack:
            return
        runner, plan = next(
            (runner, plan)
            for runner, plan in entrants
            if plan.stack == new.provenance.stack
            and any(case.solver == new.case.solver for case in plan.cases)
        )
        run = partial(self._trial, runner, plan, new.case)
        options: Options = {}
        latest: Record | None = new
        for _ in range(_PASSES):
            more = {name: before for name, (before, _) in changed_settings(old, latest or new).items()}
            if _iterations(latest) == old.solve.iterations or not set(more) - set(options):
                break
            options |= more
            latest = run(options)
        if not options:
            return
        if (iterations := _iterations(latest)) is not None and len(options) <= _MOST_TRIED_SINGLY:
            for name in list(options):  # Leave out those that make no difference.
                fewer = {key: value for key, value in options.items() if key != name}
                options = fewer if fewer and _iterations(run(fewer)) == iterations else options
        new.restored = Restoration(stack=old.provenance.stack, options=options, iterations=iterations)
        Store(plan.out).put(new)

    def _trial(self, runner: Runner, plan: Plan, case: Case, options: Options) -> Record | None:
        changes = {"solver_spec": case.solver_spec.with_options(options), "repeat": 1, "picked": False}
        changes |= {"save_solution": False, "log_events": False}
        with self._scratch(plan) as folder:
            job = Round.like(
                plan, cases=[case.model_copy(update=changes)], out=folder, timeout=None, number=0
            )
            return next(iter(records_among(run_job(runner, job))), None)


def _iterations(record: Record | None) -> int | None:
    return record.solve.iterations if record and record.solve else None
