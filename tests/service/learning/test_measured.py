import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from slicewise.learning.layout import Layout
from slicewise.learning.learner import Choice, NoPromise
from slicewise.learning.promises.promise import promised_chance
from tests.learners import decide, learner_of, mean_ms, reports, taught

LEARNER = learner_of("measured")
SHAPES = {
    "gamma": stats.gamma(2, loc=5),
    "narrow lognormal": stats.lognorm(0.7, loc=170, scale=0.5),
    "microseconds": stats.lognorm(0.5, loc=0.004, scale=0.0003),
    "seconds with a Pareto tail": stats.pareto(1.5, loc=1000, scale=200),
}


@pytest.fixture
def rng():
    return np.random.default_rng(20)


def jittery(rng, count, level=1.0):
    return level * (10 + rng.gamma(2, 0.5, count))


def queueing(rng, loads_mbps):
    return 2 + rng.gamma(4, 0.25, len(loads_mbps)) / (1 - loads_mbps / 1000)


def lowest_ms(state, reliability=0.95, load_mbps=0, capacity_mbps=np.inf):
    layout = Layout((1,), np.ones(1), np.array([capacity_mbps]))
    return decide(LEARNER, [state], load_mbps, 1e-12, reliability, layout=layout).lowest_latency_ms


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("chance", [0.5, 0.9, 0.99])
def test_p_meet_matches_the_true_distribution_at_any_scale(rng, shape, chance):
    state = taught(LEARNER, SHAPES[shape].rvs(4000, random_state=rng))
    p_meet = decide(LEARNER, [state], 0, SHAPES[shape].ppf(chance)).p_meet
    assert p_meet == pytest.approx(chance, abs=3.5 * (chance * (1 - chance) / 2000) ** 0.5)


def test_a_chain_of_very_different_blocks_matches_monte_carlo(rng):
    shapes = list(SHAPES.values())[:3]
    states = [taught(LEARNER, shape.rvs(4000, random_state=rng)) for shape in shapes]
    total_ms = sum(shape.rvs(200_000, random_state=rng) for shape in shapes)
    target_ms = np.quantile(total_ms, 0.95)
    choice = decide(LEARNER, states, 0, target_ms)
    assert choice.p_meet == pytest.approx(0.95, abs=0.015)
    assert choice.predicted_ms == pytest.approx([shape.mean() for shape in shapes], rel=0.02)
    reward = np.mean(total_ms / target_ms * (total_ms <= target_ms))
    assert choice.expected_reward == pytest.approx(reward, abs=0.015)


@pytest.mark.parametrize(
    ("count", "reliability"), [(0, 0.1), (10, 0.999), (10, 0.95), (500, 0.999)]
)
def test_few_samples_back_no_strong_promise_however_loose_the_target(rng, count, reliability):
    states = [taught(LEARNER, jittery(rng, n)) for n in (4000, count)]
    refusal = decide(LEARNER, states, 0, 1e9, reliability)
    assert (refusal.lowest_latency_ms, [probes.block for probes in refusal.probes]) == (None, [1])


def test_many_samples_back_a_strong_promise(rng):
    states = [taught(LEARNER, jittery(rng, 5000)) for _ in range(3)]
    assert isinstance(decide(LEARNER, states, 0, 100, 0.999), Choice)


@pytest.mark.parametrize(
    ("trickle_mbps", "blip_mbps", "most_ratio"), [(0, 0, 1.3), (0.05, 0, 1.3), (0, 0.4, 4)]
)
def test_a_nearly_idle_links_drift_is_not_taken_for_the_effect_of_load(
    trickle_mbps, blip_mbps, most_ratio
):
    """The loads are those of a gateway's own probes, and perhaps of a small flow or one blip."""
    for seed in range(60):
        rng = np.random.default_rng(seed)
        drift = lfilter([0.02], [1, -0.98], rng.normal(size=700))
        latencies_ms = 45 * np.exp(drift) + rng.gamma(2, 2, 700)
        loads_mbps = np.repeat([0, *rng.normal(0.008, 0.0005, 69)], 10)
        loads_mbps[600:] += trickle_mbps
        loads_mbps[300] += blip_mbps
        offers_ms = [
            lowest_ms(taught(LEARNER, latencies_ms, loads), 0.99, 2, capacity_mbps=15)
            for loads in (loads_mbps, 0)
        ]
        assert 0.7 < offers_ms[0] / offers_ms[1] < most_ratio, seed


@pytest.mark.parametrize(("seen_mbps", "capacity_mbps"), [(19, 1000), (0.05, 1), (0.05, np.inf)])
def test_a_real_rise_at_light_loads_is_continued(rng, seen_mbps, capacity_mbps):
    shares = rng.uniform(0, 1, 2000)
    state = taught(LEARNER, 5 + 2 * shares + rng.gamma(2, 0.25, 2000), seen_mbps * shares)
    true_ms = 5 + 2 * 5 + stats.gamma(2, scale=0.25).ppf(0.95)
    assert lowest_ms(state, 0.95, 5 * seen_mbps, capacity_mbps) > 0.9 * true_ms


def test_steady_readings_back_a_promise():
    assert lowest_ms(taught(LEARNER, [5.0] * 200)) == pytest.approx(5)


@pytest.mark.parametrize("correlation", [0, 0.7, 0.9])
def test_correlated_samples_do_not_make_it_overconfident(rng, correlation):
    shape, chances = SHAPES["gamma"], []
    for _ in range(150):
        normals = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(size=500))
        chances.append(
            shape.cdf(lowest_ms(taught(LEARNER, shape.ppf(stats.norm.cdf(normals[100:])))))
        )
    assert 0.943 < np.mean(chances) < 0.965


def test_ten_readings_held_for_a_long_time_are_not_a_thousand_samples(rng):
    readings_ms = jittery(rng, 10)
    assert lowest_ms(taught(LEARNER, np.repeat(readings_ms, 120)), 0.999) > 2 * readings_ms.max()


@pytest.mark.parametrize("level", [0.4, 1.3, 5])
@pytest.mark.parametrize("count_before", [100, 6000])
def test_it_follows_a_level_shift_within_thirty_reports(rng, level, count_before):
    state = taught(LEARNER, jittery(rng, count_before))
    assert not LEARNER.condition(state).changed
    state = LEARNER.update(state, reports(jittery(rng, 30, level)))
    assert LEARNER.condition(state).changed
    assert lowest_ms(state, 0.8) == pytest.approx(
        np.quantile(jittery(rng, 9999, level), 0.8), rel=0.07
    )


def test_old_history_that_arrives_late_is_not_taken_for_the_present(rng):
    state = LEARNER.update(LEARNER.new_state(0), reports(jittery(rng, 300), times_s=1000))
    state = LEARNER.update(state, reports(jittery(rng, 300, level=3), times_s=5))
    assert mean_ms(LEARNER, state) == pytest.approx(11, rel=0.03)


def test_lost_probes_count_as_misses(rng):
    state = taught(LEARNER, np.where(rng.random(3000) < 0.1, np.inf, jittery(rng, 3000)))
    assert decide(LEARNER, [state], 0, 1e6).p_meet == pytest.approx(0.9, abs=0.02)
    assert lowest_ms(state, 0.95) is None


def test_an_outage_is_noticed_and_then_forgiven(rng):
    state = LEARNER.update(taught(LEARNER, jittery(rng, 3000)), reports([np.inf] * 8))
    assert decide(LEARNER, [state], 0, 100).p_meet < 0.5
    state = LEARNER.update(state, reports(jittery(rng, 150)))
    assert decide(LEARNER, [state], 0, 100).p_meet > 0.95


def test_outages_that_keep_coming_back_are_not_forgiven(rng):
    latencies_ms = np.where(np.arange(3100) % 300 >= 270, np.inf, jittery(rng, 3100))
    assert decide(LEARNER, [taught(LEARNER, latencies_ms)], 0, 100).p_meet == pytest.approx(
        0.9, abs=0.03
    )


def test_a_block_that_never_answers_is_not_asked_for_more_reports():
    assert decide(LEARNER, [taught(LEARNER, [np.inf] * 50)], 0, 9, 0.5).probes == ()


def spiky(rng, count):
    return rng.normal(10, 0.2, count) + 50 * (rng.random(count) < 0.15)


def shaky(rng, count):
    return rng.normal(10, 3, count).clip(1)


@pytest.mark.parametrize(("worse", "chance"), [(spiky, 0.85), (shaky, 0.63)])
@pytest.mark.parametrize("cause", ["time", "load"])
def test_a_tail_that_grows_around_the_same_median_is_noticed(rng, worse, chance, cause):
    order = np.arange(3200) if cause == "time" else rng.permutation(3200)
    loads_mbps = np.where((order >= 3000) & (cause == "load"), 900, 100)
    found = []
    for _ in range(5):
        latencies_ms = np.r_[rng.normal(10, 0.2, 3000), worse(rng, 200)][order]
        found.append(
            decide(
                LEARNER, [taught(LEARNER, latencies_ms, loads_mbps)], loads_mbps.max(), 11
            ).p_meet
        )
    assert max(found) < chance + 0.08
    assert np.median(found) > chance - 0.1


def test_a_shorter_route_seen_at_low_load_does_not_shrink_the_queue(rng):
    loads_mbps = np.r_[rng.uniform(0, 900, 1000), rng.uniform(0, 100, 300)]
    state = taught(LEARNER, queueing(rng, loads_mbps) + 20 * (np.arange(1300) < 1000), loads_mbps)
    assert np.mean(queueing(rng, np.full(9999, 850)) <= lowest_ms(state, 0.95, 850)) > 0.9


def test_three_samples_do_not_make_a_load_known(rng):
    state = taught(LEARNER, jittery(rng, 1003), np.r_[np.zeros(1000), [900] * 3])
    assert [probes.block for probes in decide(LEARNER, [state], 900, 16, 0.95).probes] == [0]


def test_losses_under_heavy_load_do_not_count_against_light_load(rng):
    loads_mbps = rng.uniform(0, 1000, 3000)
    lost = (loads_mbps > 800) & (rng.random(3000) < 0.3)
    state = taught(LEARNER, np.where(lost, np.inf, jittery(rng, 3000)), loads_mbps)
    light, heavy = (decide(LEARNER, [state], load, 100).p_meet for load in (300, 900))
    assert (light, heavy) == (pytest.approx(1, abs=0.005), pytest.approx(0.7, abs=0.06))


@pytest.mark.parametrize("order", [lambda loads: loads, np.sort], ids=["mixed", "rising"])
@pytest.mark.parametrize("load_mbps", [100, 500, 800, 900])
def test_it_learns_the_bend_near_capacity_in_mean_and_tail(rng, order, load_mbps):
    loads_mbps = order(rng.uniform(0, 940, 4019))
    state = taught(LEARNER, queueing(rng, loads_mbps), loads_mbps)
    assert not len(state.fresh)  # so that the model has taken in every sample
    true_ms = queueing(rng, np.full(50_000, load_mbps))
    assert mean_ms(LEARNER, state, load_mbps) == pytest.approx(true_ms.mean(), rel=0.08)
    assert lowest_ms(state, 0.95, load_mbps) == pytest.approx(np.quantile(true_ms, 0.95), rel=0.12)


def test_a_few_idle_probes_keep_their_own_spread(rng):
    def bimodal(loads_mbps):
        jitter_ms = np.where(rng.random(len(loads_mbps)) < 0.8, 0.2, 1.1) * rng.normal(
            1, 0.1, len(loads_mbps)
        )
        return 2 + jitter_ms / (1 - loads_mbps / 2000)

    for _ in range(10):
        loads_mbps = np.r_[np.zeros(200), rng.uniform(300, 900, 2300)]
        target_ms = lowest_ms(taught(LEARNER, bimodal(loads_mbps), loads_mbps))
        assert np.mean(bimodal(np.zeros(9999)) <= target_ms) > 0.8


def test_a_shift_is_told_apart_from_the_load_curve(rng):
    loads_mbps = rng.uniform(0, 900, 3000)
    levels = np.where(np.arange(3000) < 2800, 1, 2)
    state = taught(LEARNER, levels * queueing(rng, loads_mbps), loads_mbps)
    found_ms = [mean_ms(LEARNER, state, load_mbps) for load_mbps in (0, 750)]
    assert found_ms == pytest.approx([6, 12], rel=0.1)


@pytest.mark.parametrize("seen_mbps", [0, 300, 600])
def test_it_is_cautious_at_loads_that_it_has_never_seen(rng, seen_mbps):
    loads_mbps = rng.uniform(0, seen_mbps, 2000)
    state = taught(LEARNER, queueing(rng, loads_mbps), loads_mbps)
    for load_mbps in (seen_mbps + 200, 900, 960):
        target_ms = lowest_ms(state, 0.95, load_mbps, capacity_mbps=1000)
        assert np.mean(queueing(rng, np.full(9999, load_mbps)) <= target_ms) > 0.94
    assert lowest_ms(state, 0.95, seen_mbps + 5, 1000) < 1.05 * lowest_ms(
        state, 0.95, seen_mbps, 1000
    )


def test_the_curve_outlives_a_long_quiet_spell(rng):
    loads_mbps = np.r_[rng.uniform(0, 900, 2000), rng.uniform(0, 50, 20_000)]
    state = taught(LEARNER, queueing(rng, loads_mbps), loads_mbps)
    assert mean_ms(LEARNER, state, 800) == pytest.approx(7, rel=0.15)


def test_the_cheapest_chain_that_keeps_the_promise_wins(rng):
    states = [taught(LEARNER, jittery(rng, 500, level)) for level in (1, 2, 3)]
    layout = Layout((3,), np.array([5.0, 2.0, 1.0]), np.full(3, np.inf))
    answers = [
        decide(LEARNER, states, 0, target, 0.95, layout=layout) for target in (11, 15, 30, 45)
    ]
    assert isinstance(answers[0], NoPromise)
    assert [answer.chain for answer in answers[1:]] == [(0,), (1,), (2,)]


@pytest.mark.parametrize(
    ("asked", "rounded"), [(0.95, 0.95), (0.9, 0.9), (0.999, 0.999), (0.9512, 0.952), (1e-9, 1e-9)]
)
def test_reliabilities_round_up_and_round_ones_stay(asked, rounded):
    assert promised_chance(asked) == rounded
