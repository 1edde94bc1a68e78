"""Taking outages out of what a learner has learned, and the leeway before a promise falls."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slicewise.learning.evidence import misses_by_chance
from slicewise.learning.learner import LossRun
from slicewise.learning.outages import long_runs_of
from tests.learners import KINDS, decide, learner_of, reports, taught


@given(st.lists(st.integers(0, 12), max_size=8))
def test_only_runs_of_eight_or_more_are_outages(lengths):
    lost = [flag for length in lengths for flag in (*[True] * length, False)]
    wanted = [flag for length in lengths for flag in (*[length >= 8] * length, False)]
    assert long_runs_of(np.array([*lost, True])).tolist() == [*wanted, False]


@pytest.mark.parametrize("kind", KINDS)
def test_withdrawing_an_outages_first_losses_leaves_the_earlier_ones(kind):
    learner, rng = learner_of(kind), np.random.default_rng(0)
    before = taught(learner, np.where(np.arange(180) % 40 == 0, np.inf, rng.exponential(2, 180)))
    during = learner.update(before, reports([np.inf] * 7, times_s=5))
    after = learner.without_losses(during, LossRun(7, 0, 5))
    chances = [decide(learner, [state], 0, 50).p_meet for state in (before, during, after)]
    assert chances[1] + 0.02 < chances[2] == pytest.approx(chances[0], abs=0.001)


@pytest.mark.parametrize("calm", [100, 6000], ids=["in the window", "in the long memory"])
def test_a_repair_clears_the_outages_that_format_2_taught_as_losses(calm):
    learner, rng = learner_of("measured"), np.random.default_rng(0)
    parts = [rng.exponential(2, 3000), [np.inf] * 100] * 2 + [rng.exponential(2, calm)]
    state = taught(learner, np.concatenate(parts))
    assert decide(learner, [state], 0, 50).p_meet < 0.995
    assert decide(learner, [learner.without_outages(state)], 0, 50).p_meet > 0.999


@pytest.mark.parametrize("expected", [0.001, 0.1, 1, 5, 20, 200, 5000])
def test_chance_seldom_gives_more_misses_than_are_put_down_to_it(expected):
    most = expected + misses_by_chance(expected)
    assert stats.poisson.sf(most, expected) < 1 / 600
    assert stats.poisson.sf(most / 1.2 - 2, expected) > 1 / 600
