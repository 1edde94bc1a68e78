import itertools

import numpy as np
import pytest

from slicewise.learning.layout import Layout
from slicewise.learning.learner import Choice
from slicewise.learning.measured import screening
from slicewise.learning.paper.rewards import gaussian_reward
from slicewise.learning.paper.rpts import best_gaussian_chains
from slicewise.learning.search import cheapest, scoring
from tests.learners import decide, learner_of, taught, unlimited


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


def linked(rng, sizes, costs, share):
    """Every block has at least one link."""
    links = [rng.random(pair) < share for pair in itertools.pairwise(sizes)]
    for matrix in links:
        matrix[np.arange(len(matrix)), rng.integers(matrix.shape[1], size=len(matrix))] = True
    return Layout(sizes, costs, np.full(len(costs), np.inf), tuple(links) if share < 1 else ())


def connected_chains(layout):
    def is_linked(domain, a, b):
        return layout.links[domain][
            a - layout.domain_starts[domain], b - layout.domain_starts[domain + 1]
        ]

    chains = itertools.product(*layout.domains)
    return [
        c
        for c in chains
        if all(is_linked(d, *pair) for d, pair in enumerate(itertools.pairwise(c)))
    ]


@pytest.mark.parametrize("seed", range(20))
def test_a_layouts_routes_are_those_of_its_connected_chains(seed):
    rng = np.random.default_rng(seed)
    layout, values = linked(rng, (4, 3, 5, 2), np.ones(14), 0.3), rng.random(14)
    chains = connected_chains(layout)
    assert (list(map(tuple, layout.all_chains)), layout.chain_count) == (chains, len(chains))
    assert tuple(layout.lowest_chains(values)) == min(chains, key=lambda c: values[list(c)].sum())
    assert layout.widest(values)[-1] == max(values[list(c)].min() for c in chains)
    on_connected_chains = {block for c in chains if (values[list(c)] > 0.3).all() for block in c}
    assert set(np.flatnonzero(layout.on_connected_chains(values > 0.3))) == on_connected_chains


def test_a_large_search_for_reward_follows_the_links():
    rng = np.random.default_rng(3)
    layout, means = linked(rng, (20,) * 4, np.ones(80), 0.2), rng.random((30, 80))
    assert not scoring.is_small(layout)
    found = best_gaussian_chains(layout, means, np.ones(80), np.ones((30, 80), dtype=bool))
    assert layout.connects(found).all()
    shares = [
        rewards_of(row[c][None])[0] / rewards_of(row[layout.all_chains]).max()
        for c, row in zip(found, means, strict=True)
    ]
    assert np.mean(shares) > 0.97


SHAPES = {
    "exponential": lambda rng, mean: rng.exponential(mean, 300),
    "constant": lambda rng, mean: np.full(300, mean),
    "lossy": lambda rng, mean: np.where(
        rng.random(300) < 0.01, np.inf, rng.gamma(9, mean / 9, 300)
    ),
}


def priced(kind, shape, sizes, share):
    learner, rng = learner_of(kind), np.random.default_rng(2)
    means_ms = rng.uniform(1, 9, sum(sizes))
    layout = linked(rng, sizes, (10 - means_ms) * rng.uniform(0.6, 1.4, len(means_ms)), share)
    assert not scoring.is_small(layout)
    return learner, layout, [taught(learner, SHAPES[shape](rng, mean)) for mean in means_ms]


def cost_of(layout, answer):
    return layout.costs[list(answer.chain)].sum() if isinstance(answer, Choice) else np.inf


@pytest.mark.parametrize(("sizes", "share"), [((10,) * 3, 1), ((8,) * 4, 0.55)])
@pytest.mark.parametrize(
    ("kind", "shape"),
    [("rpts", "exponential"), ("adaptive", "lossy"), *(("measured", shape) for shape in SHAPES)],
)
def test_a_large_search_for_a_promise_finds_the_cheapest(kind, shape, sizes, share, monkeypatch):
    learner, layout, states = priced(kind, shape, sizes, share)

    def answers():
        return [decide(learner, states, 0, t, 0.95, layout=layout) for t in range(4, 60, 4)]

    found = answers()
    monkeypatch.setattr(screening, "_MOST_CHAINS", 0)  # so that `measured` searches by bounds too
    found += answers()
    monkeypatch.setattr(scoring, "EXHAUSTIVE_CHAINS", 10**6)
    costs = [cost_of(layout, answer) for answer in answers()]
    assert [cost_of(layout, answer) for answer in found] == pytest.approx(2 * costs)
    assert all(answer.is_exact for answer in found) and len(set(costs)) > 4


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    learner, layout, states = priced("measured", "exponential", (7,) * 6, 1)

    def answers():
        return [decide(learner, states, 0, t, 0.95, layout=layout) for t in range(30, 70, 2)]

    best = answers()
    for name in ("_FIRST_EXTENSIONS", "_EXTENSIONS"):
        monkeypatch.setattr(cheapest, name, 2)
    dearer = [
        a for a, b in zip(answers(), best, strict=True) if cost_of(layout, a) > cost_of(layout, b)
    ]
    assert dearer and not any(answer.is_exact for answer in dearer)
