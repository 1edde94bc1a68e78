"""The chance that a probe is lost, now and at a given load, while its block is up.

Runs of losses that are too short to be outages are called bursts here.
"""

import math
from dataclasses import dataclass

import numpy as np

from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.splits import best_rate_split

_LOG_LIKELIHOOD_OF_A_CHANGE = 10.0  # judged: a little over ln 4,096, the places that are tried
_TIME_OVER_LOAD = 1.01  # policy: in a tie, a change is put down to load
_RECOVERY_PROBES = 20  # policy: after this many answers, 63% of one burst is forgotten
_SHORTEST_BURST = 3  # judged: at 1% loss, three in a row come once in a million probes


@dataclass(frozen=True)
class Loss:
    """A block's share of lost probes: one share at low loads, and perhaps more at high loads.

    Between `last_low_mbps` and `first_high_mbps`, the share is interpolated.
    """

    low_share: float = 0
    high_share: float = 0
    last_low_mbps: float = 0
    first_high_mbps: float = 0

    @classmethod
    def fit(cls, loads_mbps: Floats, lost: Bools, weights: Floats) -> "Loss":
        """Fit the shares of loss to probes, which must be in time order.

        If the rate changed over time, and load does not explain that as well, the probes since the
        change are fitted, and the overall share sets a floor. After a single burst the floor fades.
        Otherwise the probes are split by load, if clearly more are lost at high loads.
        """
        if not lost.any():
            return cls()
        order = np.argsort(loads_mbps, kind="stable")
        loads = loads_mbps[order]
        split, by_load = best_rate_split(lost[order], loads[1:] > loads[:-1])
        rises = by_load > _LOG_LIKELIHOOD_OF_A_CHANGE and lost[order[split:]].mean() > lost.mean()

        def share(part: slice) -> float:
            return float(np.average(lost[order[part]], weights=weights[order[part]]))

        overall = share(slice(None))
        start, by_time = best_rate_split(lost, np.ones(len(lost) - 1, dtype=bool))
        if by_time > max(_LOG_LIKELIHOOD_OF_A_CHANGE, _TIME_OVER_LOAD * by_load * rises):
            since = cls.fit(loads_mbps[start:], lost[start:], weights[start:])
            # A single burst is soon forgotten. Bursts that keep coming back are not.
            doubt = math.exp((start - len(lost)) / _RECOVERY_PROBES)
            return since._at_least(overall * (1 if _burst_count(lost) > 1 else doubt))
        if not rises:
            return cls(overall, overall)
        low, high = share(slice(split)), share(slice(split, None))
        return cls(low, max(low, high), float(loads[split - 1]), float(loads[split]))

    def _at_least(self, share: float) -> "Loss":
        low, high = max(self.low_share, share), max(self.high_share, share)
        return Loss(low, high, self.last_low_mbps, self.first_high_mbps)

    def share_at(self, load_mbps: float) -> float:
        loads_mbps = [self.last_low_mbps, self.first_high_mbps]
        return float(np.interp(load_mbps, loads_mbps, [self.low_share, self.high_share]))


def _burst_count(lost: Bools) -> int:
    """Count the bursts, which are runs of at least `_SHORTEST_BURST` losses.

    Runs that are too close together for the block to have recovered count as one.
    """
    places = np.flatnonzero(lost)
    span = _SHORTEST_BURST - 1
    in_runs = places[span:][places[span:] - places[:-span] == span]
    return int(len(in_runs) and 1 + np.count_nonzero(np.diff(in_runs) > 2 * _RECOVERY_PROBES))
