import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

from slicewise.learning.paper.exponential_sums import contour_for
from slicewise.learning.paper.rewards import gaussian_reward


@pytest.mark.parametrize("deadline", [1e-12, 1e-6, 9e-5, 2e-4, 0.1, 1, 30])
@pytest.mark.parametrize("means", [(0.3, 0.5, 1.2), (0.01, 0.01), (2.0,)])
def test_the_gaussian_reward_matches_quadrature_however_tight_the_deadline(means, deadline):
    mean, variance = sum(means), sum(m * m for m in means)
    density = stats.norm(mean, variance**0.5).pdf
    end = min(deadline, mean + 12 * variance**0.5)
    expected, _ = integrate.quad(lambda y: y / deadline * density(y), 0, end, epsabs=0)
    found = gaussian_reward(np.array([mean]), np.array([variance]), np.array([deadline]))
    assert found[0] == pytest.approx(expected, rel=1e-5)


def exact(means):
    contour = contour_for(len(means))
    transform = contour.transform(np.array(means)).prod(axis=0)
    return float(contour.chance(transform)), float(contour.reward(transform))


def by_quadrature(means):
    """The sum is the time to cross a chain of states; its reward follows by parts."""
    rates = 1 / np.array(means)
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)

    def within(time):
        return 1 - linalg.expm(generator * time)[0].sum()

    area, _ = integrate.quad(within, 0, 1, points=[1e-4, 1e-3, 1e-2, 0.1], epsabs=1e-9)
    return within(1), within(1) - area


@given(st.lists(st.floats(-5, 3).map(lambda power: 10 ** round(power, 2)), min_size=1, max_size=8))
def test_the_exact_chance_and_reward_match_quadrature(means):
    assert exact(means) == pytest.approx(by_quadrature(means), abs=1e-6)


@pytest.mark.parametrize("count", [1, 2, 3, 6, 12, 20, 32])
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8])
def test_equal_and_nearly_equal_means_give_the_erlang_figures(count, gap):
    for mean in np.geomspace(1e-7, 1e4, 200):
        chance = stats.gamma.cdf(1 / mean, count)
        reward = count * mean * stats.gamma.cdf(1 / mean, count + 1)
        found = exact(mean * (1 + gap * np.arange(count)))
        assert found == pytest.approx((chance, reward), abs=1e-6)


def test_a_mixtures_transform_averages_over_its_particles():
    rng, contour = np.random.default_rng(0), contour_for(2)
    means, weights = rng.uniform(0.01, 2, (2, 4)), rng.dirichlet(np.ones(4), 2)
    expected = sum(
        weights[0, i] * weights[1, j] * exact([means[0, i], means[1, j]])[0]
        for i, j in itertools.product(range(4), repeat=2)
    )
    assert contour.chance(contour.mixture_transform(means, weights).prod(axis=0)) == pytest.approx(
        expected
    )
