"""What is known of one block: its latency at any load, and how sure that is."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.measured.loss import Loss
from slicewise.learning.measured.splits import robust_mean
from slicewise.learning.measured.structure import Structure
from slicewise.learning.particles import weighted_quantiles

DRAWS = 4096
LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS
LEAST_MS = 1e-9  # stands in for a report of 0, which has no logarithm

_HALF_WEIGHT_AGE = 200  # in samples
_EARLIER_LEVEL_WEIGHT = 0.3
_MISSED_RANGE = 0.3
_TAIL_SHAPE = -np.log((np.arange(16) + 0.5) / 16)
_ABSURD_MULTIPLE = 100  # of the 95th percentile: such a sample counts in the tail, not in the mean


class Outlook(NamedTuple):
    """Latency at one load: centre + spread * residual + error * t + unseen * lognormal.

    `error_ms` is the doubt about the curve, and `unseen_ms` the rise that an unseen load may bring.
    """

    centre_ms: float
    spread_ms: float
    error_ms: float
    unseen_ms: float
    delivered_share: float


class BlockModel:
    def __init__(
        self,
        structure: Structure,
        later_loads_mbps: Floats,
        later_latencies_ms: Floats,
        probed_loads_mbps: Floats,
        lost: Bools,
    ) -> None:
        """`later` samples came after the structure's. The last two arguments cover all probes."""
        self.structure = structure
        self._loads_mbps = np.concatenate([structure.loads_mbps, later_loads_mbps])
        later_ms = later_latencies_ms / structure.levels[-1]
        levelled_ms = np.concatenate([structure.levelled_ms, later_ms])
        self._residuals = structure.residuals(self._loads_mbps, levelled_ms)
        self._loss = Loss.fit(probed_loads_mbps, lost, _recency(len(lost)))
        self.samples_at_level = len(levelled_ms) - structure.bounds[-2]

    @cached_property
    def _weights(self) -> Floats:
        """Earlier levels lend their shape, with less weight."""
        weights = _recency(len(self._residuals))
        weights[: -self.samples_at_level] *= _EARLIER_LEVEL_WEIGHT
        return weights

    @cached_property
    def residual_quantiles(self) -> Floats:
        """The residuals' shape, at LEVELS."""
        weights, surprises = self._weights, self.structure.surprises

        # A correlated series shows less of its range than its length suggests, so some weight
        # goes to a tail beyond its body.
        _, middle, high = self._percentiles
        correlation = self._body[1]
        missed = _MISSED_RANGE * min(2 * correlation / (1 - correlation), len(weights) / 5)
        tail = high + (high - middle) * _TAIL_SHAPE

        values = np.concatenate([self._residuals, surprises, tail])
        counts = np.concatenate([np.ones(len(surprises)), np.full(len(tail), missed / len(tail))])
        return weighted_quantiles(
            values, np.concatenate([weights, counts * weights.mean()]), LEVELS
        )

    @cached_property
    def _percentiles(self) -> list[float]:
        """The residuals' 5th, 50th and 95th, rounded down so that one absurd value is left out."""
        places = (len(self._residuals) - 1) * np.array([5, 50, 95]) // 100
        return [float(value) for value in np.sort(self._residuals)[places]]

    @cached_property
    def _body(self) -> tuple[float, float]:
        """The residuals' standard deviation without their tails, and their autocorrelation."""
        low, _, high = self._percentiles
        body = np.minimum(np.maximum(self._residuals, low), high)
        body -= body.mean()
        if (power := float(body @ body)) < 1e-20 * len(body):
            return 0.0, 0.0
        # A short series looks less correlated than it is.
        correlation = float(body[1:] @ body[:-1]) / power
        correlation += (1 + 3 * correlation) / len(body)
        return math.sqrt(power / len(body)), min(max(correlation, 0), 0.99)

    @cached_property
    def unknown_share(self) -> float:
        """The chance that the next sample exceeds all so far, when nothing can be promised.

        That is 1 / (n + 1) for any distribution. A correlated series reaches new heights less
        often than its length suggests, so it counts for fewer; and each shift to a new height
        has shown once more that it can happen.
        """
        levels = self.structure.levels
        records = int(np.count_nonzero(levels[1:] > np.maximum.accumulate(levels)[:-1]))
        return (1 + records) / (
            1 + records + len(self._residuals) * math.sqrt(1 - self._body[1] ** 2)
        )

    @cached_property
    def _sorted_loads_mbps(self) -> Floats:
        return np.sort(self._loads_mbps)

    def outlook(self, load_mbps: float, saturation_mbps: float) -> Outlook:
        curve, (deviation, correlation) = self.structure.curve, self._body
        centre_ms = float(curve.at(load_mbps))

        # Past the loads that it has seen, the curve bends like a queue that fills at saturation.
        beyond_mbps = max(load_mbps - curve.axis.highest_mbps, 0)
        steepening = 1 + beyond_mbps / _headroom_mbps(load_mbps, saturation_mbps)
        centre_ms += curve.rise_per_mbps * beyond_mbps * steepening
        # It may fill sooner than that, if the curve has begun to bend.
        headroom_mbps = _headroom_mbps(load_mbps, min(saturation_mbps, curve.axis.saturation_mbps))
        spread_ms = float(self.structure.spread_at(np.array(centre_ms)))
        # The part above the floor grows. Far from the samples, the floor too may be a queue.
        unseen_mbps = max(load_mbps - self.reach_mbps, 0)
        floor_ms = min(max(centre_ms + spread_ms * self._percentiles[0], 0), centre_ms)
        growing_ms = centre_ms - floor_ms * (1 - unseen_mbps / max(load_mbps, 1e-9))
        unseen_ms = growing_ms * unseen_mbps / headroom_mbps

        samples = min(
            self.samples_at_level, curve.count_at(load_mbps) if not curve.is_flat else 1e9
        )
        independent = max(samples * (1 - correlation) / (1 + correlation), 1)
        error_ms = math.hypot(
            spread_ms * deviation / math.sqrt(independent), self._gap_ms(load_mbps)
        )
        level = self.structure.level_at(load_mbps)
        in_real_units = (level * ms for ms in (centre_ms, spread_ms, error_ms, unseen_ms))
        delivered = (1 - self.unknown_share) * (1 - self._loss.share_at(load_mbps))
        return Outlook._make([*in_real_units, delivered])

    @cached_property
    def reach_mbps(self) -> float:
        """The highest load that has been seen more than in passing."""
        return float(self._sorted_loads_mbps[-3:][0])

    def _gap_ms(self, load_mbps: float) -> float:
        """Between two sampled loads, the truth may lie anywhere between their latencies."""
        loads_mbps = self._sorted_loads_mbps
        above = int(loads_mbps.searchsorted(load_mbps))
        if not 0 < above < len(loads_mbps):
            return 0.0
        ends_mbps = loads_mbps[above - 1 : above + 1]
        position = (load_mbps - ends_mbps[0]) / (ends_mbps[1] - ends_mbps[0])
        low_ms, high_ms = self.structure.curve.at(ends_mbps)
        return float((high_ms - low_ms) * position * (1 - position))

    @cached_property
    def _mean_residual(self) -> float:
        height_ms = np.array(robust_mean(self.structure.curve.values))
        zero = -float(height_ms / self.structure.spread_at(height_ms))
        usual = self._percentiles[2]
        plausible = self._residuals <= max(zero + _ABSURD_MULTIPLE * (usual - zero), usual)
        return float(np.average(self._residuals[plausible], weights=self._weights[plausible]))

    def mean_ms(self, outlook: Outlook) -> float:
        return max(outlook.centre_ms + outlook.spread_ms * self._mean_residual, 0.0)


def _headroom_mbps(load_mbps: float, saturation_mbps: float) -> float:
    return max(saturation_mbps - load_mbps, 0.02 * saturation_mbps, 1e-9)


def _recency(count: int) -> Floats:
    """Weights that fade slowly: the recent past leads, and the far past still fills the tail."""
    return 1 / (1 + np.arange(count - 1, -1, -1) / _HALF_WEIGHT_AGE)
