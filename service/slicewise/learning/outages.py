"""Find the losses that belong to outages, so that a learner can unlearn them.

Outages are no part of any latency model. The store recognises them (store/lua/outages.lua), and
keeps their losses from the learners. The few that a learner has seen by then are taken back here.
"""

import numpy as np

from slicewise.learning.arrays import Bools
from slicewise.limits import OUTAGE_LOSSES


def latest_of(lost: Bools, count: int) -> Bools:
    """Mark the last `count` of the lost samples."""
    return lost & (lost[::-1].cumsum()[::-1] <= count)


def long_runs_of(lost: Bools) -> Bools:
    """Mark the losses that are part of a run long enough to be an outage."""
    runs = np.cumsum(~lost)
    return np.asarray(lost & (np.bincount(runs, lost)[runs] >= OUTAGE_LOSSES))
