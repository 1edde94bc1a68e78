"""Find the cheapest chain that can be promised, or say why there is none."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.layout import Layout
from slicewise.learning.learner import (
    Chain,
    Choice,
    NoPromise,
    Probes,
)
from slicewise.learning.measured.bounding import cheapest_by_bounds
from slicewise.learning.measured.candidates import Candidates
from slicewise.learning.measured.forecast import Forecast
from slicewise.learning.measured.screening import can_screen, cheapest_by_screen
from slicewise.learning.measured.tail import BURST
from slicewise.learning.measured.window import LATEST_SAMPLES
from slicewise.learning.search.scoring import (
    is_small,
    promise_score,
    promise_starts,
)

_EVIDENCE_TO_SPARE = 2  # judged: so that the unknown takes only half of a block's share of misses
_TIE_BREAK = 1e-9
_ORDERS_KEPT = 8  # budget: each holds on to a network's forecasts
_PROBES_AT_A_NEW_LOAD = 50  # judged: enough to place a knot there


def promise(candidates: Candidates, reliability: float) -> Choice | NoPromise:
    """Return the cheapest chain whose chance reaches the reliability, or say why none does.

    If none does, a demand with `settles_for_the_safest` gets the safest chain and is not refused.
    """
    chain, is_exact = None, is_small(candidates.layout)
    if not is_exact and can_screen(candidates.layout):
        chain, is_exact = cheapest_by_screen(candidates, reliability)
    if not is_exact:
        chain, is_exact = cheapest_by_bounds(candidates, reliability)
    answer = candidates.choice(chain) if chain else _by_scores(candidates, reliability)
    return answer if is_exact else answer._replace(is_exact=False)


def _by_scores(candidates: Candidates, reliability: float) -> Choice | NoPromise:
    """Answer a demand by the search of ../search/scoring.py, or refuse it if no chain holds."""
    layout, target_ms = candidates.layout, candidates.demand.latency_ms
    forecasts, allowed = tuple(candidates.forecasts), candidates.allowed.tolist()

    def first_that_will_do(chains: Iterable[Chain], p_meet: dict[Chain, float]) -> Chain | None:
        """Return the first chain that holds, and note in `p_meet` the chances that were tried."""
        for chain in chains:
            if all(allowed[block] for block in chain):
                p_meet[chain] = candidates.total(chain).chance_within(target_ms)
                if p_meet[chain] >= reliability:
                    return chain
        return None

    def score(batch: Ints) -> Floats:
        tried: dict[Chain, float] = {}
        first = first_that_will_do(_in_order(batch[0], layout, forecasts, reliability), tried)
        chains = list(map(tuple, batch[0].tolist()))
        p_meet, qualifies = [tried.get(c, 0.0) for c in chains], [c == first for c in chains]
        return promise_score(layout, batch, np.array([p_meet]), np.array([qualifies]))

    def chances(batch: Ints) -> Floats:
        """Score chains by their chances. Among those with no chance, the fastest wins."""
        chains = map(tuple, batch[0].tolist())
        found = [candidates.total(chain).chance_within(target_ms) for chain in chains]
        rough_ms = _rough_ms(forecasts, 0)[batch].sum(axis=-1)
        return np.asarray(found + _TIE_BREAK * target_ms / (target_ms + rough_ms))

    def starts() -> Floats:
        return promise_starts(layout, _rough_ms(forecasts, reliability)[None])

    if is_small(layout):
        tried: dict[Chain, float] = {}
        found = first_that_will_do(_all_in_order(layout, forecasts, reliability), tried)
        best = candidates.choice(found or max(sorted(tried), key=tried.__getitem__))
    else:
        best = candidates.choice(candidates.best(score, starts, candidates.allowed))
    if best.p_meet >= reliability:
        return best
    if candidates.demand.settles_for_the_safest:
        return candidates.choice(candidates.best(chances, starts, candidates.allowed))
    return _refusal(candidates, best.p_meet, reliability)


def _in_order(
    chains: Ints, layout: Layout, forecasts: Sequence[Forecast], reliability: float
) -> list[Chain]:
    """Sort chains by their cost, and then by a rough 98th percentile of their latency."""
    totals_ms = _rough_ms(forecasts, reliability)[chains].sum(axis=1)
    order = np.lexsort([totals_ms, layout.costs[chains].sum(axis=1)])
    return list(map(tuple, chains[order].tolist()))


@lru_cache(maxsize=_ORDERS_KEPT)
def _all_in_order(
    layout: Layout, forecasts: tuple[Forecast, ...], reliability: float
) -> list[Chain]:
    return _in_order(layout.all_chains, layout, forecasts, reliability)


def _rough_ms(forecasts: Sequence[Forecast], reliability: float) -> Floats:
    """Return a latency to rank blocks by. A block that cannot reach the reliability ranks last."""
    high_ms = np.array([hop.high_ms for hop in forecasts])
    can = [
        min(hop.delivered_share, 1 - 1 / (hop.parts.evidence + 1)) > reliability
        for hop in forecasts
    ]
    return np.where(can, high_ms, 2 * high_ms.max() + 1)


def _refusal(candidates: Candidates, best_p_meet: float, reliability: float) -> NoPromise:
    """Build a refusal, with the lowest target that could be promised and the probes to send."""

    def lowest_ms(chain: Chain) -> float:
        return candidates.total(chain).lowest_target_ms(reliability)

    def score(batch: Ints) -> Floats:
        return -np.array([[lowest_ms(tuple(chain)) for chain in batch[0].tolist()]])

    def starts() -> Floats:
        doubts = [1 - hop.delivered_share + hop.guessed_share for hop in candidates.forecasts]
        return np.array([[_rough_ms(candidates.forecasts, reliability), doubts]])

    target_ms = lowest_ms(fastest := candidates.best(score, starts, candidates.allowed))
    lowest = max(target_ms, 1e-9) if target_ms < math.inf else None
    return NoPromise(best_p_meet, lowest, _probes(candidates, reliability), fastest)


def _probes(candidates: Candidates, reliability: float) -> tuple[Probes, ...]:
    """Return the probes that each allowed block needs, if it lacks evidence.

    The allowed misses are divided evenly among the domains. A block lacks evidence if its
    `guessed_share` alone uses up its domain's part. A block that has been probed enough and has
    never answered is left out.
    """
    network, share = candidates.network, (1 - reliability) / len(candidates.layout.domains)
    wanted = _EVIDENCE_TO_SPARE / share

    def count_needed(evidence: float) -> int:
        """Return how many more probes a block needs. Past the window, several count as one."""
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
        and hop.guessed_share >= share
        and not candidates.is_dead(block)
    )
