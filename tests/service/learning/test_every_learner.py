"""What holds for all learners, with the cases from the field that concern learning."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewise.learning.histograms import Histogram
from slicewise.learning.learner import Demand, NetworkState, Reports
from slicewise.store.codec import BlockRecord
from tests.learners import KINDS, decide, learner_of, mean_ms, reports, taught, unlimited

pytestmark = pytest.mark.parametrize("kind", KINDS)


def assert_finite(learner, state):
    columns = learner.particles(state, np.inf)
    assert all(np.isfinite(column).all() for column in columns.values())
    assert columns["weight"].sum() == pytest.approx(1)
    assert np.isfinite(learner.estimate(state, 500, np.inf)[:3]).all()


@settings(max_examples=12)
@given(cuts=st.lists(st.integers(1, 599), max_size=8, unique=True), seed=st.integers(0, 99))
def test_any_split_of_the_reports_gives_the_same_bits(kind, cuts, seed):
    learner, rng = learner_of(kind), np.random.default_rng(seed)
    latencies_ms = np.where(rng.random(600) < 0.02, np.inf, rng.exponential(3, 600))
    everything = reports(latencies_ms, rng.uniform(0, 1000, 600), rng.integers(0, 50, 600))
    edges_ms = np.array([1, 2, 4, 8, np.inf])
    histograms = {
        n: Histogram(edges_ms, rng.integers(1, 900, 5) * 1.0, n) for n in range(7, 600, 53)
    }
    whole = learner.update(learner.new_state(seed), everything._replace(histograms=histograms))
    state = learner.new_state(seed)
    for start, stop in itertools.pairwise([0, *sorted(cuts), 600]):
        own = {n - start: each for n, each in histograms.items() if start <= n < stop}
        state = learner.update(state, Reports(*(c[start:stop] for c in everything[:-1]), own))
        state = learner.load_state(BlockRecord.unpack(BlockRecord(state).pack()).state)
    assert BlockRecord(state).pack() == BlockRecord(whole).pack()


@settings(max_examples=60)
@given(
    samples=st.lists(
        st.tuples(st.floats(0, 1e12) | st.just(np.inf), st.floats(0, 1e8)), min_size=1, max_size=40
    ),
    repeats=st.sampled_from([1, 8]),
    target_ms=st.floats(0, 1e12, exclude_min=True),
    reliability=st.none() | st.floats(0, 1, exclude_min=True, exclude_max=True),
)
def test_no_valid_input_breaks_a_learner(kind, samples, repeats, target_ms, reliability):
    learner = learner_of(kind)
    state = taught(learner, *np.array([(1.0, 0.0), *samples] * repeats).T)
    assert_finite(learner, state)
    learner.condition(state)
    answer = decide(learner, [state, state], 1000, target_ms, reliability)
    assert 0 <= (answer.p_meet if hasattr(answer, "p_meet") else answer.best_p_meet) <= 1


def test_all_zero_telemetry_stays_finite_and_is_flagged(kind):
    learner = learner_of(kind)
    state = taught(learner, np.zeros(3000), 100)
    assert_finite(learner, state)
    assert "0 ms" in learner.condition(state).misfit


@pytest.mark.parametrize("reports_before", [0, 5, 300])
def test_one_report_a_million_times_too_large_is_shrugged_off(kind, reports_before):
    learner = learner_of(kind)
    for seed in range(20):
        normal_ms = np.random.default_rng(seed).exponential(4, reports_before + 50)
        spoiled_ms = np.insert(normal_ms, reports_before, 4e6)
        clean, spoiled = (taught(learner, ms, 200, seed) for ms in (normal_ms, spoiled_ms))
        assert mean_ms(learner, spoiled, 200) == pytest.approx(
            mean_ms(learner, clean, 200), rel=0.2
        )


@pytest.mark.slow
def test_a_million_reports_neither_collapse_the_particles_nor_grow_the_state(kind):
    learner, rng = learner_of(kind), np.random.default_rng(0)
    state, sizes = learner.new_state(0), []
    for _ in range(100):
        loads_mbps = rng.uniform(0, 1000, 10_000)
        state = learner.update(state, reports(rng.exponential(2 + loads_mbps / 250), loads_mbps))
        sizes.append(len(BlockRecord(state).pack()))
    assert_finite(learner, state)
    assert max(sizes[50:]) < 1.05 * max(sizes[:50]) < 190_000
    assert mean_ms(learner, state, 500) == pytest.approx(4, rel=0.1)
    points = np.array([v for k, v in learner.particles(state, np.inf).items() if k != "weight"])
    assert np.unique(points, axis=1).shape[1] > 10


def test_a_block_idle_for_a_million_decisions_can_still_be_chosen(kind):
    """Deciding changes no state, so a block is as it was however long it has been idle."""
    learner, rng = learner_of(kind), np.random.default_rng(1)
    states = [taught(learner, rng.exponential(5, 3000)), learner.new_state(1)]
    before = BlockRecord(states[1]).pack()
    layout = unlimited((2,))
    network = NetworkState(layout, states, np.zeros(2))
    choices = learner.decide(network, [Demand(1, 6)] * 500, np.ones((500, 2), dtype=bool), rng)
    assert BlockRecord(states[1]).pack() == before
    assert (1,) in [choice.chain for choice in choices]
    assert np.isfinite([(choice.p_meet, choice.expected_reward) for choice in choices]).all()


def test_it_learns_to_choose_the_block_that_earns_most(kind):
    learner, rng = learner_of(kind), np.random.default_rng(2)
    states = [taught(learner, rng.exponential(mean, 1000), 10) for mean in (9, 1.5, 7)]
    layout = unlimited((3,))
    chains = [decide(learner, states, 10, 3, layout=layout, seed=seed).chain for seed in range(50)]
    assert chains.count((1,)) >= 45
