import numpy as np
import pytest
from scipy import integrate, stats

from slicewise_sim.experiments.slicing import Episode, Setting, play, regret
from tests.learners import learner_of, mean_ms, reports, taught

LEARNER = learner_of("adaptive")


def test_its_belief_is_the_posterior_by_quadrature():
    rng = np.random.default_rng(0)
    loads = rng.random(25)
    latencies = rng.exponential(0.4 * loads + 0.3)

    def mass(weight):
        def density(rise, baseline):
            likelihood = stats.expon.pdf(latencies, scale=rise * loads + baseline).prod()
            return weight(rise, baseline) * likelihood

        return integrate.dblquad(density, 1e-6, 1, 0, 1, epsabs=0, epsrel=1e-3)[0]

    expected_ms = 10 * mass(lambda rise, baseline: rise / 2 + baseline) / mass(lambda *_: 1)
    state = taught(LEARNER, 10 * latencies, 1000 * loads)
    assert mean_ms(LEARNER, state, 500) == pytest.approx(expected_ms, rel=0.005)


@pytest.mark.parametrize(("before_ms", "after_ms"), [(2, 8), (8, 2)])
def test_it_notices_a_change_after_a_long_steady_spell(before_ms, after_ms):
    rng = np.random.default_rng(1)
    state = taught(LEARNER, rng.exponential(before_ms, 20_000))
    assert not LEARNER.condition(state).changed
    state = LEARNER.update(state, reports(rng.exponential(after_ms, 60)))
    assert LEARNER.condition(state).changed
    assert mean_ms(LEARNER, state) == pytest.approx(after_ms, rel=0.3)


def test_it_explores_where_little_is_at_stake():
    episodes = [Episode(Setting(steps=400, domains=1, blocks=2), seed) for seed in range(30)]
    for episode in episodes:
        episode.means_ms[:] = [2, 4]
        episode.targets_ms[:] = [2, 0.02] * 200  # no block earns much within 0.02 ms

    def shares_explored(learner):
        return play(episodes, learner)[:, 20:].reshape(-1, 2).mean(axis=0)

    (high_stakes, low_stakes), undirected = shares_explored("adaptive"), shares_explored("rpts")
    assert low_stakes > 5 * high_stakes
    assert high_stakes < undirected[0] / 2


@pytest.mark.slow
def test_traffic_comes_back_to_a_bad_block_that_turns_good():
    recovered = 0
    for seed in range(5):
        episode = Episode(Setting(steps=3000, domains=1, blocks=2, reward="exact"), seed)
        episode.means_ms[:] = [4, 10]
        episode.means_ms[1000:, 1] = 1.5
        episode.targets_ms *= 0.4
        chains = play([episode], "adaptive").ravel()
        assert chains[500:1000].mean() < 0.2
        recovered += chains[-300:].mean() > 0.6
    assert recovered >= 4


@pytest.mark.slow
def test_it_beats_rpts_in_steady_worlds_and_after_a_change():
    setting = Setting(steps=4000, reward="exact", change_at=2000)
    adaptive, rpts = (
        regret(setting, learner, range(500, 530)).mean(axis=0) for learner in ("adaptive", "rpts")
    )
    assert adaptive[1999] < 0.7 * rpts[1999]
    assert adaptive[-1] - adaptive[1999] < 0.25 * (rpts[-1] - rpts[1999])
