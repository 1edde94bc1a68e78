"""The regeneration step of RPTS (Algorithm 3 of the paper)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Rng
from slicewise.learning.paper.particles import Particles


@dataclass(frozen=True)
class Regeneration:
    """The thresholds for regenerating particles: the paper's f_del, w_inact and w_new."""

    delete_fraction: float = 0.8
    inactive_weight: float = 0.001
    new_weight: float = 0.01

    def replaced_count(self, particle_count: int) -> int:
        # Rounded first because 0.07 * 100 is just over 7. One particle always survives.
        return min(math.ceil(round(self.delete_fraction * particle_count, 9)), particle_count - 1)

    def is_due(self, weights: Floats) -> Bools:
        """Say for each set of weights (..., N) whether its particles should be regenerated.

        They should if the lightest, which would be replaced, together weigh at most
        `inactive_weight`.
        """
        count = self.replaced_count(weights.shape[-1])
        due: Bools = np.sort(weights)[..., :count].sum(axis=-1) <= self.inactive_weight
        return due

    def apply(
        self,
        particles: Particles,
        project: Callable[[Floats], Floats],
        rng: Rng,
        min_spread: float = 0.0,
    ) -> Particles:
        """Replace the lightest particles with draws from around the weighted mean."""
        weights = particles.weights
        count, dimensions = self.replaced_count(len(weights)), particles.points.shape[1]
        mean = weights @ particles.points
        variance = (weights @ (particles.points - mean) ** 2).sum() / dimensions
        spread = max(math.sqrt(variance), min_spread)

        lightest = np.argsort(particles.log_weights, kind="stable")[:count]
        points = particles.points.copy()
        points[lightest] = project(rng.normal(mean, spread, (count, dimensions)))
        log_weights = particles.log_weights - particles.log_weights.max() + math.log(weights.max())
        log_weights[lightest] = math.log(self.new_weight) - math.log(count)
        return Particles(points, log_weights)
