import numpy as np
import pytest
from scipy import stats

from slicewise_sim.experiments import survival

pytestmark = pytest.mark.slow  # long runs

TRUTH = np.array([0.5, 0.5])
COUNTER_REINFORCING = np.array([[0.8, 0.5], [0.45, 0.7]])  # each is wrong about its own arm
SELF_REINFORCING = np.array([[0.5, 0.2], [0.2, 0.5]])  # each is right about its own arm


def test_the_drift_matrix_is_the_expected_log_likelihood_ratio():
    rng = np.random.default_rng(0)
    truth, points = rng.random(3), rng.uniform(0.2, 0.8, (4, 3))
    for point, row in zip(points, survival.drift_matrix(truth, points), strict=True):
        true, believed = (
            stats.bernoulli(truth[point.argmax()]),
            stats.bernoulli(points[:, point.argmax()]),
        )
        expected = sum(true.pmf(y) * (believed.logpmf(y) - true.logpmf(y)) for y in (0, 1))
        assert row == pytest.approx(expected)


def test_a_counter_reinforcing_pair_converges_to_the_predicted_share():
    [(predicted, survivors)] = survival.contraction_set(TRUTH, COUNTER_REINFORCING).items()
    [shares], [weights] = survival.run(TRUTH, COUNTER_REINFORCING, 30_000, runs=1, seed=0)
    assert survivors == (0, 1)
    assert 0.2 < predicted < 0.4
    assert shares[-1] == pytest.approx(predicted, abs=0.02)
    assert weights.mean(axis=0) == pytest.approx([predicted, 1 - predicted], abs=0.02)


def test_a_self_reinforcing_pair_leaves_one_survivor_and_either_may_be_it():
    assert survival.contraction_set(TRUTH, SELF_REINFORCING) == {0: (1,), 1: (0,)}
    finals = survival.run(TRUTH, SELF_REINFORCING, 500, runs=20, seed=0)[1][:, -1]
    assert (finals.max(axis=1) > 1 - 1e-9).all()
    assert set(finals.argmax(axis=1)) == {0, 1}


@pytest.mark.parametrize("seed", range(5))
def test_survivors_satisfy_proposition_1(seed):
    rng = np.random.default_rng(seed)
    truth, points = rng.uniform(0.2, 0.8, 3), rng.uniform(0.05, 0.95, (6, 3))
    averages = survival.run(truth, points, 20_000, 1, seed)[1][0, 5000:].mean(axis=0)
    fitness, survives = averages @ survival.drift_matrix(truth, points), averages > 1e-3
    assert survives.sum() <= len(truth)
    assert np.ptp(fitness[survives]) < 0.005
    assert fitness[~survives].max() < fitness[survives].min()
