"""Find where a noisy sequence changes level, in time or along the load axis.

The method is binary segmentation. Values are clipped, so that a spike is not taken for a change.
The test allows for autocorrelation, so that a slow wander is not taken for a change either.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from slicewise.learning.arrays import Bools, Floats, Ints

SHIFT_THRESHOLD = 4.5  # judged, in standard errors: a normal exceeds it once in 150,000 tries
SHORTEST_LEVEL = 8  # policy: anything shorter is a burst, and stays in the tail
_CLIP_DEVIATIONS = 4.0  # judged: clips one normal sample in 16,000
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745  # derived
_LEAST_DEVIATION = 1e-4  # judged: values are logarithms, so this is 0.01%
_LONGEST_LAG = 32  # judged: a correlation of 0.9 has faded to 0.03 by then
_SAMPLES_PER_LAG = 10  # judged: so that one shift spoils at most a tenth of the differences
_LEAST_LONG_RUN = 0.8  # judged, of the deviation: a lucky calm must not lower the bar for a split
_SHORT_STRETCH = 3  # judged: for a stretch of n values, the bar is 1 + this / n times higher


class Noise(NamedTuple):
    """The size of a sequence's noise.

    `deviation` is the standard deviation of one value. `long_run` allows for autocorrelation: a sum
    of n values has the standard deviation `long_run` × √n.
    """

    deviation: float
    long_run: float

    @classmethod
    def of(cls, values: Floats) -> "Noise":
        """Estimate the noise from differences and medians, so that a few shifts barely matter."""
        lag = min(max(len(values) // _SAMPLES_PER_LAG, 1), _LONGEST_LAG)
        steps = values[lag:] - values[:-lag]
        sizes = np.abs(steps)
        deviation = median(sizes) / _MEDIAN_OF_ABSOLUTE_NORMAL / math.sqrt(2)
        if deviation < _LEAST_DEVIATION:  # coarse readings, mostly equal
            deviation = max(float(np.minimum(sizes, 1).mean()), _LEAST_DEVIATION)
        limit = _CLIP_DEVIATIONS * deviation
        steps = np.minimum(np.maximum(steps, -limit), limit)
        sums = steps.cumsum()
        long_run = median(np.abs(sums[lag:] - sums[:-lag])) / _MEDIAN_OF_ABSOLUTE_NORMAL
        independent = max(math.sqrt(steps @ steps / (2 * len(steps))), _LEAST_LONG_RUN * deviation)
        return cls(deviation, max(long_run / math.sqrt(2 * lag), independent))

    @property
    def limit(self) -> float:
        """The distance from the centre past which a value is a spike."""
        return _CLIP_DEVIATIONS * self.deviation

    def clipped(self, values: Floats, centre: float) -> Floats:
        """Return each value's signed distance from the centre, clipped to `limit`."""
        return np.minimum(np.maximum(values - centre, -self.limit), self.limit)


def median(values: Floats) -> float:
    """Return the upper median. This is several times quicker than NumPy's on short arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def robust_mean(values: Floats) -> float:
    """Return the winsorised mean, for which the lowest and highest tenths are clipped.

    Unlike a median, it is steady when the values have two modes.
    """
    ordered, cut = np.sort(values), (len(values) + 7) // 10
    inner = ordered[cut : len(values) - cut]
    return float(inner.sum() + cut * (inner[0] + inner[-1])) / len(values)


def find_splits(
    values: Floats, threshold: float, shortest: int, may_start: Bools | None = None
) -> list[int]:
    """Split values into stretches of one level, and return the bounds, from 0 to the length.

    A split needs `threshold` standard errors of evidence, and `shortest` values on each side. If
    `may_start` is given, a new stretch starts only at a value that it marks.
    """
    bounds, pending = [0, len(values)], [(0, len(values))]
    while pending:
        start, stop = pending.pop()
        places = np.arange(shortest, stop - start - shortest + 1)
        if may_start is not None:
            places = places[may_start[start + places]]
        if not len(places):
            continue
        part, count = values[start:stop], stop - start
        noise = Noise.of(part)
        clipped = noise.clipped(part, median(part))
        sums = (clipped - clipped.sum() / count).cumsum()
        strengths = np.abs(sums[places - 1]) / np.sqrt(places * (1 - places / count))
        best = strengths.argmax()
        # A short stretch knows its own noise poorly, so it needs stronger evidence.
        if strengths[best] > threshold * (1 + _SHORT_STRETCH / count) * noise.long_run:
            split = start + int(places[best])
            bounds.append(split)
            pending += [(start, split), (split, stop)]
    return sorted(bounds)


def best_rate_split(hits: Bools, may_split: Bools) -> tuple[int, float]:
    """Find the best place to split a sequence into two parts with different rates of hits.

    Return the index at which the second part starts, and the gain in log-likelihood over a single
    rate. Both are 0 if there is no place to try.

    `may_split[i]` says whether a split is allowed between items i and i + 1. If most places are
    allowed, only those beside a hit are tried, since the best split is beside a hit.
    """
    totals: Ints = hits.astype(np.intp).cumsum()
    places = np.flatnonzero(may_split)
    if len(places) > len(hits) / 2:
        places = places[hits[places] | hits[places + 1]]
    if not len(places):
        return 0, 0.0

    def log_likelihood(hit_counts: Ints, counts: Ints) -> Floats:
        rates = hit_counts / counts
        return np.asarray(xlogy(hit_counts, rates) + xlogy(counts - hit_counts, 1 - rates), float)

    before = log_likelihood(totals[places], places + 1)
    after = log_likelihood(totals[-1] - totals[places], len(hits) - places - 1)
    gains = before + after - log_likelihood(totals[-1:], np.array([len(hits)]))
    return int(places[gains.argmax()]) + 1, float(gains.max())


def most_gain_from_a_rise(hits: Bools) -> float:
    """Return a quick upper bound on the gain of `best_rate_split`, for a rate that rises.

    The best such split lies just before a hit, so only those places are tried.
    """
    places, count = hits.nonzero()[0], len(hits)
    if not 0 < len(places) < count:
        return 0.0
    rate, later_counts = len(places) / count, count - places
    later_hits = np.arange(len(places), 0, -1)
    excess = np.maximum(later_hits - rate * later_counts, 0)
    # Chi-square bounds a divergence. It is loose only for the later hits, so those are exact.
    later = later_hits * np.log(np.maximum(later_hits / (rate * later_counts), 1)) - excess
    others = 1 / ((1 - rate) * later_counts) + 1 / (rate * (1 - rate) * np.maximum(places, 1))
    return float((later + excess * excess * others).max()) + 1e-6
