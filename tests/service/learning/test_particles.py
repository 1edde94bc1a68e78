import math

import numpy as np
import pytest
from scipy import stats

from slicewise.learning.paper.particles import Particles, draw, normalise
from slicewise.learning.paper.regeneration import Regeneration
from slicewise.learning.seeds import derive_rng
from tests.learners import learner_of, reports, taught


def test_weights_survive_logarithms_that_would_underflow():
    assert normalise(np.array([-1e6, -1e6 + math.log(3)])) == pytest.approx([0.25, 0.75])


def test_draws_follow_each_sets_own_weights():
    weights = np.array([[0.1, 0.0, 0.9], [0.5, 0.3, 0.2]])
    drawn = draw(weights, np.random.default_rng(0).random((20_000, 2)))
    for column, expected in zip(drawn.T, weights, strict=True):
        assert np.bincount(column, minlength=3) / 20_000 == pytest.approx(expected, abs=0.01)
    assert 1 not in drawn[:, 0]


@pytest.mark.parametrize(("light_total", "due"), [(0.00099, True), (0.00101, False)])
def test_regeneration_is_due_when_the_lightest_80_weigh_a_thousandth(light_total, due):
    weights = np.r_[np.full(20, (1 - light_total) / 20), np.full(80, light_total / 80)]
    assert Regeneration().is_due(weights) == due


@pytest.mark.parametrize(
    ("share", "count", "replaced"), [(0.8, 11, 9), (0.07, 100, 7), (0.9, 2, 1)]
)
def test_the_number_replaced_is_the_ceiling_and_leaves_a_survivor(share, count, replaced):
    assert Regeneration(delete_fraction=share).replaced_count(count) == replaced


def test_new_particles_are_normal_around_the_weighted_mean():
    rng = np.random.default_rng(1)
    points = rng.normal([3, -2], [1, 3], (10_000, 2))
    before = Particles(points, np.r_[rng.normal(size=2000), np.full(8000, -50.0)])
    after = Regeneration().apply(before, lambda new: new, rng)

    assert (after.points[:2000] == points[:2000]).all()
    assert after.weights[2000:].sum() == pytest.approx(0.01 / 1.01)
    mean = np.average(points, axis=0, weights=before.weights)
    spread = math.sqrt(np.trace(np.cov(points.T, aweights=before.weights, ddof=0)) / 2)
    for axis in range(2):
        assert stats.kstest(after.points[2000:, axis], stats.norm(mean[axis], spread).cdf)[1] > 0.01


def test_pts_weights_are_the_posterior_on_the_particles():
    learner, rng = learner_of("pts"), np.random.default_rng(2)
    loads_mbps, latencies_ms = rng.uniform(0, 1000, 30), rng.exponential(6, 30)
    state = taught(learner, latencies_ms, loads_mbps)
    means_ms = 10 * (state.points[:, :1] * loads_mbps / 1000 + state.points[:, 1:])
    posterior = stats.expon.pdf(latencies_ms, scale=means_ms).prod(axis=1)
    assert state.belief.weights == pytest.approx(posterior / posterior.sum(), abs=1e-4)


def test_rpts_matches_the_papers_algorithm_written_out_step_by_step():
    learner, rng = learner_of("rpts"), np.random.default_rng(3)
    loads = rng.random(600)
    latencies = rng.exponential(0.5 * loads + 0.2)
    start = learner.new_state(5)

    points, weights, regenerations = start.points.copy(), np.full(100, 0.01), 0
    for load, latency in zip(loads, latencies, strict=True):
        weights = weights * stats.expon.pdf(latency, scale=points @ [load, 1] + 1e-12)
        weights /= weights.sum()
        lightest = np.argsort(weights)[:80]
        if weights[lightest].sum() <= 0.001:
            spread = math.sqrt(np.trace(np.cov(points.T, aweights=weights, ddof=0)) / 2)
            new = derive_rng(5, regenerations).normal(weights @ points, spread, (80, 2))
            points[lightest], weights[lightest] = new.clip(0, 1), 0.01 / 80
            weights /= weights.sum()
            regenerations += 1

    state = learner.update(start, reports(10 * latencies, 1000 * loads))
    assert state.regenerations == regenerations > 0
    assert state.belief.weights @ state.points == pytest.approx(weights @ points, abs=1e-3)
