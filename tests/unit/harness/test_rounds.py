"""Rounds that the supervisor issues to the ranks of two stacks."""

from contextlib import closing

from harness.launching.launcher import Launcher
from harness.launching.plan import Plan
from harness.launching.runner import Runner
from harness.launching.stack import Stack
from harness.stacks.rounds import run_in_rounds
from harness.store.folder import Store
from harness.studies.expand import expand
from harness.studies.grids import SweepGrid
from harness.studies.study import Study, catalogue


def test_two_stacks_take_turns_and_their_samples_pair_up(tmp_path):
    grid = SweepGrid(problem=("one-dimensional",), solver=("lu",), mesh=(20,), nu=(0.1,), repeat=3)
    cases = expand(Study(problems=catalogue().problems, solvers=catalogue().solvers, grids=(grid,)))
    plans = [Plan(out=tmp_path, cases=cases, keep_ranks=True, command=name) for name in "ab"]
    a, b = (Runner(Launcher(), Stack(variables={"NORMALBENCH_MACHINE": name})) for name in "ab")
    heard = []
    with closing(a), closing(b):
        run_in_rounds(
            [(a, plans[0]), (b, plans[1])], lambda plan, event: heard.append((plan.command, event.what))
        )
    turns = [name for name, what in heard if what in ("paused", "measured")]
    assert turns[:4] == list("abba")
    assert len(turns) == 6
    first, second = Store(tmp_path).records()
    assert {first.provenance.machine, second.provenance.machine} == {"a", "b"}
    assert first.solve.rounds == second.solve.rounds
    assert len(set(first.solve.rounds)) == 3
    assert not first.unfinished
