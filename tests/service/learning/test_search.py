import itertools

import numpy as np
import pytest

from slicewise.learning import search
from slicewise.learning.layout import Layout
from slicewise.learning.rewards import gaussian_reward
from slicewise.learning.rpts import best_gaussian_chains
from tests.learners import EXPONENTIAL_KINDS, decide, learner_of, taught, unlimited


def rewards_of(chain_means):
    return gaussian_reward(chain_means.sum(axis=-1), (chain_means**2).sum(axis=-1), np.ones(1))


def test_a_small_search_finds_the_best_allowed_chain():
    rng, layout = np.random.default_rng(0), unlimited((2, 4, 3))
    means, allowed = rng.random((50, 9)), rng.random((50, 9)) < 0.7
    allowed[:, [0, 2, 6]] = True
    found = best_gaussian_chains(layout, means, np.ones(9), allowed)
    for chain, row, room in zip(found, means, allowed, strict=True):
        options = [c for c in itertools.product(*layout.domains) if room[list(c)].all()]
        assert tuple(chain) == options[rewards_of(row[np.array(options)]).argmax()]


@pytest.mark.parametrize("sizes", [(30,) * 3, (6,) * 6])
@pytest.mark.parametrize("longest_deadline", [1, 8])
def test_a_large_search_is_within_one_percent_of_the_best(sizes, longest_deadline):
    rng, layout = np.random.default_rng(1), unlimited(sizes)
    shape = (60, sum(sizes))
    means = rng.random((60, 1)) * rng.random(shape) + rng.random(shape)
    means /= longest_deadline * rng.random((60, 1))
    allowed = rng.random(shape) < 0.9
    found = best_gaussian_chains(layout, means, np.ones(shape[1]), allowed)
    shares = []
    for chain, row, room in zip(found, means, allowed, strict=True):
        assert room[chain].all()
        options = layout.all_chains[room[layout.all_chains].all(axis=1)]
        shares.append(rewards_of(row[chain][None])[0] / rewards_of(row[options]).max())
    assert np.mean(shares) > 0.99


@pytest.mark.parametrize("kind", EXPONENTIAL_KINDS)
def test_a_large_search_for_a_promise_costs_little_more_than_the_cheapest(kind, monkeypatch):
    learner, rng = learner_of(kind), np.random.default_rng(2)
    means_ms = rng.uniform(1, 9, 36)
    layout = Layout((12,) * 3, (10 - means_ms) * rng.uniform(0.6, 1.4, 36), np.full(36, np.inf))
    states = [taught(learner, rng.exponential(mean, 200)) for mean in means_ms]

    def total_cost():
        chains = [decide(learner, states, 0, t, 0.95, layout=layout).chain for t in range(20, 50)]
        return layout.costs[np.array(chains)].sum()

    found = total_cost()
    monkeypatch.setattr(search, "EXHAUSTIVE_CHAINS", 10**6)
    assert 1 <= found / total_cost() < 1.05
