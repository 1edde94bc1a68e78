"""The distribution of a block's residuals, and how much evidence stands behind it."""

import math
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.measured.structure import Structure
from slicewise.learning.splits import best_rate_split, most_gain_from_a_rise

TAIL_SHARE = 0.02  # policy: the rest (the body) uses only the window, so it follows a change
_EDGES = 1 - np.geomspace(1, TAIL_SHARE, 129)  # budget: each cell has 3% of what is above it
BODY_CHANCES = np.diff(_EDGES)
_BODY_LEVELS = _EDGES[:-1] + BODY_CHANCES / 2

_MOST_CORRELATION = 0.99  # budget: a full window is then worth 20 independent samples
_DEVIATIONS_PER_QUARTILE_RANGE = 1.5  # judged: twice a normal's 0.74
_FIRST_SHIFT = 0.5  # convention: Jeffreys's half a count, for what has never happened
_MISSED_RANGE = 0.3  # judged: unseen tail samples, for each that correlation makes redundant
_MOST_REDUNDANT_PART = 5  # judged: and at most one sample in five counts so
_TAIL = -np.log((np.arange(16) + 0.5) / 16)  # prior: 16 quantiles of an exponential tail
_MULTIPLES = np.exp(_TAIL)  # prior: and of a Pareto tail of index 1
_ABSURD_MULTIPLE = 100  # policy: past this multiple of the 95th percentile, the mean omits a value
_LOG_LIKELIHOOD_OF_A_NEW_TAIL = 9.0  # judged: a little over ln 4,096, the places that are tried
_FEWEST_IN_A_NEW_TAIL = 30  # judged: fewer hold no 95th percentile of their own
_OLD_TAIL_WEIGHT = 0.02  # judged: 1,500 old samples then weigh as much as the fewest new


class Shape:
    """The weighted distribution of a block's residuals, as a body and a tail of the slowest 2%."""

    def __init__(self, residuals: Floats, weights: Floats, structure: Structure) -> None:
        """Summarise residuals, which must be in time order."""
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
        """The number of these correlated samples that are worth one independent sample."""
        return (1 + self.correlation) / (1 - self.correlation)

    @property
    def count(self) -> int:
        return len(self._residuals)

    def heavier_tail_from(
        self, keys: Floats | None = None, order: Ints | None = None
    ) -> float | None:
        """Return the index from which the tail is clearly heavier, or None if it never is.

        To split by a key such as load, and not by time, pass the keys in rising order and the
        `order` that sorts the residuals to match. The result is then a key, not an index.
        """
        residuals, may_split = self._residuals, np.ones(self.count - 1, dtype=bool)
        if keys is not None:
            residuals, may_split = residuals[order], keys[1:] > keys[:-1]
        may_split[-_FEWEST_IN_A_NEW_TAIL + 1 :] = False
        needed, found = _LOG_LIKELIHOOD_OF_A_NEW_TAIL * self.samples_per_independent, None
        for bound in (self._high, self._top):
            in_tail = residuals > bound + 1e-9
            if most_gain_from_a_rise(in_tail) < needed:
                continue
            split, gain = best_rate_split(in_tail, may_split)
            if gain > needed and in_tail[split:].mean() > in_tail.mean():
                needed, found = gain, float(split if keys is None else keys[split])
        return found

    def leaning_on(self, kept: Bools) -> "Shape":
        """Return the shape in which the residuals that are not `kept` have very little weight."""
        weights = np.where(kept, self._weights, _OLD_TAIL_WEIGHT * self._weights)
        return Shape(self._residuals, weights, self._structure)

    def only(self, kept: Bools) -> "Shape":
        return Shape(self._residuals[kept], self._weights[kept], self._structure)

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats, Floats]:
        """The values in rising order, and two arrays of the chance of each value or a higher one.

        The first array counts the samples that were seen. The second counts imagined samples, which
        stand for three things that have not been seen:

        A record latency counts as one sample, spread over multiples of the 99th percentile. Each
        past shift to a record level adds another such sample.

        The next shift of level counts as one sample, or half of one if the level has never shifted.
        It is spread over multiples of the median. This and the record count for more in a
        correlated series, which hides them.

        A correlated series shows less of its range than its length suggests. So some weight also
        goes just beyond the 95th percentile.
        """
        hidden = 1 / math.sqrt(1 - self.correlation**2)
        heights = (1 + self._structure.record_count) * hidden
        shifts = (1 if len(self._structure.levels) > 1 else _FIRST_SHIFT) * hidden
        missed = _MISSED_RANGE * min(
            self.samples_per_independent - 1, self.count / _MOST_REDUNDANT_PART
        )
        zero, surprises = self._structure.zero_residual, self._structure.surprises
        near = self._high + (self._high - self._middle) * _TAIL
        far = zero + max(self._top - zero, 0) * _MULTIPLES
        shifted = zero + max(self._middle - zero, 0) * _MULTIPLES
        values = np.concatenate([self._residuals, surprises, near, far, shifted])
        seen = np.concatenate([self._weights / self._weights.mean(), np.ones(len(surprises))])
        imagined = np.repeat([missed, heights, shifts], len(_TAIL)) / len(_TAIL)
        counts = np.concatenate([seen, imagined])
        order = values.argsort()
        shares, is_seen = counts[order] / counts.sum(), order < len(seen)
        seen_on, unseen_on = (
            np.append((shares * kind)[::-1].cumsum()[::-1], 0) for kind in (is_seen, ~is_seen)
        )
        return values[order], seen_on, unseen_on

    @cached_property
    def body(self) -> Floats:
        """The residuals below the tail, as one quantile for each of BODY_CHANCES."""
        values, seen_on, unseen_on = self._atoms
        return values[(1 - seen_on - unseen_on)[1:].searchsorted(_BODY_LEVELS)]

    @property
    def tail(self) -> tuple[Floats, Floats]:
        """The values from the body's last on, and the chance of exceeding each."""
        values, seen_on, unseen_on = self._atoms
        first = int(values.searchsorted(self.body[-1], "right")) - 1
        return values[first:], seen_on[first + 1 :] + unseen_on[first + 1 :]

    @property
    def highest(self) -> float:
        return float(self._atoms[0][-1])

    @property
    def tail_scale(self) -> float:
        """The distance from the median to the start of the tail, which is never 0."""
        return max(self.body.item(-1) - self._middle, 1e-4 * (self.highest - self._middle), 1e-9)

    def beyond(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the chance of exceeding each residual, in two parts: seen and imagined."""
        values, seen_on, unseen_on = self._atoms
        places = values.searchsorted(residuals, "right")
        return seen_on[places], unseen_on[places]

    @cached_property
    def mean(self) -> float:
        """The weighted mean of the residuals that were seen, leaving out absurdly high ones."""
        zero = self._structure.zero_residual
        limit = max(zero + _ABSURD_MULTIPLE * (self._high - zero), self._high)
        plausible = self._residuals <= limit
        return float(
            self._residuals[plausible] @ self._weights[plausible] / self._weights[plausible].sum()
        )
