"""Find the cheapest chain that can keep a promise, when there are too many chains to try them all.

This module prepares the `measured` learner's forecasts for the search in ../search/cheapest.py.
"""

from functools import partial

import numpy as np
from scipy import fft

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.measured.candidates import Candidates
from slicewise.learning.measured.sums import NODES, step_for
from slicewise.learning.search.cheapest import STEPS, Found, Model, cheapest_chain

_MOST_TRIED = 512  # budget: a few milliseconds
# Damping the grids cuts whatever wraps round in a Fourier transform to 10⁻⁸ of its size.
_DAMPING = 1e-4 ** (np.arange(NODES) / NODES)
_LEEWAY = 0.25  # judged, in steps: each chain's own grid may be finer than the one that all share


def cheapest_by_bounds(candidates: Candidates, reliability: float) -> Found:
    """Search for the cheapest chain whose chance of meeting the target reaches `reliability`.

    Every block's forecast is put on the same grid of latencies, so that chains can be compared
    quickly. The result has the chain, or None, and says whether that answer is proven.
    """
    layout, target_ms = candidates.layout, candidates.demand.latency_ms
    sums = [hop.latency for hop in candidates.forecasts]
    unknown = np.array([1 / (hop.parts.evidence + 1) for hop in candidates.forecasts])
    delivered = np.array([each.delivered_share for each in sums])
    allowed = layout.on_connected_chains(
        candidates.allowed & (np.minimum(delivered, 1 - unknown) >= reliability)
    )
    floors_ms = np.array([each.floor_ms for each in sums])
    lowest_ms = np.minimum.reduceat(np.where(allowed, floors_ms, np.inf), layout.domain_starts)
    if not (slack_ms := target_ms * (1 + 1e-11) - lowest_ms.sum()) > 0:
        return Found(None, is_exact=True)

    step_ms, grids = step_for(slack_ms), np.zeros((len(sums), NODES))
    within = np.zeros((len(sums), STEPS + 1))
    for block in np.flatnonzero(allowed).tolist():
        grid = sums[block].on_grid(step_ms)
        grids[block, : len(grid)] = grid
        nodes_ms = (
            floors_ms[block] - lowest_ms[layout.domain_of[block]] + step_ms * np.arange(NODES)
        )
        within[block, 1:] = np.interp(
            slack_ms / STEPS * np.arange(1, STEPS + 1), nodes_ms, grids[block].cumsum(), left=0
        )
    transforms = fft.rfft(grids * _DAMPING, 2 * NODES)

    def chances(chains: Ints) -> Floats:
        totals = fft.irfft(transforms[chains].prod(axis=1))[:, :NODES] / _DAMPING
        places = (target_ms * (1 + 1e-11) - floors_ms[chains].sum(axis=1)) / step_ms + 0.5 + _LEEWAY
        found = (totals * (places[:, None] - np.arange(NODES)).clip(0, 1)).sum(axis=1)
        return np.asarray(np.minimum(found, 1 - np.linalg.norm(unknown[chains], axis=1)))

    accepts = partial(candidates.holds, reliability=reliability)
    model = Model(np.diff(within), chances, _MOST_TRIED, accepts)
    return cheapest_chain(layout, allowed, model, reliability)
