"""The distribution of a block's residuals, and how much evidence stands behind it."""

import math
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.measured.structure import Structure
from slicewise.learning.particles import weighted_quantiles
from slicewise.learning.splits import best_rate_split

DRAWS = 4096  # budget: as fine as the samples that are kept
LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS

_MOST_CORRELATION = 0.99  # budget: a full window is then worth 20 independent samples
_DEVIATIONS_PER_QUARTILE_RANGE = 1.5  # judged: twice a normal's 0.74
_MISSED_RANGE = 0.3  # judged: unseen tail samples, for each that correlation makes redundant
_MOST_REDUNDANT_PART = 5  # judged: and at most one sample in five counts so
_TAIL = -np.log((np.arange(16) + 0.5) / 16)  # prior: 16 quantiles of an exponential tail
_MULTIPLES = np.exp(_TAIL)  # prior: and of a Pareto tail of index 1
_ABSURD_MULTIPLE = 100  # policy: so far past the 95th percentile counts in the tail, not the mean
_LOG_LIKELIHOOD_OF_A_NEW_TAIL = 9.0  # judged: a little over ln 4,096, the places that are tried
_FEWEST_IN_A_NEW_TAIL = 30  # judged: fewer hold no 95th percentile of their own
_OLD_TAIL_WEIGHT = 0.02  # judged: 1,500 old samples then weigh as much as the fewest new


class Shape:
    def __init__(self, residuals: Floats, weights: Floats, structure: Structure) -> None:
        """The residuals are in time order."""
        self._residuals, self._weights, self._structure = residuals, weights, structure
        # Rounded down, so that one absurd value is left out.
        places = (len(residuals) - 1) * np.array([5, 25, 50, 75, 95, 99]) // 100
        percentiles: list[float] = np.sort(residuals)[places].tolist()
        self.low, lower, self._middle, upper, self._high, self._top = percentiles

        body = np.minimum(np.maximum(residuals, self.low), self._high)
        body -= body.mean()
        deviation = math.sqrt(float(body @ body) / len(body))
        # Frequent spikes widen the deviation, but leave no doubt about where the body lies.
        self.deviation = min(deviation, _DEVIATIONS_PER_QUARTILE_RANGE * (upper - lower))
        self.correlation = 0.0
        if deviation > 1e-10:
            seen = float(body[1:] @ body[:-1] / (body @ body))
            # A short series looks less correlated than it is, by (1 + 3ρ) / n to first order.
            self.correlation = min(max(seen + (1 + 3 * seen) / len(body), 0), _MOST_CORRELATION)

    @property
    def samples_per_independent(self) -> float:
        return (1 + self.correlation) / (1 - self.correlation)

    @property
    def unknown_share(self) -> float:
        """The chance that the next sample exceeds all so far, by any amount: 1 / (n + 1)."""
        return 1 / (len(self._residuals) + 1)

    @property
    def _further_doubt(self) -> float:
        """A further chance of a new height, which goes to multiples of the block's own latency.

        A correlated series reaches new heights less often than its length suggests; and each shift
        to a new height has shown once more that it can happen.
        """
        chances = 1 + self._structure.record_count
        evidence = len(self._residuals) * math.sqrt(1 - self.correlation**2)
        return max(chances / (chances + evidence) - self.unknown_share, 0)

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
        return Shape(self._residuals, weights, self._structure)

    def only(self, kept: Bools) -> "Shape":
        return Shape(self._residuals[kept], self._weights[kept], self._structure)

    @cached_property
    def quantiles(self) -> Floats:
        """At LEVELS."""
        # A correlated series shows less of its range than its length suggests, so some weight
        # goes to a tail beyond its body.
        most_redundant = len(self._weights) / _MOST_REDUNDANT_PART
        missed = _MISSED_RANGE * min(self.samples_per_independent - 1, most_redundant)
        tail = self._high + (self._high - self._middle) * _TAIL
        surprises, zero = self._structure.surprises, self._structure.zero_residual
        heights = zero + max(self._high - zero, 0) * _MULTIPLES
        doubted = len(self._weights) * self._further_doubt / (1 - self._further_doubt)
        counts = [np.ones(len(surprises)), np.repeat([missed, doubted], len(tail)) / len(tail)]
        weights = np.concatenate([self._weights, np.concatenate(counts) * self._weights.mean()])
        values = np.concatenate([self._residuals, surprises, tail, heights])
        return weighted_quantiles(values, weights, LEVELS)

    @cached_property
    def mean(self) -> float:
        zero = self._structure.zero_residual
        limit = max(zero + _ABSURD_MULTIPLE * (self._high - zero), self._high)
        plausible = self._residuals <= limit
        return float(
            self._residuals[plausible] @ self._weights[plausible] / self._weights[plausible].sum()
        )
