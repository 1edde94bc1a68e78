"""Find the cheapest chain that can be promised, or say why there is none."""

import math

import numpy as np

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.learner import (
    Chain,
    Choice,
    NoPromise,
    Probes,
    rounded_reliability,
)
from slicewise.learning.measured.bounding import cheapest_by_bounds
from slicewise.learning.measured.candidates import Candidates
from slicewise.learning.measured.screening import can_screen, cheapest_by_screen
from slicewise.learning.measured.tail import BURST
from slicewise.learning.measured.window import LATEST_SAMPLES
from slicewise.learning.search import (
    best_chains,
    is_small,
    promise_score,
    promise_starts,
)

_EVIDENCE_TO_SPARE = 2  # judged: so that the unknown takes only half of a block's share of misses
_PROBES_AT_A_NEW_LOAD = 50  # judged: enough to place a knot there


def promise(candidates: Candidates, reliability: float) -> Choice | NoPromise:
    reliability = rounded_reliability(reliability)
    chain, is_exact = None, is_small(candidates.layout)
    if not is_exact and can_screen(candidates.layout):
        chain, is_exact = cheapest_by_screen(candidates, reliability)
    if not is_exact:
        chain, is_exact = cheapest_by_bounds(candidates, reliability)
    answer = candidates.choice(chain) if chain else _by_scores(candidates, reliability)
    return answer if is_exact else answer._replace(is_exact=False)


def _by_scores(candidates: Candidates, reliability: float) -> Choice | NoPromise:
    layout, target_ms = candidates.layout, candidates.demand.latency_ms
    own_ms = _rough_ms(candidates, reliability)

    def first_that_will_do(chains: Ints, p_meet: Floats) -> int | None:
        """Works up from the cheapest, fastest first, and notes the chances on its way."""
        order = np.lexsort([own_ms[chains].sum(axis=1), layout.costs[chains].sum(axis=1)])
        for row in order[candidates.allowed[chains[order]].all(axis=1)].tolist():
            chain = tuple(chains[row].tolist())
            p_meet[row] = chance = candidates.total(chain).chance_within(target_ms)
            if chance >= reliability and candidates.is_harmless(chain):
                return int(row)
        return None

    def score(batch: Ints) -> Floats:
        p_meet = np.zeros(batch.shape[1])
        qualifies = np.arange(len(p_meet)) == first_that_will_do(batch[0], p_meet)
        return promise_score(layout, batch, p_meet[None], qualifies[None])

    def chances(batch: Ints) -> Floats:
        chains = map(tuple, batch[0].tolist())
        return np.array([[candidates.total(chain).chance_within(target_ms) for chain in chains]])

    def starts() -> Floats:
        return promise_starts(layout, own_ms[None])

    if not is_small(layout):
        [found] = best_chains(layout, candidates.allowed[None], score, starts).tolist()
    else:
        chains = layout.all_chains
        row = first_that_will_do(chains, p_meet := np.full(len(chains), -1.0))
        found = chains[p_meet.argmax() if row is None else row].tolist()
    best = candidates.choice(tuple(found))
    if best.p_meet >= reliability and candidates.is_harmless(best.chain):
        return best
    if candidates.demand.at_best:
        safest = candidates.best_harmless(chances, starts, candidates.allowed)
        return candidates.choice(safest) if safest else NoPromise(0, None, protects_promises=True)
    return _refusal(candidates, best.p_meet, reliability)


def _rough_ms(candidates: Candidates, reliability: float) -> Floats:
    """To rank blocks by. One that can back no promise comes after all that can."""
    high_ms = np.array([hop.high_ms for hop in candidates.forecasts])
    can = [
        min(hop.delivered_share, 1 - 1 / (hop.parts.evidence + 1)) > reliability
        for hop in candidates.forecasts
    ]
    return np.where(can, high_ms, 2 * high_ms.max() + 1)


def _refusal(candidates: Candidates, best_p_meet: float, reliability: float) -> NoPromise:
    def lowest_ms(chain: Chain) -> float:
        return candidates.total(chain).lowest_target_ms(reliability)

    def score(batch: Ints) -> Floats:
        return -np.array([[lowest_ms(tuple(chain)) for chain in batch[0].tolist()]])

    def starts() -> Floats:
        doubts = [1 - hop.delivered_share + hop.unknown_share for hop in candidates.forecasts]
        return np.array([[_rough_ms(candidates, reliability), doubts]])

    fastest = candidates.best_harmless(score, starts, candidates.allowed)
    target_ms = lowest_ms(fastest) if fastest else math.inf
    blocked = best_p_meet >= reliability or fastest is None
    lowest = max(target_ms, 1e-9) if target_ms < math.inf else None
    return NoPromise(best_p_meet, lowest, _probes(candidates, reliability), blocked)


def _probes(candidates: Candidates, reliability: float) -> tuple[Probes, ...]:
    """A block lacks evidence if what is unknown of it uses up its domain's share of the misses."""
    network, share = candidates.network, (1 - reliability) / len(candidates.layout.domains)
    wanted = _EVIDENCE_TO_SPARE / share

    def count_needed(evidence: float) -> int:
        """Beyond the window, it takes several samples to add one to the evidence."""
        beyond = max(wanted - max(evidence, LATEST_SAMPLES), 0)
        return max(math.ceil(wanted - evidence + (BURST - 1) * beyond), _PROBES_AT_A_NEW_LOAD)

    return tuple(
        Probes(
            block,
            network.reserved_mbps.item(block) + candidates.demand.load_mbps,
            count_needed(hop.parts.evidence),
        )
        for block, hop in enumerate(candidates.forecasts)
        if candidates.allowed[block]
        and hop.unknown_share >= share
        and not candidates.is_dead(block)
    )
