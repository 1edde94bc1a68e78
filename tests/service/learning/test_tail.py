"""The long memory, and chances too small to draw."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from slicewise.learning import splits
from slicewise.learning.end_to_end import SAMPLES_KEPT
from slicewise.learning.histograms import Histogram
from slicewise.learning.measured.sums import Atoms, Sum
from slicewise.store.codec import SAMPLE, BlockRecord
from slicewise_sim.experiments import tails
from slicewise_sim.worlds.traces import read_traces
from tests.harness import SHARED, needs_shared
from tests.learners import decide, learner_of, reports, taught

LEARNER = learner_of("measured")
BOUNDS_MS = np.geomspace(0.1, 10_000, 240)
CALM = stats.gamma(4, loc=5, scale=0.5)


def fed(state, samples, count=20, block=CALM, spikes=0.0, lost=0.0, load_mbps=0):
    """So many samples in `count` histograms. A spike takes 500 ms."""
    chances = -np.diff(block.sf(BOUNDS_MS), prepend=1, append=0) * (1 - spikes - lost)
    chances[[BOUNDS_MS.searchsorted(500), -1]] += spikes, lost
    state = state or LEARNER.new_state(0)
    rng, edges_ms = np.random.default_rng(state.size), np.append(BOUNDS_MS, np.inf)
    times_s = state.settled[:, 0].max(initial=0) + 1 + np.arange(count)
    each = {
        n: Histogram(edges_ms, 1.0 * rng.multinomial(samples // count, chances), n)
        for n in range(count)
    }
    return LEARNER.update(
        state, reports(np.zeros(count), load_mbps, times_s)._replace(histograms=each)
    )


def offer_ms(state, reliability, load_mbps=0):
    return decide(LEARNER, [state], load_mbps, 1e-9, reliability).lowest_latency_ms


@pytest.mark.parametrize("miss", [0.5, 1e-2, 1e-5, 1e-9])
def test_a_sum_matches_its_closed_form_at_any_chance(miss):
    edges = np.linspace(0, 60, 6001)
    one = Sum.of(Atoms(100 + (edges[1:] + edges[:-1]) / 2, -np.diff(stats.expon.sf(edges))))
    total, true_ms = one + one + one, 300 + stats.gamma(3).isf(miss)
    assert 1 - total.chance_within(true_ms) == pytest.approx(miss, rel=0.02)
    lowest_ms = total.lowest_target_ms(1 - miss, guess_ms=1e6)
    assert lowest_ms - 300 == pytest.approx(true_ms - 300, rel=0.005)
    assert total.chance_within(lowest_ms) >= 1 - miss


@pytest.mark.parametrize("histograms", [1, 100])
@pytest.mark.parametrize("shape", tails.SHAPES)
@pytest.mark.slow
def test_offers_up_to_five_nines_lie_just_above_the_truth(shape, histograms):
    ratios = tails.nines(shape, 20_000_000, histograms, 1.05, (0.99, 0.9999, 0.99999), seed=7)
    assert 1 <= min(ratios) <= max(ratios) <= 1.25


@needs_shared
@pytest.mark.slow
def test_the_deep_tail_of_real_traces():
    traces = read_traces([SHARED / "traces" / "ran_cicv5g.csv"])
    judged, kept, offered, ratios = np.array(
        [tails.deep_tail(t.latencies_ms, 0.999) for t in traces]
    ).T
    assert (kept.sum() / judged.sum() >= 0.999, offered.min(), ratios.mean() <= 1.5) == (
        True,
        1,
        True,
    )


def test_too_little_evidence_backs_no_five_nines():
    assert offer_ms(fed(None, 50_000), 0.99999) is None
    assert offer_ms(fed(None, 5_000_000), 0.99999) < 20


def test_rare_losses_bar_only_the_promises_that_they_would_break():
    state = fed(None, 20_000_000, lost=3e-5)
    assert offer_ms(state, 0.99999) is None and offer_ms(state, 0.9999) < 20


def test_a_spike_is_remembered_long_after_it_has_left_the_window():
    rng = np.random.default_rng(0)
    latencies_ms = CALM.rvs(30_000, random_state=rng)
    latencies_ms[5000:15_000:500] = 500
    assert offer_ms(taught(LEARNER, latencies_ms), 0.9995) > 400
    assert offer_ms(taught(LEARNER, latencies_ms), 0.99) < 12


def test_the_tail_depends_on_load():
    state = fed(fed(None, 20_000_000, load_mbps=800, spikes=1e-4), 20_000_000, load_mbps=100)
    assert offer_ms(state, 0.99999, 100) < 20 and offer_ms(state, 0.99999, 800) > 400
    assert offer_ms(fed(None, 20_000_000, load_mbps=100), 0.99999, 400) is None
    assert offer_ms(fed(None, 20_000_000, load_mbps=800), 0.99999, 400) < 20


@pytest.mark.parametrize("level", [0.3, 4])
def test_a_block_that_has_changed_must_earn_its_nines_again(level):
    changed = stats.gamma(4, loc=5 * level, scale=0.5 * level)
    state = fed(fed(None, 20_000_000, spikes=1e-4), 20_000, block=changed)
    assert offer_ms(state, 0.99999) is None
    assert offer_ms(state, 0.99) == pytest.approx(changed.ppf(0.99), rel=0.15)
    ratio = offer_ms(fed(state, 10_000_000, block=changed), 0.99999) / changed.ppf(0.99999)
    assert 1 <= ratio <= 1.25


def test_a_tail_that_changes_under_the_same_body_is_followed_both_ways():
    worse = fed(fed(None, 200_000_000), 1_000_000, spikes=1e-4)
    assert offer_ms(worse, 0.99999) > 400
    assert offer_ms(fed(fed(None, 200_000_000, spikes=1e-4), 10_000_000), 0.99999) < 20


def cycled(*phases, times=6):
    state = None
    for samples, options in phases * times:
        state = fed(state, samples, count=samples // 100_000, **options)
    return state


def test_a_slow_spell_that_recurs_is_part_of_the_tail():
    busy = stats.gamma(4, loc=20, scale=2)
    state = cycled((900_000, {}), (100_000, {"block": busy}), (1_000_000, {}))
    for miss in (0.01, 1e-4):
        assert 1 <= offer_ms(state, 1 - miss) / busy.isf(miss / 0.05) <= 1.25


def test_outages_that_recur_are_not_forgiven_but_one_is():
    phases = (500_000, {}), (100_000, {"lost": 1}), (2_000_000, {})
    assert offer_ms(cycled(*phases), 0.9999) is None
    assert offer_ms(cycled(*phases, times=1), 0.9999) < 20


@pytest.mark.parametrize(("lower_mbps", "samples"), [(500, 2_000_000), (520, 100_000)])
def test_calm_at_a_somewhat_lower_load_hides_no_spikes(lower_mbps, samples):
    spiky = 100_000, {"load_mbps": 600, "spikes": 4e-4}
    assert offer_ms(cycled(spiky, (samples, {"load_mbps": lower_mbps})), 0.9999, 600) > 400


def test_spikes_do_not_shrink_when_the_body_does():
    faster = stats.gamma(4, loc=3.6, scale=0.36)
    state = fed(fed(None, 20_000_000, spikes=2e-4), 6000, block=faster)
    assert offer_ms(state, 0.9999) >= 500


def test_a_block_stays_within_256_kb_whatever_it_is_told():
    rng, state = np.random.default_rng(0), LEARNER.new_state(0)
    edges_ms, largest = np.append(np.geomspace(1e-6, 1e12, 1000), np.inf), 0
    for number in range(300):
        counts = (
            np.r_[1e9, np.full(1000, 1e4)]
            if number % 2
            else np.r_[rng.integers(1e6, size=1001) * 1.0]
        )
        loads_mbps = 10 ** rng.uniform(-1, 5, 100)
        told = reports(rng.pareto(0.3, 100), loads_mbps, number)
        state = LEARNER.update(
            state, told._replace(histograms={0: Histogram(edges_ms, counts, number)})
        )
        largest = max(
            largest, len(BlockRecord(state, samples=bytes(SAMPLES_KEPT * SAMPLE.itemsize)).pack())
        )
    assert 200_000 < largest <= 256_000


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.dictionaries(
                st.floats(0, 1e12) | st.just(np.inf), st.integers(1, 10**9), min_size=1
            ),
            st.floats(0, 1e8),
        ),
        min_size=1,
        max_size=6,
    ),
    st.floats(0, 1e12, exclude_min=True),
    st.sampled_from([None, 0.5, 0.99999]),
)
def test_no_valid_histogram_breaks_it(told, target_ms, reliability):
    state = LEARNER.new_state(0)
    for buckets, load_mbps in told:
        histogram = Histogram(*np.array(sorted(buckets.items()), dtype=float).T)
        state = LEARNER.update(state, reports([0], load_mbps)._replace(histograms={0: histogram}))
    state = LEARNER.load_state(BlockRecord.unpack(BlockRecord(state).pack()).state)
    answer = decide(LEARNER, [state, state], 0, target_ms, reliability)
    assert 0 <= (answer.p_meet if hasattr(answer, "p_meet") else answer.best_p_meet) <= 1


@pytest.mark.parametrize("later_rate", [0.01, 0.05, 0.3, 1])
def test_the_quick_bound_on_a_rise_in_hits_is_never_too_low(later_rate):
    rng = np.random.default_rng(0)
    for _ in range(300):
        counts = rng.integers(1, 300, 2)
        hits = rng.random(counts.sum()) < np.repeat([rng.uniform(0, 0.06), later_rate], counts)
        split, gain = splits.best_rate_split(hits, rng.random(len(hits) - 1) < rng.choice([0.1, 1]))
        if hits[split:].mean() > hits.mean():
            assert splits.most_gain_from_a_rise(hits) >= gain
