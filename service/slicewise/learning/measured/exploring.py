"""Choose a chain for a demand that asks for no promise, and use such demands to explore."""

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints, Rng
from slicewise.learning.learner import (
    Choice,
)
from slicewise.learning.measured.candidates import REPORTS_TO_KNOW_A_BLOCK, Candidates
from slicewise.learning.measured.forecast import UNKNOWN, Forecast
from slicewise.learning.search.scoring import (
    combine,
    is_small,
    reward_starts,
)

_MOST_EXPLORATION = 0.75  # policy: the share of slices that are sent to try blocks with no reports
_LEAST_EXPLORATION = 0.005  # policy: a block that was bad is tried again, even with no probes
_UNTRIED_DELIVERY = 0.01  # policy: an untried block ranks below working ones, above dead ones


def explore(candidates: Candidates, rng: Rng) -> Choice:
    """Choose by Thompson sampling on each block's mean, and try little-known blocks more often."""
    layout, target_ms = candidates.layout, candidates.demand.latency_ms
    shifts_ms = rng.normal(0, [hop.parts.error_ms for hop in candidates.forecasts])
    draws_ms = np.array(
        list(map(Forecast.draws_ms, candidates.forecasts, layout.domain_of.tolist()))
    )
    delivered = np.array([hop.delivered_share for hop in candidates.forecasts])
    unknown = np.array([hop is UNKNOWN for hop in candidates.forecasts])
    draws_ms[unknown] = np.array(candidates.means_ms)[unknown, None]
    untried = [not candidates.is_dead(block) for block in np.flatnonzero(unknown).tolist()]
    delivered[unknown] = _UNTRIED_DELIVERY * (1 + rng.random(len(untried))) * untried
    shares = np.maximum(draws_ms + shifts_ms[:, None], 0) / max(target_ms, 1e-30)

    def score(batch: Ints) -> Floats:
        sums = combine(np.add, shares[None], batch)
        rewards = (sums * (sums <= 1)).mean(axis=-1)
        # When no chain can meet the target, the fastest comes closest.
        rewards += 1e-6 / (1 + sums.mean(axis=-1))
        scores: Floats = rewards * delivered[batch].prod(axis=-1)
        return scores

    def starts() -> Floats:
        return reward_starts(layout, shares.mean(axis=1)[None])

    chain = candidates.best(score, starts, _with_trials(candidates, rng))
    return candidates.choice(chain)._replace(is_exact=is_small(layout))


def _with_trials(candidates: Candidates, rng: Rng) -> Bools:
    """Return the allowed blocks, with some domains narrowed at random to one block to try.

    The fewer reports a block has, the likelier it is to be picked. Every block has a small chance.
    """
    allowed = candidates.allowed.copy()
    counts = np.array([window.size for window in candidates.network.states])
    for blocks in candidates.layout.domains:
        options = np.flatnonzero(allowed[blocks.start : blocks.stop]) + blocks.start
        needs = _MOST_EXPLORATION / (1 + (counts[options] / REPORTS_TO_KNOW_A_BLOCK) ** 2)
        needs += _LEAST_EXPLORATION
        if rng.random() < needs.max():
            allowed[options] = options == rng.choice(options, p=needs / needs.sum())
            if candidates.layout.links:
                allowed = candidates.layout.on_connected_chains(allowed)
    return allowed
