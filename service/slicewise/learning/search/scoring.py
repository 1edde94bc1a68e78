"""Find the best chain for each of a batch of requests.

Small networks are searched exhaustively. Large ones get a few well-placed starts, and the best
of those are improved by changing one block at a time. That is not exact; cheapest.py is.
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.layout import Layout

Score: TypeAlias = Callable[[Ints], Floats]
"""Maps chains (requests or 1, chains, domains) to their scores (requests, chains)."""
Starts: TypeAlias = Callable[[], Floats]

EXHAUSTIVE_CHAINS = 700
_START_SHARES = np.geomspace(0.1, 1.5, 11)
_COST_TRADE_OFFS = np.array([0.0, *np.geomspace(0.02, 50, 14), 1e9])
_Number = TypeVar("_Number", bound=np.generic)


def combine(join: np.ufunc, values: NDArray[_Number], chains: Ints) -> NDArray[_Number]:
    """Join values (requests, blocks, ...) along each chain, giving (requests, chains, ...)."""
    rows = slice(None) if len(chains) == 1 else np.arange(len(values))[:, None]
    columns = chains[0].T if len(chains) == 1 else chains.transpose(2, 0, 1)
    total = values[rows, columns[0]]
    for blocks in columns[1:]:
        join(total, values[rows, blocks], out=total)
    return total


def is_small(layout: Layout) -> bool:
    return layout.chain_count <= EXHAUSTIVE_CHAINS


def best_chains(layout: Layout, allowed: Bools, score: Score, starts: Starts) -> Ints:
    """The best chain (requests, domains) among the allowed blocks (requests, blocks).

    They must hold a connected chain. `starts` is called for large networks only: each of its
    rankings (requests, starts, blocks) names the chain with the lowest sum.
    """
    unrestricted = allowed.all()

    def top(chains: Ints) -> tuple[Ints, Floats]:
        scores = score(chains)
        if not unrestricted:
            scores = np.where(combine(np.logical_and, allowed, chains), scores, -np.inf)
        rows, winners = np.arange(len(scores)), scores.argmax(axis=1)
        return chains[rows if len(chains) > 1 else 0, winners], scores[rows, winners]

    if is_small(layout):
        return top(layout.all_chains[None])[0]

    best, best_score = top(layout.lowest_chains(np.where(allowed[:, None], starts(), np.inf)))
    for _ in range(2 * len(layout.domain_sizes)):
        best, next_score = top(neighbours(layout, best))
        if (next_score <= best_score).all():
            break
        best_score = next_score
    return best


def neighbours(layout: Layout, chains: Ints) -> Ints:
    """Each of chains (requests, domains) with each block swapped in (requests, blocks, domains).

    Where a swap would not connect, the chain stands in for it.
    """
    blocks = np.arange(len(layout.domain_of))
    swapped = np.repeat(chains[:, None], len(blocks), axis=1)
    swapped[:, blocks, layout.domain_of] = blocks
    if layout.links:
        return np.where(layout.connects(swapped)[..., None], swapped, chains[:, None])
    return swapped


def reward_starts(layout: Layout, means: Floats) -> Floats:
    """Starts for the highest reward, from means (requests, blocks) in units of the deadline.

    The best chains are the fastest one, or spread a share of the deadline evenly over domains.
    """
    levels = np.array([0.0, *_START_SHARES / len(layout.domain_sizes)])
    rankings: Floats = np.abs(means[:, None] - levels[:, None])
    return rankings


def promise_starts(layout: Layout, latencies: Floats) -> Floats:
    """Starts for the cheapest promise, from cheapest to fastest by latencies (requests, blocks)."""
    spread = np.ptp(latencies, axis=1)[:, None, None] + 1e-300
    costs = layout.costs / (np.ptp(layout.costs) or 1.0)
    rankings: Floats = costs + _COST_TRADE_OFFS[:, None] * (latencies[:, None] / spread)
    return rankings


def promise_score(layout: Layout, chains: Ints, p_meet: Floats, qualifies: Bools) -> Floats:
    """Score chains: those that qualify by cost and then p_meet, and below them the rest."""
    costs = layout.costs[chains].sum(axis=-1) / (layout.costs.max() or 1.0)
    scores: Floats = np.where(qualifies, 1e-10 * p_meet - costs, p_meet - 2 - chains.shape[-1])
    return scores
