"""The statistics and the sampling rule, on made-up times."""

import itertools

import numpy as np
import pytest
import scipy.stats

from harness.store import noise
from harness.store.ranking import ranking
from harness.studies.cases import SolveCase
from harness.timing.rules.sampling import Sampled, orders, wanting_more

pytestmark = pytest.mark.quick


def samples(times, first=0):
    return noise.Samples(list(times), dict(enumerate(times, first)))


def test_unpaired_interval_is_welchs():
    after, before = [2.0, 2.4, 2.1, 1.9], [1.0, 1.1, 0.7]
    expected = scipy.stats.ttest_ind(np.log(after), np.log(before), equal_var=False).confidence_interval()
    assert noise.unpaired_ratio(after, before).interval == pytest.approx(np.exp(expected))


@pytest.mark.parametrize("count", [10, 15, 40])
def test_paired_and_median_intervals_are_scipys(count):
    after, before = np.random.default_rng(count).lognormal(size=(2, count))
    expected = scipy.stats.mstats.trimmed_mean_ci(np.log(after / before))
    assert noise.ratio(samples(after), samples(before)).interval == pytest.approx(np.exp(expected))
    if count >= 6:
        expected = scipy.stats.quantile_test(after).confidence_interval()
        assert noise.median_interval(list(after)) == pytest.approx(tuple(expected))


def test_a_few_rounds_get_students_interval():
    after, before = [2.0, 2.4, 2.1], [1.0, 1.1, 0.7]
    expected = scipy.stats.ttest_rel(np.log(after), np.log(before)).confidence_interval()
    assert noise.ratio(samples(after), samples(before)).interval == pytest.approx(np.exp(expected))


def test_pairing_finds_a_small_gap_under_a_large_drift():
    drift = np.linspace(1, 2, 8)
    assert noise.ratio(samples(1.1 * drift), samples(drift)).is_a_loss()
    assert not noise.ratio(samples(1.1 * drift, first=100), samples(drift)).is_a_loss()


def test_a_drift_between_two_runs_names_no_winner():
    assert not noise.ratio(samples([1.5, 1.51, 1.49], first=100), samples([1, 1.01, 0.99])).is_a_loss()
    assert noise.ratio(samples([2, 2.01, 1.99], first=100), samples([1, 1.01, 0.99])).is_a_loss()


def test_every_solver_goes_first_and_last_equally_often():
    rounds = list(itertools.islice(orders(5), 20))
    assert all(sorted(order) == list(range(5)) for order in rounds)
    assert np.argsort(rounds).mean(axis=0) == pytest.approx([2] * 5)
    assert len({tuple(order) for order in rounds}) > 10


def simulate(speeds, scatter, budget=1e9, seed=0, **case):
    """Return how many samples each solver gets."""
    case, random = (
        SolveCase.model_construct(**{"repeat": 3, "precision": 0.05} | case),
        np.random.default_rng(seed),
    )
    times, going = [[] for _ in speeds], list(range(len(speeds)))
    while going:
        for place in going:
            times[place].append(speeds[place] * random.lognormal(sigma=scatter))
        more = wanting_more(
            [Sampled(case, samples(times[p]), budget - sum(times[p]), True) for p in going], len(speeds)
        )
        going = list(itertools.compress(going, more))
    return times


def test_contenders_reach_the_precision_and_a_loser_stops_early():
    best, close, loser = simulate([1, 1.05, 5], scatter=0.1)
    assert len(best) == len(close) > 10
    assert len(loser) == 3
    for times in (best, close):
        assert noise.median_interval(times) == pytest.approx([np.median(times)] * 2, rel=0.05)


def test_the_budget_short_solves_and_a_fixed_count():
    assert [len(times) for times in simulate([1, 1], 0.1, budget=7.5, precision=1e-6)] == [8, 8]
    assert len(simulate([1e-3, 5e-3], scatter=0.01)[1]) == 10
    assert [len(times) for times in simulate([1e-3, 5], 0.3, repeat=4, precision=None)] == [4, 4]


def simulated_ranking(speeds, scatter, budget, seed):
    return ranking(dict(enumerate(map(samples, simulate(speeds, scatter, budget, seed)))))


@pytest.mark.parametrize(("count", "scatter", "budget"), [(2, 0.1, 3), (7, 0.1, 3), (7, 0.3, 3), (7, 0.1, 8)])
def test_one_of_several_twins_is_seldom_declared_beaten(count, scatter, budget):
    leads = [simulated_ranking([1] * count, scatter, budget, seed).lead for seed in range(300)]
    assert sum(map(bool, leads)) < 0.05 * len(leads)


def test_a_solver_that_is_three_times_as_fast_as_six_others_wins_in_three_rounds():
    found = [simulated_ranking([1] + [3] * 6, 0.1, 3, seed).fastest for seed in range(100)]
    assert found.count((0,)) > 90


def test_a_gap_of_nearly_two_is_sampled_beyond_the_budget_until_it_shows():
    found = [simulated_ranking([1, 1.9, 2, 2.2, 2.5, 3, 4, 4], 0.1, 2, seed).fastest for seed in range(100)]
    assert found.count((0,)) > 90
    assert [len(times) for times in simulate([1, 1.1], 0.01, budget=2)] == [3, 3]


def test_no_win_has_an_interval_that_includes_one():
    assert not noise.ratio(samples([1.26, 1.3, 2.6]), samples([1, 1, 1])).is_a_loss()
    assert noise.ratio(samples([50, 100]), samples([1, 1])).is_a_loss()
    for count in (2, 3, 5):
        for after, before in np.random.default_rng(0).lognormal([[[0.7], [0]]], 0.4, size=(300, 2, count)):
            for first in (0, 100):
                lead = noise.ratio(samples(after, first), samples(before))
                assert not lead.is_a_loss() or (lead.interval or [lead.least])[0] > 1


def test_a_wide_interval_is_shown_by_its_ends():
    assert (noise.margin(2, (1.9, 2.2)), noise.margin(1.25, (0.0951, 164))) == ("±10%", "(0.095–160)")


def test_a_single_sample_is_compared_with_that_of_its_own_round():
    best = samples([1.0, 1.4, 1.3, 1.5])
    assert [noise.ratio(samples([time]), best).is_a_loss() for time in (1.5, 1.7)] == [False, True]
    assert not noise.ratio(samples([1.7], first=9), best).is_a_loss()
