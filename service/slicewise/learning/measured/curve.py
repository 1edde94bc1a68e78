"""Fit a curve of latency against load, which never falls and has only the knots it can justify."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from slicewise.learning.arrays import Floats
from slicewise.learning.splits import Noise, find_splits, robust_mean

_THRESHOLD = 3.2  # judged, in standard errors: below a shift's, since a false knot costs little
_SAMPLES_PER_KNOT = 3  # derived: the fewest of which `robust_mean` can drop an outlier
_SLOPE_SPAN = 0.1  # judged, of the axis: over less than this, a slope is mostly noise
_BENDS = (0.4, 0.65, 0.8, 0.9, 0.95)  # budget: each about halves the headroom of the last
_LOG_LIKELIHOOD_OF_A_BEND = 3.0  # convention: odds of 20 to 1
_KNOTS_THAT_SHOW_A_BEND = 5  # judged: three inner knots, since any one lies on some bend


@dataclass(frozen=True)
class Axis:
    """A load axis that is stretched, so that a queue's rising delay looks like a straight line.

    `bend` is how full the queue is at the highest load. A bend of 0 leaves the axis linear.
    """

    lowest_mbps: float
    highest_mbps: float
    bend: float = 0

    def position(self, loads_mbps: Floats | float) -> Floats:
        """Map loads to positions, from 0 at no load to 1 at the highest load and beyond."""
        shares = np.minimum(loads_mbps, self.highest_mbps) / max(self.highest_mbps, 1e-9)
        return np.asarray(shares * (1 - self.bend) / (1 - self.bend * shares))

    @property
    def saturation_mbps(self) -> float:
        return self.highest_mbps / self.bend if self.bend else math.inf


@dataclass(frozen=True)
class Curve:
    """A piecewise linear curve through knots on an axis, extended to the range of loads seen."""

    axis: Axis
    knots: Floats
    """Each knot's position on `axis`, which is not a load in Mbps."""
    values: Floats
    counts: Floats
    """The number of samples that were pooled into each knot."""

    @classmethod
    def fit(cls, loads_mbps: Floats, values: Floats) -> "Curve":
        """Fit a curve to positive values, such as latencies, at these loads.

        Neighbouring loads share one knot unless their values differ significantly. The axis is bent
        only if the samples show a bend.
        """
        order = np.argsort(loads_mbps, kind="stable")
        loads, values = loads_mbps[order], values[order]
        load_changes = np.concatenate([[False], loads[1:] > loads[:-1]])
        bounds = find_splits(np.log(values), _THRESHOLD, _SAMPLES_PER_KNOT, load_changes)
        means = [robust_mean(values[start:stop]) for start, stop in itertools.pairwise(bounds)]
        rising = isotonic_regression(means, weights=np.diff(bounds).astype(float))
        pools = rising.blocks[:-1]

        def with_bend(bend: float) -> Curve:
            axis = Axis(float(loads[0]), float(loads[-1]), bend)
            knots = np.add.reduceat(axis.position(loads), np.array(bounds)[pools]) / rising.weights
            return cls(axis, knots, rising.x[pools], rising.weights)

        straight = with_bend(0)
        if straight.is_flat:
            return straight
        noise = Noise.of(np.log(values / straight.at(loads)))

        def misfit(curve: Curve) -> float:
            """Return minus the log-likelihood, taking the clipped log errors to be normal."""
            misses = noise.clipped(np.log(values / curve.at(loads)), 0)
            return len(misses) * float(misses.var()) / (2 * noise.long_run**2)

        bents = [with_bend(bend) for bend in _BENDS]
        likeliest, smoothest = min(bents, key=misfit), min(bents, key=cls._roughness)
        if misfit(likeliest) + _LOG_LIKELIHOOD_OF_A_BEND < misfit(straight):
            return likeliest
        # Samples at a few distinct loads fit any bend, but the knots still show one.
        few_loads = np.count_nonzero(load_changes) < 2 * len(pools)
        shows_bend = few_loads and smoothest._roughness() < straight._roughness() / 2
        return smoothest if shows_bend else straight

    def _roughness(self) -> float:
        """Return how far the inner knots lie from the lines between their neighbours."""
        knots, values = self.knots, self.values
        if len(knots) < _KNOTS_THAT_SHOW_A_BEND:
            return math.inf
        positions = (knots[1:-1] - knots[:-2]) / np.maximum(knots[2:] - knots[:-2], 1e-12)
        between = values[:-2] + positions * (values[2:] - values[:-2])
        return float(np.abs(between / values[1:-1] - 1).sum())

    @property
    def is_flat(self) -> bool:
        return len(self.values) == 1

    @cached_property
    def _last_slope(self) -> float:
        span = _SLOPE_SPAN * (1 - float(self.axis.position(self.axis.lowest_mbps)))
        if self.is_flat or span < 1e-9:
            return 0.0
        before = np.interp(self.knots[-1] - span, self.knots, self.values)
        return float(self.values[-1] - before) / span

    @property
    def rise_per_mbps(self) -> float:
        """The slope at the highest load that was seen."""
        return self._last_slope / (1 - self.axis.bend) / max(self.axis.highest_mbps, 1e-9)

    @cached_property
    def _points(self) -> tuple[Floats, Floats]:
        knots, values = self.knots, self.values
        start, first = float(self.axis.position(self.axis.lowest_mbps)), values[0]
        if not self.is_flat:
            slope = (values[1] - values[0]) / max(knots[1] - knots[0], 1e-9)
            first = max(first - slope * max(knots[0] - start, 0), first / 2)
        last = values[-1] + self._last_slope * max(1 - knots[-1], 0)
        return np.concatenate([[start], knots, [1]]), np.concatenate([[first], values, [last]])

    def at(self, loads_mbps: Floats | float) -> Floats:
        """Return the curve's height at these loads. It is flat outside the loads that were seen."""
        return np.asarray(np.interp(self.axis.position(loads_mbps), *self._points))

    def count_at(self, load_mbps: float) -> float:
        """Return about how many samples the curve rests on at this load."""
        return float(np.interp(self.axis.position(load_mbps), self.knots, self.counts))
