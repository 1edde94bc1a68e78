import numpy as np
import pytest

from slicewise.learning.paper.exponential_sums import contour_for
from slicewise_sim.worlds.oracle import exact_rewards
from slicewise_sim.worlds.paper import PaperWorld


def test_the_oracle_gives_what_the_worlds_own_draws_earn():
    world, rng, target_ms = PaperWorld(3), np.random.default_rng(0), 18
    world.degrade(4)
    chains, loads_mbps = world.layout.all_chains, np.full(9, 7000)
    draws_ms = np.array([world.draws(block, 7000, 200_000, rng) for block in range(9)])
    shares = draws_ms[chains].sum(axis=1) / target_ms
    earned = np.where(shares <= 1, shares, 0).mean(axis=1)
    assert world.rewards(chains, loads_mbps, target_ms) == pytest.approx(earned, abs=0.003)


@pytest.mark.parametrize(
    "means",
    [(0.4,), (0.3, 0.3), (0.2, 0.2 + 1e-9, 0.5), (1e-9, 0.3, 1e4), (900, 800, 700), (0.02,) * 32]
    + [tuple(np.random.default_rng(size).random(size) * 2 / size) for size in (3, 6, 12)],
)
def test_the_oracle_and_the_learners_agree_by_different_methods(means):
    contour = contour_for(len(means))
    theirs = contour.reward(contour.transform(np.array(means)).prod(axis=0))
    ours = exact_rewards(np.array([means], dtype=float), np.arange(len(means))[None])
    assert ours[0, 0] == pytest.approx(theirs, abs=1e-6)
