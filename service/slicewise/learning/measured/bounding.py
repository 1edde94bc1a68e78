"""Put a demand's forecasts in the terms of ../cheapest.py."""

import math

import numpy as np

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.cheapest import STEPS, Found, Model, cheapest_chain
from slicewise.learning.learner import Chain
from slicewise.learning.measured.candidates import Candidates
from slicewise.learning.measured.shape import DRAWS

_STANDARD_ERRORS = 2.5  # convention: by which a chain's draws may flatter it
_MOST_TRIED = 512  # budget: a few milliseconds
_SINGLE_PRECISION = 1 + 1e-5


def cheapest_by_bounds(candidates: Candidates, reliability: float) -> Found:
    layout, target_ms = candidates.layout, candidates.demand.latency_ms
    delivered = np.array([hop.delivered_share for hop in candidates.forecasts])
    allowed = layout.on_routes(candidates.allowed & (delivered >= reliability))
    if not allowed.any():
        return Found(None, is_exact=True)

    # The grid covers only what is left of the target above each domain's fastest draw.
    fastest_ms = np.where(allowed, [hop.fastest_ms for hop in candidates.forecasts], np.inf)
    floors_ms = np.minimum.reduceat(fastest_ms, layout.domain_starts)
    slack_ms = target_ms * (1 + 1e-12) - floors_ms.sum()
    if slack_ms <= 0:
        return Found(None, is_exact=True)
    draws, steps = np.zeros((len(allowed), DRAWS), np.float32), np.zeros((len(allowed), STEPS))
    for block in np.flatnonzero(allowed).tolist():
        above_ms = candidates.forecasts[block].draws_ms - floors_ms[layout.domain_of[block]]
        draws[block] = np.minimum(above_ms * (STEPS / slack_ms), 2 * STEPS)
        steps[block] = np.bincount(draws[block].astype(np.intp), minlength=STEPS)[:STEPS]
    steps *= delivered[:, None] / DRAWS

    def chances(chains: Ints) -> Floats:
        sums = draws[chains[:, 0]]
        for blocks in chains.T[1:]:
            sums += draws[blocks]
        within = np.bitwise_count(np.packbits(sums <= STEPS * _SINGLE_PRECISION, axis=1)).sum(
            axis=1
        )
        found: Floats = delivered[chains].prod(axis=1) * within / DRAWS
        return found

    def accepts(chain: Chain) -> bool:
        holds = candidates.total(chain).chance_within(target_ms) >= reliability
        return holds and candidates.is_harmless(chain)

    noise = _STANDARD_ERRORS * math.sqrt(reliability * (1 - reliability) / DRAWS)
    model = Model(steps, noise, chances, _MOST_TRIED, accepts)
    found = cheapest_chain(layout, allowed, model, reliability)
    if found.is_exact or not candidates.has_met_harm:
        return found
    if not (allowed := candidates.harmless_within(allowed)).any():
        return Found(None, is_exact=True)
    again = cheapest_chain(layout, allowed, model, reliability)
    return again if again.chain else again._replace(chain=found.chain)
