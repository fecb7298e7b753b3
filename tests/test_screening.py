"""Which picked solvers are stopped, for solvers whose times are known."""

import math

import pytest
from support import DATA

from harness.racing.forecast import Forecast
from harness.racing.screening import Entrant, screen
from harness.store import noise
from harness.store.folder import Store
from harness.studies.study import catalogue

pytestmark = pytest.mark.quick
SEED = next(each for each in Store(DATA / "format-4").records(("solves",)) if each.status == "converged")


def candidate(seconds, spent, solver="gmres-ilu"):
    case = SEED.case.model_copy(update={"solver_spec": catalogue().solvers[solver]})

    def attempt(limit_s):
        spent.append(min(seconds, limit_s))
        if seconds > limit_s:
            return SEED.model_copy(
                update={"case": case, "status": "stopped", "least_s": limit_s, "solve": None}
            )
        solve = SEED.solve.model_copy(update={"setup_s": [0], "solve_s": [seconds]})
        return SEED.model_copy(update={"case": case, "solve": solve})

    return Entrant(attempt, is_direct=case.solver_spec.is_direct())


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("product_s", [1e-6, 1e-3, 1])
def test_only_clear_losers_are_stopped_and_each_bound_is_true(order, product_s):
    times = [1, 1.2, 1.5, 30, 300, 1000][::order]
    field = [candidate(seconds, []) for seconds in times]
    screen(field, [], product_s)
    assert sum(each.least_s is None for each in field) >= 3
    for seconds, each in zip(times, field, strict=True):
        assert each.least_s is None or noise.DRIFT <= each.least_s <= seconds


def test_hopeless_solvers_cost_a_few_times_the_winner():
    spent = []
    screen([candidate(seconds, spent) for seconds in [1, *[math.inf] * 10]], [], 1e-3)
    assert sum(spent) == 21


@pytest.mark.parametrize(("seconds", "found"), [(7, True), (math.inf, False)])
def test_an_iterative_solver_gets_more_time_if_only_a_direct_one_has_converged(seconds, found):
    spent = []
    field = [candidate(1, spent, "lu"), candidate(seconds, spent), candidate(7, spent, "ldlt")]
    screen(field, [], 1e-3)
    assert [each.least_s is None for each in field] == [True, found, False]
    assert sum(spent) < 31


def with_a_forecast(seconds, spent, seen_s=None, solver="gmres-ilu"):
    """On the excerpts, it behaves like a solver that takes `seen_s`. If that is 0, it fails there."""
    shares, entrant = (1 / 64, 1 / 16), candidate(seconds, spent, solver)

    def run(number, limit_s):
        return None if seen_s == 0 else candidate((seen_s or seconds) * shares[number], []).attempt(limit_s)

    entrant.forecast = Forecast(run, shares)
    return entrant


def test_only_solvers_that_can_win_get_the_full_size():
    spent, leaders = [], []
    field = [with_a_forecast(seconds, spent) for seconds in (3000, 30, 10, 14, 100)]
    screen(field, [], 1e-2, leaders.append)
    assert spent == [10]
    assert [each.solve.solve_s for each in leaders] == [[10]]
    assert [each.estimate_s is None for each in field] == [False, False, True, False, False]


@pytest.mark.parametrize("seen_s", [0, 3, 20])
def test_a_misleading_excerpt_does_not_hide_the_winner(seen_s):
    """The solver that looks best fails at full size, and the winner fails or misleads on the excerpts."""
    field = [with_a_forecast(math.inf, [], 1), with_a_forecast(10, [], seen_s), with_a_forecast(50, [])]
    screen(field, [], 1e-3)
    assert field[1].last.status == "converged"


def test_an_iterative_solver_that_was_ruled_out_still_runs_if_only_a_direct_one_has_converged():
    field = [with_a_forecast(10, [], solver="lu"), with_a_forecast(40, []), with_a_forecast(30, [])]
    screen(field, [], 1e-2)
    assert [bool(each.last) for each in field] == [True, False, True]
