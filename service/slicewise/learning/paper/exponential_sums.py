"""Exact chance and reward for a sum of exponential latencies, or of mixtures of them.

The textbook formula divides by differences of means, and so cancels when two are close.
The Laplace transform of the sum is just the product of 1 / (1 + s * mean), so we invert that
on a Talbot contour, with the shape of Trefethen, Weideman and Schmelzer (2006). The error stays
near 1e-7 whatever the means. All means here are in units of the deadline.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from slicewise.learning.arrays import Complexes, Floats


@dataclass(frozen=True)
class Contour:
    """Quadrature nodes (nodes,), and the weights that turn a transform into each answer."""

    nodes: Complexes
    chance_weights: Complexes
    reward_weights: Complexes

    def transform(self, means: Floats) -> Complexes:
        """Return the Laplace transforms (..., nodes) of exponentials with these means (...)."""
        transforms: Complexes = means[..., None] * self.nodes
        transforms += 1
        return np.reciprocal(transforms, out=transforms)

    def mixture_transform(self, means: Floats, weights: Floats) -> Complexes:
        """Return the transforms (..., nodes) of mixtures with these means and weights (..., N)."""
        # 1 / (1 + m z) = (1 + m conj z) / |1 + m z|², which keeps the big array real.
        powers = np.empty((*means.shape[:-1], 3, means.shape[-1]))
        powers[..., 0, :], powers[..., 1, :], powers[..., 2, :] = 1, means, means * means
        nodes = self.nodes
        squared_norms = np.array([np.ones(len(nodes)), 2 * nodes.real, abs(nodes) ** 2]).T @ powers
        weighted = (powers[..., :2, :] * weights[..., None, :]).swapaxes(-1, -2)
        sums = np.reciprocal(squared_norms, out=squared_norms) @ weighted
        transforms: Complexes = sums[..., 0] + sums[..., 1] * nodes.conj()
        return transforms

    def chance(self, transforms: Complexes) -> Floats:
        """Return P(sum <= deadline), from the product (..., nodes) of the terms' transforms."""
        return np.minimum(_invert(transforms, self.chance_weights), 1.0)

    def reward(self, transforms: Complexes) -> Floats:
        """Return the expected reward, from the product (..., nodes) of the terms' transforms.

        The reward is sum / deadline if the sum is within the deadline, and otherwise 0.
        """
        return _invert(transforms, self.reward_weights)


def _invert(transforms: Complexes, weights: Complexes) -> Floats:
    # Flattened, because one large product is much quicker than a stack of small ones.
    values = (transforms.reshape(-1, len(weights)) @ weights).real
    return np.maximum(values.reshape(transforms.shape[:-1]), 0.0)


@cache
def contour_for(term_count: int) -> Contour:
    """Return the contour for a sum of `term_count` terms. More terms need a wider contour."""
    half = 8 + math.ceil(term_count / 3)
    angles = (np.arange(half) + 0.5) * math.pi / half
    cotangent = 1 / np.tan(0.6407 * angles)
    nodes = 2 * half * (0.5017 * angles * cotangent - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (cotangent - 0.6407 * angles * (1 + cotangent**2)) + 0.2645j
    chance = 2 * np.exp(nodes) * slopes / (1j * nodes)
    # Scaled so that a latency of zero has a chance of exactly 1 and a reward of exactly 0.
    integral = chance / nodes
    chance, integral = chance / chance.sum().real, integral / integral.sum().real
    return Contour(nodes, chance, chance - integral)
