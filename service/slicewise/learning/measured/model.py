"""A block's fitted model: its latency at any load, and the uncertainty about that."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.caching import remembered
from slicewise.learning.measured.loss import Loss
from slicewise.learning.measured.memory import Memory
from slicewise.learning.measured.shape import Shape
from slicewise.learning.measured.structure import Structure
from slicewise.learning.measured.sums import Atoms
from slicewise.learning.measured.tail import NOTHING, Recalled, residuals_of

LEAST_MS = 1e-9  # stands in for a report of 0, which has no logarithm
LEAST_HEADROOM = 0.02  # prior: a full queue is taken as 98% full, so its delay stays finite

_HALF_WEIGHT_AGE = 200  # judged, in samples: they hold ten misses of a 95% promise
_EARLIER_LEVEL_WEIGHT = 0.3  # judged: lower forgets the tail at each shift, higher blurs the body
_SAME_LOAD = 0.02  # prior: a rise in load of this share of the capacity builds no queue
_PROBES_MBPS = 0.1  # prior: probes alone load a link by less than this
_UNSTATED_CAPACITY = 2  # prior: a block with no capacity is half full at the highest known load
_RESIDUALS_KEPT = 6  # budget: 6 KB each
SAMPLES_THAT_SHOW_A_LOAD = 10  # judged: fewer could be one burst


class Components(NamedTuple):
    """The parts of a block's latency at one load.

    The latency is centre + spread * residual + error * T + unseen * U, where T is Student's t and U
    is lognormal. `error_ms` is the standard error of the curve. `unseen_ms` is the rise that a
    queue would have past the loads that were seen.
    """

    residuals: Atoms
    high: float
    """The residual at which the tail begins."""
    evidence: float
    """The number of samples that the residuals rest on, as `tail.residuals_of` counts them."""
    mean_ms: float
    centre_ms: float
    spread_ms: float
    error_ms: float
    unseen_ms: float


class BlockModel:
    """A block's curve, level, residuals and losses, from which its forecasts are made."""

    def __init__(
        self,
        structure: Structure,
        later_loads_mbps: Floats,
        later_latencies_ms: Floats,
        probed_loads_mbps: Floats,
        lost: Bools,
        memory: Memory,
        samples_per_row: float,
    ) -> None:
        """Build the model from a fitted structure and the `later` samples that followed it.

        `probed_loads_mbps` and `lost` cover all the probes, whether or not they were answered.
        """
        self.structure, self._memory, self._samples_per_row = structure, memory, samples_per_row
        self._loads_mbps = np.concatenate([structure.loads_mbps, later_loads_mbps])
        later_ms = later_latencies_ms / structure.levels[-1]
        self.samples_at_level = len(self._loads_mbps) - structure.bounds[-2]
        self._loss = (
            Loss.fit(probed_loads_mbps, lost, _recency(len(lost))) if lost.any() else Loss()
        )

        weights = _recency(len(self._loads_mbps))
        weights[: -self.samples_at_level] *= _EARLIER_LEVEL_WEIGHT  # they only inform the shape
        later = structure.residuals(later_loads_mbps, later_ms)
        residuals = np.concatenate([structure.own_residuals, later])
        self.shape = Shape(residuals, weights, structure)
        # Jitter can grow while the level stays: with time, or with load.
        if (start := self.shape.heavier_tail_from()) is not None:
            self.shape = self.shape.leaning_on(np.arange(len(residuals)) >= start)

    @cached_property
    def _busy(self) -> tuple[float, Shape]:
        """The load above which the tail is heavier, and the residuals' shape above that load.

        The load is infinite if the tail is no heavier at high loads.
        """
        loads_mbps, ordered_mbps = self._loads_mbps, self._sorted_loads_mbps
        start_mbps = None
        if ordered_mbps[-1] > ordered_mbps[0]:
            start_mbps = self.shape.heavier_tail_from(ordered_mbps, self._by_load)
        if start_mbps is None:
            return math.inf, self.shape
        is_busy = loads_mbps >= start_mbps
        return float(loads_mbps[~is_busy].max()), self.shape.only(is_busy)

    @cached_property
    def _by_load(self) -> Ints:
        """The indices that sort the samples stably by load.

        They start from the structure's order, which is nearly right and so makes the sort quick.
        """
        nearly = np.concatenate(
            [self.structure.by_load, np.arange(len(self.structure.by_load), len(self._loads_mbps))]
        )
        return nearly[np.argsort(self._loads_mbps[nearly], kind="stable")]

    @cached_property
    def _sorted_loads_mbps(self) -> Floats:
        return self._loads_mbps[self._by_load]

    @cached_property
    def reach_mbps(self) -> float:
        """The highest load that counts as seen: that of the tenth sample from the top by load."""
        return float(self._sorted_loads_mbps[-SAMPLES_THAT_SHOW_A_LOAD:][0])

    @property
    def steady_samples(self) -> float:
        """The number of samples since the level last shifted, or infinity if it never has."""
        return self.samples_at_level if len(self.structure.levels) > 1 else math.inf

    def scales_at(self, loads_mbps: Floats) -> Floats:
        """Return the centre and the spread (2, loads) at the present level.

        Unlike `components_at`, this does not extrapolate beyond the loads that have been seen.
        """
        structure, heights_ms = self.structure, self.structure.curve.at(loads_mbps)
        return np.array([heights_ms, structure.spread_at(heights_ms)]) * float(structure.levels[-1])

    def _saturation_mbps(self, capacity_mbps: float, max_load_mbps: float) -> float:
        """Return the load at which the block's queue would fill.

        That is just above its capacity or, if it has none, well past the highest known load.
        """
        if capacity_mbps < math.inf:
            return (1 + LEAST_HEADROOM) * max(capacity_mbps, self.reach_mbps)
        return _UNSTATED_CAPACITY * max(max_load_mbps, self.reach_mbps)

    def _trend(self, capacity_mbps: float) -> tuple[float, float]:
        """Return the curve's last slope in ms per Mbps, and the load at which its bend would fill.

        For a block that has carried little more than probes, return 0 and infinity. Its curve may
        rise only because the latency drifted, and that slope would give a huge latency at a real
        load.
        """
        curve, idle_mbps = self.structure.curve, min(_PROBES_MBPS, _SAME_LOAD * capacity_mbps)
        if capacity_mbps < math.inf and self.reach_mbps <= idle_mbps:
            return 0, math.inf
        return curve.rise_per_mbps, curve.axis.saturation_mbps

    def components_at(
        self, load_mbps: float, capacity_mbps: float, max_load_mbps: float
    ) -> Components:
        """Return the components of the latency at a load. `capacity_mbps` may be infinite."""
        structure, curve = self.structure, self.structure.curve
        saturation_mbps = self._saturation_mbps(capacity_mbps, max_load_mbps)
        rise_per_mbps, bend_fills_mbps = self._trend(capacity_mbps)
        shape = self._busy[1] if load_mbps > self._busy[0] else self.shape

        # Past the loads that were seen, the curve bends like a queue that fills at saturation.
        beyond_mbps = max(load_mbps - curve.axis.highest_mbps, 0)
        steepening = 1 + beyond_mbps / _headroom_mbps(load_mbps, saturation_mbps)
        height_ms = float(curve.at(load_mbps)) + rise_per_mbps * beyond_mbps * steepening
        level, spread_level = structure.levels_at(load_mbps, height_ms)
        centre_ms = level * height_ms
        spread_ms = spread_level * float(structure.spread_at(np.array(height_ms)))

        # The queue may fill sooner, if the curve has begun to bend. Only the latency above the
        # floor grows, except far from the samples, where the floor too may be queueing delay.
        headroom_mbps = _headroom_mbps(load_mbps, min(saturation_mbps, bend_fills_mbps))
        unseen_mbps = max(load_mbps - self.reach_mbps, 0)
        floor_ms = min(max(centre_ms + spread_ms * shape.low, 0), centre_ms)
        growing_ms = centre_ms - floor_ms * (1 - unseen_mbps / max(load_mbps, 1e-9))

        samples = min(
            self.samples_at_level, math.inf if curve.is_flat else curve.count_at(load_mbps)
        )
        independent = max(samples * self._samples_per_row / shape.samples_per_independent, 1)
        sampling_error_ms = spread_ms * shape.deviation / math.sqrt(independent)
        residuals, evidence = self._residuals_at(shape, load_mbps, saturation_mbps)
        return Components(
            residuals=residuals,
            high=shape.body.item(-1),
            evidence=evidence,
            mean_ms=max(centre_ms + spread_ms * shape.mean, 0),
            centre_ms=centre_ms,
            spread_ms=spread_ms,
            error_ms=math.hypot(sampling_error_ms, level * self._gap_ms(load_mbps)),
            unseen_ms=growing_ms * unseen_mbps / headroom_mbps,
        )

    def _residuals_at(
        self, shape: Shape, load_mbps: float, saturation_mbps: float
    ) -> tuple[Atoms, float]:
        loss_share, recalled = self._loss.share_at(load_mbps), NOTHING
        if len(self._memory.summaries):
            recalled = Recalled.of(
                self._memory, self.structure, load_mbps - _SAME_LOAD * saturation_mbps
            )
        return self._residuals(shape, loss_share, recalled)

    @remembered(_RESIDUALS_KEPT)
    def _residuals(
        self, shape: Shape, loss_share: float, recalled: Recalled
    ) -> tuple[Atoms, float]:
        return residuals_of(shape, loss_share, self._memory, recalled, self.structure)

    def _gap_ms(self, load_mbps: float) -> float:
        """Return the curve's uncertainty at a load that lies between two sampled loads.

        The truth there may lie anywhere between the latencies at those two loads.
        """
        loads_mbps = self._sorted_loads_mbps
        above = int(loads_mbps.searchsorted(load_mbps))
        if not 0 < above < len(loads_mbps):
            return 0.0
        ends_mbps = loads_mbps[above - 1 : above + 1]
        position = (load_mbps - ends_mbps[0]) / (ends_mbps[1] - ends_mbps[0])
        low_ms, high_ms = self.structure.curve.at(ends_mbps)
        return float((high_ms - low_ms) * position * (1 - position))


def _headroom_mbps(load_mbps: float, saturation_mbps: float) -> float:
    return max(saturation_mbps - load_mbps, LEAST_HEADROOM * saturation_mbps, 1e-9)


def _recency(count: int) -> Floats:
    """Return weights for `count` samples, oldest first, that fade slowly with age.

    Recent samples count the most, while old ones still fill the tail.
    """
    return 1 / (1 + np.arange(count - 1, -1, -1) / _HALF_WEIGHT_AGE)
