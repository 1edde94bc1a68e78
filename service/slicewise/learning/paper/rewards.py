"""The paper's Gaussian approximation of a chain's expected reward.

A latency y earns y / deadline up to the deadline, and nothing past it.
"""

import math

import numpy as np
from scipy.special import ndtr

from slicewise.learning.arrays import Floats

_SQRT_TAU = math.sqrt(math.tau)
# With a deadline of fewer standard deviations than this, the closed form cancels to noise.
_TIGHT_DEADLINE = 1e-4


def gaussian_reward(mean: Floats, variance: Floats, deadline: Floats) -> Floats:
    """Return the expected reward of a normal latency. The arguments broadcast together."""
    deviation = np.sqrt(variance)
    centre, width = mean / deviation, deadline / deviation
    at_zero = np.exp(-0.5 * centre * centre) / _SQRT_TAU
    edge = width - centre
    at_deadline = np.exp(-0.5 * edge * edge) / _SQRT_TAU
    reward: Floats = (at_zero - at_deadline + centre * (ndtr(edge) - ndtr(-centre))) / width
    if width.min() < _TIGHT_DEADLINE:
        series = at_zero * width * (1 / 2 + centre * width / 3)
        return np.where(width < _TIGHT_DEADLINE, series, reward)
    return reward
