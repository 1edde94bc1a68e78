import numpy as np
import pytest

from slicewise.learning.layout import Layout
from slicewise.learning.learner import Choice, NoPromise
from slicewise_sim.worlds.traces import read_traces
from tests.harness import REPLAY_TRACES, needs_shared
from tests.learners import EXPONENTIAL_KINDS, decide, learner_of, taught, unlimited


@pytest.fixture(params=EXPONENTIAL_KINDS)
def learner(request):
    return learner_of(request.param)


def test_p_meet_and_reward_match_monte_carlo_over_the_whole_belief(learner):
    rng = np.random.default_rng(0)
    states = [taught(learner, rng.exponential(mean, 6), 400, seed=mean) for mean in (2, 4, 7)]
    total_ms = 0
    for state in states:
        columns = learner.particles(state, np.inf)
        means_ms = columns["baseline_ms"] + 0.4 * columns["rise_ms"]
        total_ms += rng.exponential(rng.choice(means_ms, 400_000, p=columns["weight"]))

    choice = decide(learner, states, 400, 18)
    assert choice.p_meet == pytest.approx(np.mean(total_ms <= 18), abs=0.003)
    assert choice.expected_reward == pytest.approx(
        np.mean(total_ms / 18 * (total_ms <= 18)), abs=3e-3
    )
    assert sum(choice.predicted_ms) == pytest.approx(total_ms.mean(), rel=0.01)
    assert choice.p_meet == decide(learner, states, 400, 18, seed=1).p_meet


def test_a_promise_takes_the_cheapest_chain_that_keeps_it(learner):
    rng = np.random.default_rng(1)
    states = [taught(learner, rng.exponential(mean, 500)) for mean in (1, 3, 9)]
    layout = Layout((3,), np.array([5.0, 2.0, 1.0]), np.full(3, np.inf))
    chains = [
        decide(learner, states, 0, target, 0.95, layout=layout).chain for target in (6, 15, 50)
    ]
    assert chains == [(0,), (1,), (2,)]

    refusal = decide(learner, states, 0, 1, 0.95, layout=layout)
    assert isinstance(refusal, NoPromise)
    for factor, kind in ((1.001, Choice), (0.99, NoPromise)):
        target_ms = factor * refusal.lowest_latency_ms
        assert isinstance(decide(learner, states, 0, target_ms, 0.95, layout=layout), kind)


@pytest.mark.parametrize("bad_ms", [np.inf, 5000])
def test_no_promise_rests_on_a_block_that_loses_probes_or_is_far_off_the_scale(learner, bad_ms):
    state = taught(learner, [1, 2, bad_ms] * 50)
    assert decide(learner, [state], 0, 1000, 0.9).lowest_latency_ms is None


@pytest.mark.parametrize("target_ms", [5e-324, 1e-12, 1e-3])
def test_a_very_tight_deadline_still_prefers_the_faster_block(learner, target_ms):
    rng = np.random.default_rng(2)
    states = [taught(learner, rng.exponential(mean, 2000)) for mean in (9, 1)]
    choice = decide(learner, states, 0, target_ms, layout=unlimited((2,)))
    assert choice.chain == (1,)
    assert 0 <= choice.p_meet < 0.01


@pytest.mark.slow
def test_under_one_percent_of_the_papers_blocks_are_flagged(learner):
    rng, flagged = np.random.default_rng(3), 0
    for count in [25, 60, 200] * 200:
        (rise, baseline), loads = rng.random(2), rng.random(count)
        state = taught(learner, rng.exponential(10 * (rise * loads + baseline)), 1000 * loads)
        flagged += learner.condition(state).misfit is not None
    assert flagged < 6


def test_latency_beyond_the_scale_says_to_raise_the_scale(learner):
    state = taught(learner, np.random.default_rng(4).exponential(60, 100))
    assert "latency_scale_ms" in learner.condition(state).misfit


@needs_shared
@pytest.mark.slow
def test_real_traces_are_flagged_and_point_to_the_measured_learner(learner):
    for trace in read_traces(REPLAY_TRACES):
        for count in (200, 1000):
            loads_mbps = np.random.default_rng(5).uniform(0, 100, count)
            for scale in (1, 0.04):  # beyond the scale, and within it
                state = taught(learner, scale * trace.latencies_ms[:count], loads_mbps)
                assert "measured" in learner.condition(state).misfit
