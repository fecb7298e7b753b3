"""Racing solvers that cannot share a process, such as those of two stacks, in rounds that the supervisor
issues.
"""

from collections.abc import Callable, Sequence
from functools import partial

from harness.launching.plan import Event, Plan, Round
from harness.launching.runner import Runner
from harness.timing.rules.sampling import first_round_number, orders


def run_in_rounds(entrants: Sequence[tuple[Runner, Plan]], listener: Callable[[Plan, Event], None]) -> None:
    """Let the runners take turns, one sample of each case at a time, until every case has its `repeat`.

    The samples of a round have one number, so they are compared in pairs, as those of one process are.
    """
    paused = [list(plan.cases) for _, plan in entrants]

    def hear(place: int, plan: Plan, event: Event) -> None:
        if event.what == "paused":
            paused[place].append(plan.cases[event.place])
        listener(plan, event)

    first = first_round_number()
    for round_, order in enumerate(orders(len(entrants)), first):
        if not any(paused):
            return
        for place in order:
            runner, whole = entrants[place]
            changes = {"cases": paused[place], "number": round_}
            if round_ > first:  # The samples of the earlier rounds are to be kept.
                changes |= {"afresh": False, "retake": False}
            plan, paused[place] = Round.like(whole, **changes), []
            runner.run(plan, partial(hear, place, plan))
