"""Explain a block's latencies as a load curve times a level that shifts now and then."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.measured.curve import Curve
from slicewise.learning.splits import (
    SHIFT_THRESHOLD,
    SHORTEST_LEVEL,
    Noise,
    find_splits,
    robust_mean,
)

_COST_OF_A_KNOT = 6.0  # judged, in log-likelihood: near the 5.1 of the test that makes one
_COST_OF_A_SHIFT = 9.0  # judged: near the 10.1 of its test, and dearer than a knot
_STEADY_SHARE = 0.9  # judged: a change is put down to time only if nearly all of it was at one load
_SPREAD_BANDS = 6  # budget
_SAMPLES_FOR_A_WIDTH = 16  # judged: a width leaves out one sample in this many at each end
_SPREAD_OFFSETS = np.geomspace(0.01, 100, 25)  # budget: from a hard floor to a constant jitter
# Budget, for `still_holds`: while it finds nothing new, one fit serves until more samples settle.
_NEW_LOAD_MARGIN, _SAMPLES_AT_A_NEW_LOAD = 1.01, 3
_SAMPLES_FOR_THE_LEVEL, _SETTLED_SAMPLES_RETESTED = 256, 32


@dataclass(frozen=True)
class Structure:
    """A fit of a block's samples, as latency = level * (curve + spread * residual).

    The samples are in time order. Those from `bounds[i]` to `bounds[i + 1]` have `levels[i]`.
    """

    loads_mbps: Floats
    latencies_ms: Floats
    curve: Curve
    bounds: list[int]
    levels: Floats

    @classmethod
    def fit(cls, loads_mbps: Floats, latencies_ms: Floats) -> "Structure":
        """Fit a curve and levels to samples in time order.

        Where load and time explain a rise equally well, it is put down to load.
        """
        by_load = cls._around(loads_mbps, latencies_ms, Curve.fit(loads_mbps, latencies_ms))
        if len(by_load.levels) == 1 or np.ptp(loads_mbps) == 0:
            return by_load
        candidates = [by_load._refitted()]
        if not by_load.curve.is_flat:
            flat = Curve.fit(np.zeros(1), np.ones(1))
            by_time = cls._around(loads_mbps, latencies_ms, flat)
            if by_time._shifts_at_steady_load():
                candidates.append(by_time._refitted())
        return min(candidates, key=lambda candidate: candidate._cost())

    @classmethod
    def _around(cls, loads_mbps: Floats, latencies_ms: Floats, curve: Curve) -> "Structure":
        """Fit the shifts of level around a given curve."""
        ratios = latencies_ms / curve.at(loads_mbps)
        unshifted = cls(loads_mbps, latencies_ms, curve, [0, len(ratios)], np.ones(1))
        bounds = find_splits(unshifted._scores, SHIFT_THRESHOLD, SHORTEST_LEVEL)
        levels = [robust_mean(ratios[start:stop]) for start, stop in itertools.pairwise(bounds)]
        return cls(loads_mbps, latencies_ms, curve, bounds, np.array(levels))

    def _refitted(self) -> "Structure":
        curve = Curve.fit(self.loads_mbps, self.levelled_ms)
        return self._around(self.loads_mbps, self.latencies_ms, curve)

    def _shifts_at_steady_load(self) -> bool:
        """Say whether the level mostly moved between stretches that have loads in common."""
        stretches = [self.loads_mbps[start:stop] for start, stop in itertools.pairwise(self.bounds)]
        low, high = np.array([np.sort(loads)[[2, -3]] for loads in stretches]).T
        overlap = (low[1:] <= high[:-1]) & (low[:-1] <= high[1:])
        jumps = np.abs(np.diff(np.log(self.levels)))
        return bool(jumps[overlap].sum() > _STEADY_SHARE * jumps.sum())

    def _cost(self) -> float:
        """Return minus the log-likelihood, plus a penalty for each knot and level."""
        misses = np.abs(np.log(self.levelled_ms / self.curve.at(self.loads_mbps)))
        misfit = len(misses) * math.log(robust_mean(misses) + 1e-6) / 2
        return (
            misfit + _COST_OF_A_KNOT * len(self.curve.values) + _COST_OF_A_SHIFT * len(self.levels)
        )

    @cached_property
    def levelled_ms(self) -> Floats:
        """The latencies, each divided by the level at its time."""
        return self.latencies_ms / np.repeat(self.levels, np.diff(self.bounds))

    @cached_property
    def spread_origin_ms(self) -> float:
        """The latency from which the spread is measured: spread = curve height - origin.

        An origin just below the curve describes a queue on a hard floor. An origin far below
        describes a constant jitter.
        """
        heights = self.curve.at(self.loads_mbps)
        lowest, rise = float(heights.min()), float(np.ptp(heights))
        if rise == 0:
            return 0.0
        # Each band of heights gives a width, which an error in the curve itself leaves alone.
        misses, bands = (
            self.levelled_ms - heights,
            (_SPREAD_BANDS * (heights - lowest) / rise).round(),
        )
        rows = []
        for band in range(_SPREAD_BANDS + 1):
            if len(inside := np.flatnonzero(bands == band)) >= _SAMPLES_FOR_A_WIDTH:
                cut = len(inside) // _SAMPLES_FOR_A_WIDTH
                low, high = np.sort(misses[inside])[[cut, -1 - cut]]
                rows.append((heights[inside].mean(), high - low + 1e-9 * lowest, len(inside)))
        if len(rows) < 2:
            return 0.0
        middles, widths, counts = np.array(rows).T
        origins = lowest - rise * _SPREAD_OFFSETS
        errors = np.log(widths / np.maximum(middles - origins[:, None], 1e-9 * lowest))
        errors -= (errors @ counts / counts.sum())[:, None]
        return float(origins[(errors**2 @ counts).argmin()])

    def levels_at(self, load_mbps: float, height_ms: float) -> tuple[float, float]:
        """Return the levels of the centre and of the spread at a load.

        `height_ms` is the curve's height at that load. A fall in level is not trusted at loads that
        have not been seen since the fall.
        """
        current, since_mbps = float(self.levels[-1]), self.loads_mbps[self.bounds[-2] :]
        nearest_mbps = min(max(load_mbps, since_mbps.min()), since_mbps.max())
        if nearest_mbps == load_mbps or len(self.levels) == 1:
            return current, current
        last_seen = len(self.loads_mbps) - 1 - np.abs(self.loads_mbps - load_mbps)[::-1].argmin()
        then = float(self.levels[np.searchsorted(self.bounds, last_seen, "right") - 1])
        if then <= current:
            return current, current
        ratio = float(self.curve.at(nearest_mbps)) / height_ms
        if load_mbps < nearest_mbps:  # keep the old level, but be no slower than at a higher load
            return (level := min(then, current * ratio)), level
        # At a higher load, assume that the fall saves the same milliseconds, not the same share.
        return then - (then - current) * ratio, then

    @cached_property
    def record_count(self) -> int:
        """The number of shifts to a level higher than any before."""
        return int(np.count_nonzero(self.levels[1:] > np.maximum.accumulate(self.levels)[:-1]))

    @cached_property
    def zero_residual(self) -> float:
        """The residual of a latency of 0, at a typical load."""
        height_ms = np.array(robust_mean(self.curve.values))
        return -float(height_ms / self.spread_at(height_ms))

    def spread_at(self, heights_ms: Floats) -> Floats:
        return np.maximum(heights_ms - self.spread_origin_ms, 1e-9 * heights_ms)

    def residuals(self, loads_mbps: Floats, levelled_ms: Floats) -> Floats:
        heights_ms = self.curve.at(loads_mbps)
        return (levelled_ms - heights_ms) / self.spread_at(heights_ms)

    @cached_property
    def own_residuals(self) -> Floats:
        return self.residuals(self.loads_mbps, self.levelled_ms)

    @cached_property
    def by_load(self) -> Ints:
        return np.argsort(self.loads_mbps, kind="stable")

    @cached_property
    def surprises(self) -> Floats:
        """The first residuals after each upward shift, measured against the level before it.

        They stand for the risk of the next shift, while it is still unnoticed.
        """
        found = [np.empty(0)]
        for start, (before, after) in zip(
            self.bounds[1:], itertools.pairwise(self.levels), strict=False
        ):
            if after > before:
                early = slice(start, start + SHORTEST_LEVEL)
                found.append(
                    self.residuals(self.loads_mbps[early], self.latencies_ms[early] / before)
                )
        return np.concatenate(found)

    def _score(self, loads_mbps: Floats, levelled_ms: Floats) -> Floats:
        """Return the samples' log distances from the curve, scaled to be as noisy at every load.

        Without the scaling, a noisy busy hour would look like a shift.
        """
        heights_ms, top_ms = self.curve.at(loads_mbps), self.curve.values[-1:]
        evening = heights_ms / self.spread_at(heights_ms) * (self.spread_at(top_ms) / top_ms)
        scores: Floats = np.log(levelled_ms / heights_ms) * evening
        return scores

    @cached_property
    def _scores(self) -> Floats:
        return self._score(self.loads_mbps, self.levelled_ms)

    @cached_property
    def _noise(self) -> Noise:
        return Noise.of(self._scores)

    @cached_property
    def _level_score(self) -> float:
        current = self._scores[self.bounds[-2] :][-_SAMPLES_FOR_THE_LEVEL:]
        return float(self._noise.clipped(current, 0).mean())

    def departures(self, loads_mbps: Floats, latencies_ms: Floats) -> Iterator[tuple[float, float]]:
        """Yield each new sample's residual, and its distance from the level in standard errors.

        The samples are ones that came after the fit. The arithmetic is that of `residuals` and
        `_score`, but in plain floats, which is quicker for a sample or two.
        """
        level, top_ms, origin_ms = (
            self.levels.item(-1),
            self.curve.values.item(-1),
            self.spread_origin_ms,
        )
        top_share, limit = max(1 - origin_ms / top_ms, 1e-9), self._noise.limit
        for height_ms, latency_ms in zip(
            self.curve.at(loads_mbps).tolist(), latencies_ms.tolist(), strict=True
        ):
            ratio, share = latency_ms / level / height_ms, max(1 - origin_ms / height_ms, 1e-9)
            score = min(max(math.log(ratio or 1) * top_share / share, -limit), limit)
            yield (ratio - 1) / share, (score - self._level_score) / self._noise.long_run

    def still_holds(self, loads_mbps: Floats, latencies_ms: Floats) -> bool:
        """Say whether a few later samples show neither a new level nor a load beyond the curve."""
        if not len(loads_mbps):
            return True
        beyond = loads_mbps > _NEW_LOAD_MARGIN * self.curve.axis.highest_mbps
        if np.count_nonzero(beyond) >= _SAMPLES_AT_A_NEW_LOAD:
            return False
        current = self._scores[self.bounds[-2] :][-_SAMPLES_FOR_THE_LEVEL:]
        later = self._score(loads_mbps, latencies_ms / self.levels[-1])
        clipped = self._noise.clipped(np.concatenate([current, later]), 0)
        tested = len(later) + _SETTLED_SAMPLES_RETESTED
        newest_first = (clipped - clipped[: len(current)].mean())[::-1][:tested]
        strengths = np.abs(newest_first.cumsum()) / np.sqrt(np.arange(1, len(newest_first) + 1))
        return bool(strengths[SHORTEST_LEVEL - 1 :].max() < SHIFT_THRESHOLD * self._noise.long_run)
