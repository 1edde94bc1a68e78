"""The distribution of a block's residuals, and how much evidence stands behind it."""

import math
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.measured.splits import best_rate_split
from slicewise.learning.particles import weighted_quantiles

DRAWS = 4096
LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS

_MISSED_RANGE = 0.3
_TAIL = -np.log((np.arange(16) + 0.5) / 16)
_ABSURD_MULTIPLE = 100  # of the 95th percentile: such a sample counts in the tail, not in the mean
_LOG_LIKELIHOOD_OF_A_NEW_TAIL = 9.0
_FEWEST_IN_A_NEW_TAIL = 30
_OLD_TAIL_WEIGHT = 0.02


class Shape:
    def __init__(self, residuals: Floats, weights: Floats, surprises: Floats, records: int) -> None:
        """Residuals are in time order. `records` counts the shifts to a level higher than any."""
        self._residuals, self._weights = residuals, weights
        self._surprises, self._records = surprises, records
        # Rounded down, so that one absurd value is left out.
        places = (len(residuals) - 1) * np.array([5, 25, 50, 75, 95, 99]) // 100
        percentiles: list[float] = np.sort(residuals)[places].tolist()
        self.low, lower, self._middle, upper, self._high, self._top = percentiles

        body = np.minimum(np.maximum(residuals, self.low), self._high)
        body -= body.mean()
        deviation = math.sqrt(float(body @ body) / len(body))
        # Frequent spikes widen the deviation, but leave no doubt about where the body lies.
        self.deviation = min(deviation, 1.5 * (upper - lower))
        self.correlation = 0.0
        if deviation > 1e-10:
            seen = float(body[1:] @ body[:-1] / (body @ body))
            # A short series looks less correlated than it is.
            self.correlation = min(max(seen + (1 + 3 * seen) / len(body), 0), 0.99)

    @property
    def samples_per_independent(self) -> float:
        return (1 + self.correlation) / (1 - self.correlation)

    @property
    def unknown_share(self) -> float:
        """The chance that the next sample exceeds all so far, when nothing can be promised.

        That is 1 / (n + 1) for any distribution. A correlated series reaches new heights less
        often than its length suggests, so it counts for fewer; and each shift to a new height
        has shown once more that it can happen.
        """
        evidence = len(self._residuals) * math.sqrt(1 - self.correlation**2)
        return (1 + self._records) / (1 + self._records + evidence)

    def heavier_tail_from(self, keys: Floats) -> float | None:
        """The value of a key, such as time or load, from which the tail is clearly heavier."""
        order = np.argsort(keys, kind="stable")
        keys, residuals = keys[order], self._residuals[order]
        may_split = keys[1:] > keys[:-1]
        may_split[-_FEWEST_IN_A_NEW_TAIL + 1 :] = False
        needed, found = _LOG_LIKELIHOOD_OF_A_NEW_TAIL * self.samples_per_independent, None
        for bound in (self._high, self._top):
            in_tail = residuals > bound + 1e-9
            split, gain = best_rate_split(in_tail, may_split)
            if gain > needed and in_tail[split:].mean() > in_tail.mean():
                needed, found = gain, float(keys[split])
        return found

    def leaning_on(self, kept: Bools) -> "Shape":
        weights = np.where(kept, self._weights, _OLD_TAIL_WEIGHT * self._weights)
        return Shape(self._residuals, weights, self._surprises, self._records)

    def only(self, kept: Bools) -> "Shape":
        return Shape(self._residuals[kept], self._weights[kept], self._surprises[:0], self._records)

    @cached_property
    def quantiles(self) -> Floats:
        """At LEVELS."""
        # A correlated series shows less of its range than its length suggests, so some weight
        # goes to a tail beyond its body.
        missed = _MISSED_RANGE * min(self.samples_per_independent - 1, len(self._weights) / 5)
        tail = self._high + (self._high - self._middle) * _TAIL
        counts = [np.ones(len(self._surprises)), np.full(len(tail), missed / len(tail))]
        weights = np.concatenate([self._weights, np.concatenate(counts) * self._weights.mean()])
        values = np.concatenate([self._residuals, self._surprises, tail])
        return weighted_quantiles(values, weights, LEVELS)

    def mean(self, zero: float) -> float:
        """`zero` is the residual of a latency of 0, from which absurdity is judged."""
        limit = max(zero + _ABSURD_MULTIPLE * (self._high - zero), self._high)
        plausible = self._residuals <= limit
        return float(
            self._residuals[plausible] @ self._weights[plausible] / self._weights[plausible].sum()
        )
