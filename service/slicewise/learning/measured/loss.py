"""The chance that a probe is lost, now and at a given load."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from slicewise.learning.arrays import Bools, Floats

_LOG_LIKELIHOOD_OF_A_CHANGE = 10.0


@dataclass(frozen=True)
class Loss:
    """One share below a load, and from there a higher one, if the samples show it."""

    low_share: float = 0
    high_share: float = 0
    last_low_mbps: float = 0
    first_high_mbps: float = 0

    @classmethod
    def fit(cls, loads_mbps: Floats, lost: Bools, weights: Floats) -> "Loss":
        """From samples in time order. Whichever of load and time explains more is split first."""
        if not lost.any():
            return cls()
        order = np.argsort(loads_mbps, kind="stable")
        loads = loads_mbps[order]
        split, by_load = _best_split(lost[order], loads[1:] > loads[:-1])
        start, by_time = _best_split(lost, np.ones(len(lost) - 1, dtype=bool))
        rises = lost[order[split:]].mean() > lost.mean()
        if by_time > max(_LOG_LIKELIHOOD_OF_A_CHANGE, 1.01 * by_load * rises):
            return cls.fit(loads_mbps[start:], lost[start:], weights[start:])

        def share(part: slice) -> float:
            return float(np.average(lost[order[part]], weights=weights[order[part]]))

        if by_load < _LOG_LIKELIHOOD_OF_A_CHANGE or not rises:
            return cls(share(slice(None)), share(slice(None)))
        low, high = share(slice(split)), share(slice(split, None))
        return cls(low, max(low, high), float(loads[split - 1]), float(loads[split]))

    def share_at(self, load_mbps: float) -> float:
        loads_mbps = [self.last_low_mbps, self.first_high_mbps]
        return float(np.interp(load_mbps, loads_mbps, [self.low_share, self.high_share]))


def _best_split(lost: Bools, may_split: Bools) -> tuple[int, float]:
    """Where two loss rates fit best, and by how much more log-likelihood than one."""

    def log_likelihood(losses: Floats, counts: Floats) -> Floats:
        rates = losses / counts
        return np.asarray(xlogy(losses, rates) + xlogy(counts - losses, 1 - rates), dtype=float)

    if not may_split.any():
        return 0, 0.0
    losses, counts = np.cumsum(lost, dtype=np.float64), np.ones(len(lost)).cumsum()
    before = log_likelihood(losses, counts)
    after = log_likelihood(losses[-1] - losses[:-1], counts[-1] - counts[:-1])
    gains = np.where(may_split, before[:-1] + after - before[-1], 0)
    return int(gains.argmax()) + 1, float(gains.max())
