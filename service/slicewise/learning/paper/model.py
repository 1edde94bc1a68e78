"""The paper's model of one block's latency.

A block with parameter (rise, baseline) in [0, 1]² has exponential latency with the mean
load * rise + baseline. These are in scaled units: a load is divided by `max_load_mbps`, and a
latency by `latency_scale_ms`. A deadline is a slice's target in those units.
"""

import numpy as np

from slicewise.learning.arrays import Floats

MIN_MEAN = 1e-9  # a particle projected to (0, 0) would otherwise divide by zero
_OUTLIER_SHARE = 1e-6


def mean_latency(points: Floats, load: Floats | float) -> Floats:
    """Return the means (...) for parameters (..., 2) at a load that broadcasts with them."""
    return np.maximum(points[..., 0] * load + points[..., 1], MIN_MEAN)


def likelihood(points: Floats, loads: Floats, latencies: Floats) -> Floats:
    """Return the density (reports, N) of each report under points (N, 2) or (reports, N, 2).

    A tiny heavy-tailed term keeps one absurd report from handing all weight to one particle.
    """
    rates = 1 / mean_latency(points, loads[:, None])
    outlier = _OUTLIER_SHARE / (1 + latencies[:, None]) ** 2
    # The exponent is cut off where it no longer matters, because underflow is slow.
    density = rates * np.exp(np.maximum(-latencies[:, None] * rates, -200.0))
    result: Floats = density + outlier
    return result
