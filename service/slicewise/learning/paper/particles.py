"""A weighted particle set: the belief that PTS and RPTS keep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Floats, Ints

_LEAST_LOG_WEIGHT = -500.0  # no smaller weight matters, and underflow is slow


@dataclass(frozen=True)
class Particles:
    """Points (N, K) and the logarithms of their weights (N,), which need not be normalised."""

    points: Floats
    log_weights: Floats

    @classmethod
    def weighted(cls, points: Floats, weights: Floats) -> "Particles":
        return cls(points, np.log(np.maximum(weights, 1e-300)))

    @cached_property
    def weights(self) -> Floats:
        return normalise(self.log_weights)


def normalise(log_weights: Floats) -> Floats:
    """Turn log weights into weights that sum to 1 along the last axis."""
    weights: Floats = log_weights - log_weights.max(axis=-1, keepdims=True)
    np.exp(np.maximum(weights, _LEAST_LOG_WEIGHT, out=weights), out=weights)
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def draw(weights: Floats, uniforms: Floats) -> Ints:
    """Draw particle indices from each set, in proportion to their weights.

    Each row of `weights` (sets, N) sums to 1. `uniforms` (..., sets) holds random numbers from 0 to
    1, and the result has the same shape.
    """
    sets, count = weights.shape
    # Laid end to end, set i covers [i, i + 1), so one search serves them all.
    offsets = np.arange(sets)
    positions = weights.cumsum().searchsorted(uniforms + offsets, side="right")
    indices: Ints = np.minimum(np.maximum(positions - offsets * count, 0), count - 1)
    return indices


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return the smallest values at which the cumulative share of weight reaches each level."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    positions = np.searchsorted(cumulative, levels * cumulative[-1])
    quantiles: Floats = values[order.take(positions, mode="clip")]
    return quantiles
