"""Find the best chain for each of a batch of requests.

Small networks are searched exhaustively. In a large one, the best of a few starting chains is
improved by changing one block at a time. That may miss the best chain. For promises, cheapest.py
has a search that can prove its answer.
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.layout import Layout

Score: TypeAlias = Callable[[Ints], Floats]
"""A function from chains (requests or 1, chains, domains) to their scores (requests, chains)."""
Starts: TypeAlias = Callable[[], Floats]
"""A function that returns rankings (requests, starts, blocks), each of which gives one start.

The search starts from the chain whose blocks have the lowest sum in that ranking.
"""

EXHAUSTIVE_CHAINS = 700
_START_SHARES = np.geomspace(0.1, 1.5, 11)
_COST_TRADE_OFFS = np.array([0.0, *np.geomspace(0.02, 50, 14), 1e9])
_Number = TypeVar("_Number", bound=np.generic)


def combine(join: np.ufunc, values: NDArray[_Number], chains: Ints) -> NDArray[_Number]:
    """Reduce the values of each chain's blocks with `join`, such as `np.add`.

    `values` has the shape (requests, blocks, ...), and `chains` has (requests or 1, chains,
    domains). The result has the shape (requests, chains, ...).
    """
    rows = slice(None) if len(chains) == 1 else np.arange(len(values))[:, None]
    columns = chains[0].T if len(chains) == 1 else chains.transpose(2, 0, 1)
    total = values[rows, columns[0]]
    for blocks in columns[1:]:
        join(total, values[rows, blocks], out=total)
    return total


def is_small(layout: Layout) -> bool:
    """Say whether a network has few enough chains to be searched exhaustively."""
    return layout.chain_count <= EXHAUSTIVE_CHAINS


def best_chains(layout: Layout, allowed: Bools, score: Score, starts: Starts) -> Ints:
    """Return each request's best chain (requests, domains) among its allowed blocks.

    Each row of `allowed` (requests, blocks) must hold a connected chain. `starts` is called only
    for large networks.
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
    """Return each chain (requests, domains) with each block swapped into it in turn.

    The result has the shape (requests, blocks, domains). Where a swap would not connect, the chain
    is left as it was.
    """
    blocks = np.arange(len(layout.domain_of))
    swapped = np.repeat(chains[:, None], len(blocks), axis=1)
    swapped[:, blocks, layout.domain_of] = blocks
    if layout.links:
        return np.where(layout.connects(swapped)[..., None], swapped, chains[:, None])
    return swapped


def reward_starts(layout: Layout, means: Floats) -> Floats:
    """Return the rankings from which a search for the highest reward starts.

    `means` (requests, blocks) are in units of the deadline. The best chain is likely to be the
    fastest, or to spread a share of the deadline evenly over the domains.
    """
    levels = np.array([0.0, *_START_SHARES / len(layout.domain_sizes)])
    rankings: Floats = np.abs(means[:, None] - levels[:, None])
    return rankings


def promise_starts(layout: Layout, latencies: Floats) -> Floats:
    """Return the rankings from which a search for the cheapest promise starts.

    They range from the cheapest chain to the fastest by `latencies` (requests, blocks).
    """
    spread = np.ptp(latencies, axis=1)[:, None, None] + 1e-300
    costs = layout.costs / (np.ptp(layout.costs) or 1.0)
    rankings: Floats = costs + _COST_TRADE_OFFS[:, None] * (latencies[:, None] / spread)
    return rankings


def promise_score(layout: Layout, chains: Ints, p_meet: Floats, qualifies: Bools) -> Floats:
    """Score chains so that the cheapest that qualifies wins, with ties broken by `p_meet`.

    Chains that do not qualify score below all that do, in order of `p_meet`.
    """
    costs = layout.costs[chains].sum(axis=-1) / (layout.costs.max() or 1.0)
    scores: Floats = np.where(qualifies, 1e-10 * p_meet - costs, p_meet - 2 - chains.shape[-1])
    return scores
