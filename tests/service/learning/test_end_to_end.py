import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slicewise.learning.end_to_end import ChainSamples, Evidence
from slicewise.learning.learner import Carried, NetworkState
from tests.learners import learner_of, taught, unlimited


def correction_of(latencies_ms):
    return Evidence(np.array(latencies_ms, dtype=float)).at(0, 1)


@pytest.mark.parametrize(("misses", "count"), [(8, 8), (30, 40), (25, 60)])
def test_a_short_bad_record_gives_wilsons_bound_for_one_miss_fewer(misses, count):
    level = 1 - 2 * stats.norm.sf(3)
    bound = stats.binomtest(misses - 1, count).proportion_ci(level, method="wilson").low
    correction = correction_of([9] * misses + [1] * (count - misses))
    assert correction.chance(0.999, 5) == pytest.approx(1 - bound)


@given(st.lists(st.floats(0, 50) | st.just(np.inf), min_size=1, max_size=300), st.floats(0.5, 0.99))
def test_it_never_raises_a_chance_and_its_lowest_target_is_the_first_that_holds(
    latencies_ms, reliability
):
    correction, blocks = correction_of(latencies_ms), stats.expon(scale=2)

    def chance(target_ms):
        return correction.chance(blocks.cdf(target_ms), target_ms)

    assert all(chance(target_ms) <= blocks.cdf(target_ms) for target_ms in (1, 10, 100))
    lowest_ms = correction.lowest_target_ms(blocks.cdf, blocks.ppf(reliability), reliability)
    if lowest_ms < np.inf:
        assert chance(0.999 * lowest_ms) < reliability <= chance(lowest_ms) + 1e-9


@pytest.mark.parametrize("kind", ["rpts", "measured"])
def test_samples_from_a_heavy_load_do_not_condemn_a_light_one(kind):
    learner, rng = learner_of(kind), np.random.default_rng(0)
    loads_mbps = rng.uniform(0, 1000, 4000)
    state = taught(learner, rng.exponential(1 + loads_mbps * 0.008), loads_mbps)
    samples = ChainSamples(
        rng.exponential(9, 2000), np.full((1, 2000), 1000.0), np.zeros((1, 2000))
    )
    network = NetworkState(
        unlimited((1,)), [state], np.array([100.0]), samples_of=lambda _: samples
    )
    [found] = learner.assess(network, [Carried((0,), 100, 5)])
    assert found.p_meet == pytest.approx(stats.expon(scale=1.8).cdf(5), abs=0.04)


def test_samples_from_before_a_block_changed_no_longer_count():
    ages = np.arange(100, 0, -1)[None]

    def evidence(steady_reports):
        samples = ChainSamples(np.full(100, 50.0), np.zeros((1, 100)), ages)
        return samples.evidence(lambda: [steady_reports], lambda _: (np.zeros(1), np.ones(1)))

    assert (len(evidence(30).at(0, 1).residuals), evidence(0)) == (30, None)
