"""A report of many samples, each counted at its bucket's upper edge."""

import math
from typing import NamedTuple

import numpy as np

from slicewise.learning.arrays import Floats

_GOLDEN = (math.sqrt(5) - 1) / 2


class Histogram(NamedTuple):
    """The number of samples in each bucket of latency."""

    latencies_ms: Floats
    """The buckets' upper edges, in rising order.

    The last is infinite, for the losses and the samples beyond the last bound.
    """
    counts: Floats
    number: int = 0
    """The report's position among its block's reports, so that no two are sampled alike."""

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def sampled(self, most: int) -> tuple[Floats, "Histogram"]:
        """Return up to `most` samples, and a histogram of the samples that remain.

        The samples are taken at evenly spaced ranks, and then shuffled in a repeatable order.
        """
        count, shift = min(self.total, most), (self.number * _GOLDEN + 0.5) % 1
        ranks = np.floor((np.arange(count) + shift) * (self.total / count))
        buckets = self.counts.cumsum().searchsorted(ranks.clip(max=self.total - 1), "right")
        rest = np.maximum(self.counts - np.bincount(buckets, minlength=len(self.counts)), 0)
        mixed = ((np.arange(count) * _GOLDEN + shift) % 1).argsort().argsort()
        return self.latencies_ms[buckets[mixed]], self._replace(counts=rest)
