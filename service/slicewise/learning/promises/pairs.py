"""How often a packet misses its target on both of two chains.

If the chains missed independently, with shares a ≤ b, both would miss a × b of the time. Links
fail together more often than that, so the share is taken to be a × b^(3/4). That is the
Cuadras-Augé copula, in which a quarter of the risk is common to both chains. The rarer the misses,
the more cautious it is: twice the independent figure at 5%, and ten times at 0.01%.

A pair's own samples can lower its chance further. See ../end_to_end.py.
"""

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.learner import Distribution

_INDEPENDENT_PART = 0.75


def missed_by_both(first: Floats | float, second: Floats | float) -> Floats:
    """Return the share of packets that miss on both chains, from each chain's own share."""
    return np.asarray(np.minimum(first, second) * np.maximum(first, second) ** _INDEPENDENT_PART)


def most_for_a_partner(safer: Floats, both: float) -> Floats:
    """Return the highest share of misses that the less safe chain of a pair may have.

    `safer` is the other chain's share of misses, and `both` is the share that the pair is allowed.
    """
    return np.asarray((both / np.maximum(safer, 1e-100)) ** (1 / _INDEPENDENT_PART))


def missed_by_each(both: float) -> float:
    """Return the share of misses that two equal chains may each have, if the pair has `both`."""
    return float(both ** (1 / (1 + _INDEPENDENT_PART)))


def missed_with_shared_blocks(
    shared: Distribution, first: Distribution, second: Distribution, target_ms: float
) -> float:
    """Return the share of packets that miss on both of two chains that have blocks in common.

    `shared` is the latency of the common blocks, which delay both copies alike. `first` and
    `second` are the latencies of each chain's other blocks.
    """
    left_ms = target_ms - (shared.latencies_ms[1:] + shared.latencies_ms[:-1]) / 2
    missed = [1 - np.interp(left_ms, *each, left=0).clip(0, 1) for each in (first, second)]
    return 1 - float(np.diff(shared.chances) @ (1 - missed_by_both(*missed)))
