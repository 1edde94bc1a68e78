"""Decide how many of a block's fresh samples its model must take in.

A fit takes milliseconds, and most samples only confirm the last one. So the model is fitted again
when the evidence since the block's last change has grown by a sixteenth, and sooner while the block
is young. It is fitted at once when a sample trips a cheap test against the settled samples:

- It was lost. That counts as a change.
- It takes a two-sided CUSUM of the level past its limit. That counts as a change too.
- It is slower than all but one in 200 of the settled samples.
- It was taken at a higher load than they show.

Only the samples decide this, never a clock or a caller, so every worker has the same model.
"""

import math
from typing import NamedTuple

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.measured.model import SAMPLES_THAT_SHOW_A_LOAD
from slicewise.learning.measured.structure import Structure

_GROWTH = 1 / 16  # budget: the same share by which samples settle
# Judged: a block with n samples waits for at most (n / this)³ more, since stale forecasts of the
# blocks that are seldom used make promises dearer.
_YOUNG_SAMPLES = 256
_SURPRISING_SHARE = 1 / 200  # budget: one more fit for every three times that samples settle
# Derived: the CUSUM's allowance and limit, in standard errors. For 8 to 96 samples, it trips no
# later than the test in `Structure.still_holds`.
_ALLOWANCE, _LIMIT = 0.36, 9.5


class Progress(NamedTuple):
    """How far a `Tripwire` has got through a block's fresh samples.

    The first `tested` samples have been tested, and the model must include the first `needed`.
    `since_change` counts the samples since the last loss or change of level. `rise` and `fall` are
    the two sums of the CUSUM.
    """

    tested: int
    needed: int
    since_change: int
    rise: float = 0
    fall: float = 0


class Tripwire:
    """A cheap test of fresh samples against the settled ones, which says when to fit again."""

    def __init__(self, structure: Structure, settled_ms: Floats) -> None:
        self.structure, count = structure, len(structure.own_residuals)
        place = count - 1 - int(_SURPRISING_SHARE * count)
        self._highest_residual = np.partition(structure.own_residuals, place).item(place)
        self._reach_mbps = structure.loads_mbps.item(structure.by_load[-SAMPLES_THAT_SHOW_A_LOAD])
        self._longest_wait = (len(settled_ms) / _YOUNG_SAMPLES) ** 3
        since_loss = len(settled_ms) - 1 - np.flatnonzero(np.isinf(settled_ms)).max(initial=-1)
        self.start = Progress(0, 0, min(count - structure.bounds[-2], int(since_loss)))

    def test(self, progress: Progress, fresh: Floats) -> Progress:
        """Test the fresh rows of time, load and latency, from where `progress` stopped."""
        tested, needed, since_change, rise, fall = progress
        _, loads_mbps, latencies_ms = fresh[tested:].T
        for load_mbps, latency_ms, (residual, deviation) in zip(
            loads_mbps.tolist(),
            latencies_ms.tolist(),
            self.structure.departures(loads_mbps, latencies_ms),
            strict=True,
        ):
            tested, since_change = tested + 1, since_change + 1
            if not 0 < latency_ms < math.inf:  # a report of 0 may stand for a loss
                since_change = 0
            else:
                was_steady = max(rise, fall) <= _LIMIT
                rise, fall = (
                    max(rise + deviation - _ALLOWANCE, 0),
                    max(fall - deviation - _ALLOWANCE, 0),
                )
                since_change = 0 if was_steady and max(rise, fall) > _LIMIT else since_change
            is_surprising = residual > self._highest_residual or load_mbps > self._reach_mbps
            if is_surprising or tested - needed >= min(_GROWTH * since_change, self._longest_wait):
                needed = tested
        return Progress(tested, needed, since_change, rise, fall)
