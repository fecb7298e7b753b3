"""Which picked solvers are stopped, for solvers whose times are known."""

import math

import pytest
from support import DATA

from harness.store import noise
from harness.store.folder import Store
from harness.studies.study import catalogue
from harness.timing.rules.forecast import Forecast
from harness.timing.rules.screening import Entrant, screen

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
        return SEED.model_copy(update={"case": case, "solve": solve, "least_s": seconds})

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


def test_every_solver_of_a_large_race_is_run_if_its_set_up_can_be_stopped():
    spent = []
    field = [candidate(seconds, spent) for seconds in (3000, 30, 10, 14, 100)]
    screen(field, [], 1e-2, is_large=True)
    assert [each.least_s for each in field] == [15, 15, None, 13.5, 13.5]


def test_a_solver_that_converged_late_is_not_timed_again_unless_it_is_the_best_iterative_one():
    times = {"lu": 14, "gmres-ilu": 12, "bcgs-ilu": 11, "ldlt": 5}
    field = [candidate(seconds, [], solver) for solver, seconds in times.items()]
    screen(field, [], 1e-2, is_large=True)
    assert [each.was_late for each in field] == [True, True, False, False]


def with_a_forecast(seconds, setup_s):
    """On the excerpts, its set-up grows in proportion towards `setup_s`. If that is None, it fails there."""
    shares, entrant = (1 / 64, 1 / 16), candidate(seconds, [])
    entrant.forecast = Forecast(lambda number: setup_s and setup_s * shares[number], shares)
    return entrant


@pytest.mark.parametrize("setup_s", [None, 3, 100])
def test_a_misleading_excerpt_does_not_hide_the_winner(setup_s):
    field = [with_a_forecast(math.inf, 1), with_a_forecast(10, 1), with_a_forecast(2, setup_s)]
    screen(field, [], 1e-2, is_large=True)
    assert field[2].last.status == "converged"


def test_set_ups_that_seem_long_are_tried_from_the_quickest_until_their_time_is_spent():
    field = [with_a_forecast(seconds, seconds) for seconds in (5000, 10, 400, 30, 60)]
    screen(field, [], 1e-2, is_large=True)
    assert [bool(each.last) for each in field] == [False, True, False, True, True]
    assert [bool(each.setup_s) for each in field] == [True, False, True, False, False]


def test_a_race_goes_on_if_every_set_up_seems_long():
    field = [with_a_forecast(seconds, seconds) for seconds in (5000, 400)]
    screen(field, [], 1e-3, is_large=True)
    assert field[1].last.status == "converged"
