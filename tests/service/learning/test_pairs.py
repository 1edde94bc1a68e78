"""The chance of two chains, and the search for the cheapest pair."""

import itertools

import numpy as np
import pytest

from slicewise.learning.learner import NetworkState
from slicewise.learning.promises.pairs import missed_by_both
from slicewise.learning.promises.routes import Flow, Forecaster
from slicewise.learning.search.pairs import Chains, PairSearch
from tests.learners import KINDS, learner_of, taught, unlimited


def forecaster_of(kind, sizes, means_ms, count=1500):
    learner, rng = learner_of(kind), np.random.default_rng(1)
    states = [taught(learner, rng.exponential(ms, count), seed=n) for n, ms in enumerate(means_ms)]
    return Forecaster(learner, NetworkState(unlimited(sizes), states, np.zeros(len(states))))


@pytest.mark.parametrize(("each", "times"), [(0.05, 2.1), (0.01, 3.2), (0.0001, 10)])
def test_an_untried_pair_is_as_cautious_as_the_docs_say(each, times):
    assert missed_by_both(each, each) / each**2 == pytest.approx(times, rel=0.02)
    assert missed_by_both(each, 1) == missed_by_both(1, each) == each


@pytest.mark.parametrize("kind", ["rpts", "measured"])
@pytest.mark.parametrize("shared_ms", [0.2, 1, 3])
def test_a_shared_block_delays_both_copies_as_a_simulation_shows(kind, shared_ms):
    forecaster = forecaster_of(kind, (1, 2), (shared_ms, 2, 2))
    shared, *others = np.random.default_rng(2).exponential((shared_ms, 2, 2), (400_000, 3)).T
    truth = np.mean(shared + np.minimum(*others) > 8)
    [chance] = forecaster.chances([Flow(((0, 1), (0, 2)), 0, 8)])
    [alone] = forecaster.chances([Flow(((0, 1),), 0, 8)])
    assert 0.8 * truth < 1 - chance < min(0.003 + 2.5 * truth, 1 - alone)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pairs_lowest_target_is_where_its_chance_reaches_the_reliability(kind):
    forecaster, route = forecaster_of(kind, (2, 1), (1, 3, 0.5), 300), ((0, 2), (1, 2))
    lowest_ms = forecaster.lowest_target_ms(route, 0, 0.98)
    below, at = forecaster.chances([Flow(route, 0, ms) for ms in (0.998 * lowest_ms, lowest_ms)])
    assert below < 0.98 <= at


@pytest.mark.parametrize("kind", ["rpts", "measured"])
@pytest.mark.parametrize("sizes", [(3, 2), (4, 4, 4)])
def test_the_bounds_are_never_below_the_chances_and_are_close(kind, sizes):
    forecaster = forecaster_of(kind, sizes, np.linspace(0.5, 3, sum(sizes)), 200)
    chains = forecaster.network.layout.all_chains.tolist()
    chances = forecaster.chances([Flow((tuple(chain),), 0, 12) for chain in chains])
    excess = forecaster.learner.bound_chances(forecaster.network, 0, 12) - chances
    assert -1e-9 < excess.min() <= excess.max() < 0.03


@pytest.mark.parametrize("seed", range(40))
def test_pairs_come_cheapest_first_and_none_that_holds_is_left_out(seed):
    rng = np.random.default_rng(seed)
    blocks = unlimited((3, 4, 2)).all_chains
    costs, chances = rng.integers(1, 4, 9)[blocks].sum(axis=1), 1 - rng.random(24) ** 3
    clashes = np.eye(9, dtype=bool) | (rng.random((9, 9)) < 0.03)
    clashes |= clashes.T
    discounts, keeps = 1 - 0.02 * (rng.random((24, 24)) < 0.1), rng.choice([None, None, 5])

    def of_pair(first, second, *each):
        return (1 - missed_by_both(*(1 - np.array(each)))) * discounts[*sorted((first, second))]

    bounds = np.minimum(chances + rng.uniform(0, 0.05, 24), 1)
    search = PairSearch(Chains(blocks, costs, bounds, clashes, chances.item, of_pair), 0.99, keeps)
    found = [pair for pair in search if pair.chance >= 0.99]
    expected = [
        (first, second)
        for first, second in itertools.combinations(range(24), 2)
        if not clashes[np.ix_(blocks[first], blocks[second])].any()
        if keeps in (None, first, second)
        if of_pair(first, second, chances[first], chances[second]) >= 0.99
    ]
    assert sorted(tuple(sorted(pair[:2])) for pair in found) == expected
    prices = [costs[first] + costs[second] for first, second, _ in found]
    assert (prices, search.is_exact) == (sorted(prices), True)
