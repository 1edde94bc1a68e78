"""Correct what a chain's blocks predict, by the latency that slices have had on it end to end.

Blocks are learned one by one, and added up as if they were independent. A chain's own samples show
what that leaves out: domains that congest together, and delay that no domain reports. They can only
lower a chance. If x of its n samples would miss a target, and the blocks predict a share m of
misses, the chain's share of misses is m when x is 0, and otherwise the largest of

    m
    (k m + x + z √x) / (k + n)      the blocks count as k samples; z √x is a margin
    the lower end of Wilson's interval for x - 1 of n, which acts early if the blocks are far off

Only the samples since the last change count. That is a change in the samples' own level, or in any
of the chain's blocks. The samples also fade, because a level tends to last about as long again as
it has so far. Once every block has taken d reports since the last sample, each sample has the
weight (n / (n + d))². So a chain that slices left during a short burst of misses is tried again.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.evidence import STANDARD_ERRORS, misses_by_chance
from slicewise.learning.splits import SHIFT_THRESHOLD, SHORTEST_LEVEL, find_splits

SAMPLES_KEPT = 4096  # budget, for each block over all its chains: 64 KB
_OLDEST_REPORTS = 8192  # policy: then a chain that nobody uses gets another chance
_BLOCKS_WORTH = 200  # judged: k above. At a chance of 0.95, that many samples hold ten misses
# Judged: z grows towards 2.5 standard errors, since only a long record should add doubt.
_MARGIN, _SAMPLES_FOR_HALF_THE_MARGIN = 2.5, 2000
_LEAST_MS, _LOST_MS = 1e-9, 1e15  # so that 0 ms and a loss have finite logarithms
_ROUNDING = 1e-6  # samples are stored in single precision
_HALVINGS = 30


def _margin(count: float, misses: float) -> float:
    return _MARGIN * count / (count + _SAMPLES_FOR_HALF_THE_MARGIN) * math.sqrt(misses)


class Evidence:
    """A chain's end-to-end samples, in a form that can be applied at any load.

    Each sample is kept as a residual, which is (latency - centre) / spread. The centre and the
    spread are the chain's, at the load under which the sample was taken. Each sample counts as
    `weight` samples.
    """

    def __init__(self, residuals: Floats, weight: float = 1) -> None:
        self._residuals, self._weight = np.sort(residuals), weight

    def at(self, centre_ms: float, spread_ms: float) -> "Correction":
        """Return the correction for a load at which the chain has this centre and spread."""
        return Correction(self._residuals, self._weight, centre_ms, max(spread_ms, _LEAST_MS))


@dataclass(frozen=True, eq=False)
class Correction:
    """A chain's end-to-end samples, scaled to the chain's present centre and spread."""

    residuals: Floats
    weight: float
    centre_ms: float
    spread_ms: float

    def chance(self, predicted: float, target_ms: float) -> float:
        """Return the blocks' `predicted` chance, corrected by the rule at the top of this file.

        The result is never higher. Because of the margin, it can be lower even if the samples miss
        the target no more often than predicted.
        """
        limit = (target_ms * (1 + _ROUNDING) - self.centre_ms) / self.spread_ms
        if not (over := len(self.residuals) - int(self.residuals.searchsorted(limit, "right"))):
            return predicted
        count, misses = self.weight * len(self.residuals), self.weight * over
        margin = _margin(count, misses)
        blended = (_BLOCKS_WORTH * (1 - predicted) + misses + margin) / (_BLOCKS_WORTH + count)
        z, misses = STANDARD_ERRORS, max(misses - 1, 0)  # one miss alone proves nothing
        half_width = z * math.sqrt(misses * (1 - misses / count) + z * z / 4)
        at_least = (misses + z * z / 2 - half_width) / (count + z * z)
        return max(min(predicted, 1 - blended, 1 - at_least), 0.0)

    def leeway(self, missed_share: float) -> float:
        """Return how far sampling error may raise the corrected share of misses.

        The answer is for a chain whose true share of misses is `missed_share`.
        """
        count = self.weight * len(self.residuals)
        expected = count * missed_share
        return (misses_by_chance(expected) + _margin(count, expected)) / (_BLOCKS_WORTH + count)

    def lowest_target_ms(
        self, predict: Callable[[float], float], predicted_ms: float, reliability: float
    ) -> float:
        """Return the lowest target whose corrected chance reaches the reliability, or infinity.

        `predicted_ms` is the lowest such target by the blocks alone, and `predict` gives their
        chance of meeting any target.
        """

        def holds(target_ms: float) -> bool:
            return self.chance(max(predict(target_ms), reliability), target_ms) >= reliability

        if predicted_ms == math.inf or holds(predicted_ms):
            return predicted_ms
        largest = self.residuals[np.isfinite(self.residuals)].max(initial=0)
        low_ms = max(predicted_ms, _LEAST_MS)
        high_ms = 2 * max(self.centre_ms + self.spread_ms * float(largest), low_ms)
        if not holds(high_ms):
            return math.inf
        for _ in range(_HALVINGS):
            middle_ms = math.sqrt(low_ms * high_ms)
            low_ms, high_ms = (low_ms, middle_ms) if holds(middle_ms) else (middle_ms, high_ms)
        return high_ms


@dataclass(eq=False)
class ChainSamples:
    """A chain's end-to-end samples, in order of arrival. A loss has infinite latency."""

    latencies_ms: Floats
    loads_mbps: Floats
    """The load on each block when each sample was taken (hops, samples)."""
    ages: Ints
    """The number of reports that each block has taken since each sample (hops, samples)."""
    _evidence: list[Evidence | None] = field(default_factory=list)

    def evidence(
        self,
        steady_reports: Callable[[], Sequence[float]],
        scales: Callable[[Floats], tuple[Floats, Floats]],
    ) -> Evidence | None:
        """Return the samples since the last change as evidence, or None if there are none.

        `steady_reports` gives the number of reports that each block has taken since it last
        changed. `scales` gives the chain's centre and spread (samples,) at loads (hops, samples).
        The first call's result is cached, whatever the arguments of later calls.
        """
        if not self._evidence:
            oldest = np.minimum(steady_reports(), _OLDEST_REPORTS)[:, None]
            start = max(
                int(np.count_nonzero((self.ages > oldest).any(axis=0))),
                _last_change(self.latencies_ms.tobytes()),
            )
            found = None
            if count := len(self.latencies_ms) - start:
                centres_ms, spreads_ms = scales(self.loads_mbps[:, start:])
                weight = (count / (count + int(self.ages[:, -1].min()))) ** 2
                found = Evidence((self.latencies_ms[start:] - centres_ms) / spreads_ms, weight)
            self._evidence.append(found)
        return self._evidence[0]


@lru_cache(maxsize=256)  # a probe changes the samples' ages, but not this
def _last_change(latencies: bytes) -> int:
    """Return the index of the first sample after the latencies last changed level."""
    logarithms = np.log(np.frombuffer(latencies).clip(_LEAST_MS, _LOST_MS))
    return find_splits(logarithms, SHIFT_THRESHOLD, SHORTEST_LEVEL)[-2]
