"""When `measured` fits its model again."""

import numpy as np
import pytest

from slicewise.learning.measured.structure import Structure
from slicewise.store.codec import BlockRecord
from tests.learners import learner_of, reports, taught

LEARNER = learner_of("measured")


def steady(count, seed=0):
    return 5 * np.random.default_rng(seed).lognormal(0, 0.1, count)


def models_after(state, latencies_ms, load_mbps=10):
    models = [state.model]
    for latency_ms in latencies_ms:
        models.append((state := LEARNER.update(state, reports([latency_ms], load_mbps))).model)
    return models


@pytest.fixture(scope="module")
def settled():
    state = taught(LEARNER, steady(3000), 10)
    return LEARNER.update(state, reports(steady(64 - len(state.fresh), 1), 10))


def test_a_steady_block_is_seldom_fitted(settled):
    assert 10 <= len(set(models_after(settled, steady(640, 2)))) <= 20


@pytest.mark.parametrize(
    ("latency_ms", "load_mbps", "is_fitted"),
    [(5, 10, False), (np.inf, 10, True), (0, 10, True), (8, 10, True), (5, 11, True)],
)
def test_a_loss_a_spike_or_a_new_load_is_taken_in_at_once(
    settled, latency_ms, load_mbps, is_fitted
):
    before, after = models_after(settled, [latency_ms], load_mbps)
    assert (after is not before) == is_fitted


@pytest.mark.parametrize("factor", [0.85, 1.12])
def test_a_small_shift_is_found_about_as_soon_as_by_fitting_every_time(settled, factor):
    shifted = np.minimum(factor * steady(60, 3), 6.3)  # so that no sample is a spike by itself
    found = [len(model.structure.levels) > 1 for model in models_after(settled, shifted)]
    structure, loads_mbps = settled.model.structure, np.full(60, 10.0)
    earliest = next(n for n in range(60) if not structure.still_holds(loads_mbps[:n], shifted[:n]))
    assert found.index(True) <= earliest + 3


def test_the_good_probes_after_a_loss_are_taken_in_less_and_less_often(settled):
    models = models_after(settled, [np.inf, *[5] * 60])
    assert len(set(models[:10])) == 10
    assert 4 <= len(set(models[40:])) <= 8


def test_the_model_depends_on_the_samples_alone():
    """One worker asks after every report. Another has only read the stored state."""
    rng, state = np.random.default_rng(4), LEARNER.new_state(0)
    latencies_ms = steady(900, 5) * np.repeat([1, 1.3, 0.9], 300)
    latencies_ms[rng.random(900) < 0.01] = np.inf
    for number, latency_ms in enumerate(latencies_ms):
        state = LEARNER.update(state, reports([latency_ms], rng.uniform(0, 100)))
        asked = LEARNER.estimate(state, 50, np.inf) if number % 3 else None
        if asked and number % 7 == 0:
            stored = LEARNER.load_state(BlockRecord.unpack(BlockRecord(state).pack()).state)
            assert LEARNER.estimate(stored, 50, np.inf) == asked


def test_the_cheap_tests_figures_are_those_of_the_fit():
    rng = np.random.default_rng(6)
    loads_mbps = rng.uniform(0, 100, 2000)
    structure = Structure.fit(loads_mbps, 5 + loads_mbps / 10 * rng.exponential(1, 2000))
    later_mbps, later_ms = np.array([5.0, 50, 95]), np.array([5.2, 12, 9])
    residuals, deviations = np.array(list(structure.departures(later_mbps, later_ms))).T
    levelled_ms, noise = later_ms / structure.levels[-1], structure._noise
    scores = noise.clipped(structure._score(later_mbps, levelled_ms), 0)
    assert residuals == pytest.approx(structure.residuals(later_mbps, levelled_ms))
    assert deviations == pytest.approx((scores - structure._level_score) / noise.long_run)
