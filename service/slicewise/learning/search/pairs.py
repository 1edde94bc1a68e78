"""Find the cheapest pair of chains that reaches a reliability, among all the pairs of a list.

The cheapest pair is often not the cheapest chain with a partner added: two mediocre chains may do,
and the best chain may clash with every partner. So this is a best-first search over all pairs.

1. Sort the chains by a bound on their misses. Each chain heads a row, with the later chains as its
   partners. The cheapest chain that is safe enough to be a partner bounds the row's cost.
2. Take the rows with the lowest bounds, and find each one's cheapest partner that does not clash.
3. Try the cheapest of those by the true forecasts. If it falls short, go back to step 2.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slicewise.learning.arrays import Bools, Floats, Ints
from slicewise.learning.promises.pairs import missed_by_both, most_for_a_partner

_ROWS_AT_ONCE = 16
_MOST_FORECASTS = 600  # budget: then the search takes the safest pair, and is not exact
_SAFEST_TRIED = 8
_FALLS_SHORT = 2  # added to a pair's share of misses, so that it ranks after every cost
_TIE_BREAK = 1e-11
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Chains:
    """The chains that a pair may be made from."""

    blocks: Ints
    """Each chain's blocks (chains, domains)."""
    costs: Floats
    """Each chain's cost, leaving out the blocks that all the chains share."""
    bounds: Floats
    """An upper bound on each chain's chance."""
    clashes: Bools
    """A matrix (blocks, blocks) of the blocks that may not be on opposite chains of a pair."""
    chance_of: Callable[[int], float]
    """A function that returns a chain's chance, given its number."""
    chance_of_pair: Callable[[int, int, float, float], float]
    """A function that returns a pair's chance, given its chains' numbers and then their chances."""


class Pair(NamedTuple):
    """The numbers of two chains, and their chance together."""

    first: int
    second: int
    chance: float


class PairSearch:
    """An iterable of the pairs whose chance reaches `needed`, cheapest first.

    The pairs from `safest` follow them, and those may fall short. If `keeps` is a chain's number,
    every pair includes that chain. `is_exact` turns False if the search gives up on the cheapest
    pairs because it has made too many forecasts.
    """

    def __init__(self, chains: Chains, needed: float, keeps: int | None = None) -> None:
        self._chains, self._needed, self._keeps = chains, needed, keeps
        missed = 1 - np.minimum(chains.bounds, 1)
        self._order = np.argsort(np.where(np.arange(len(missed)) == keeps, -1, missed))
        self._missed, self._blocks = missed[self._order], chains.blocks[self._order]
        self._costs = chains.costs[self._order] / (2 * chains.costs.max() or 1)
        self._chances: dict[int, float] = {}
        self._tried: defaultdict[int, list[int]] = defaultdict(list)
        self._short: list[Pair] = []
        self.is_exact = True

    def __iter__(self) -> Iterator[Pair]:
        for pair in self._best_first(1 - self._needed + _ROUNDING):
            if pair.chance >= self._needed:
                yield pair
            else:
                self._short.append(pair)
        yield from self.safest()

    def safest(self) -> list[Pair]:
        """Return fallback pairs that have not been yielded, the safest first.

        They are the pairs that were tried and fell short, and a few of the safest untried pairs.
        """
        tried = zip(range(_SAFEST_TRIED), self._best_first(None), strict=False)
        self._short += [pair for _, pair in tried]
        return sorted(self._short, key=lambda pair: -pair.chance)

    def _best_first(self, allowed: float | None) -> Iterator[Pair]:
        """Yield the pairs that may miss at most the `allowed` share, cheapest first.

        If `allowed` is None, yield all pairs, safest first.
        """
        ranks, partners = self._row_bounds(allowed), np.full(len(self._missed), -1)
        while ranks[row := int(ranks.argmin())] < (_FALLS_SHORT if allowed else np.inf):
            if allowed and len(self._chances) + len(self._short) > _MOST_FORECASTS:
                self.is_exact = False
                return
            if (partner := partners.item(row)) >= 0:
                chances = self._chance_of(row), self._chance_of(partner)
                if not allowed or missed_by_both(1 - chances[0], 1 - chances[1]) <= allowed:
                    self._tried[row].append(partner)
                    numbers = self._order.item(row), self._order.item(partner)
                    yield Pair(*numbers, self._chains.chance_of_pair(*numbers, *chances))
            rows = np.argsort(ranks, kind="stable")[:_ROWS_AT_ONCE]
            rows = rows[ranks[rows] < np.inf]
            ranks[rows], partners[rows] = self._best_partners(rows, allowed)

    def _chance_of(self, place: int) -> float:
        if place not in self._chances:
            self._chances[place] = self._chains.chance_of(self._order.item(place))
            self._missed[place] = 1 - self._chances[place]
        return self._chances[place]

    def _row_bounds(self, allowed: float | None) -> Floats:
        """Return the lowest rank that a pair in each row could have.

        A lower rank is better. A pair that misses at most the `allowed` share is ranked by its
        cost. Every other pair comes after those, and is ranked by its share of misses.
        """
        missed, count = self._missed, len(self._missed)
        if self._keeps is not None:
            return np.append(0, np.full(count - 1, np.inf))
        safest_later = np.minimum.accumulate(np.append(missed, 1)[::-1])[-2::-1]
        bounds = _FALLS_SHORT + missed_by_both(missed, safest_later)
        if not allowed:
            return bounds
        ends = missed.searchsorted(most_for_a_partner(missed, allowed), "right")
        cheapest = np.minimum.accumulate(self._costs)[ends - 1]
        return np.where(ends > np.arange(count) + 1, self._costs + cheapest, bounds)

    def _best_partners(self, rows: Ints, allowed: float | None) -> tuple[Floats, Ints]:
        """Return the rank of each row's best pair that is still to be tried, and its partner."""
        missed = missed_by_both(self._missed[rows, None], self._missed)
        costs = self._costs[rows, None] + self._costs
        ranks = _FALLS_SHORT + missed + _TIE_BREAK * costs
        if allowed:
            ranks = np.where(missed <= allowed, costs + _TIE_BREAK * missed, ranks)
        clashing = self._chains.clashes[self._blocks[rows]].any(axis=1)
        is_barred = np.arange(len(self._missed)) <= rows[:, None]
        for blocks in self._blocks.T:
            is_barred |= clashing.take(blocks, axis=1)
        for barred, row in zip(is_barred, rows.tolist(), strict=True):
            if row in self._tried:
                barred[self._tried[row]] = True
        ranks[is_barred] = np.inf
        return ranks.min(axis=1), ranks.argmin(axis=1)
