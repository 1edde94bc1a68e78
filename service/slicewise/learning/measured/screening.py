"""Find the cheapest promise among some thousands of chains, by a table that many demands share.

Each chain is a head (its first domains) and a tail. With their latencies on one grid, a product of
two matrices gives every chain's chance at any target. That table is the screen. It is rounded in a
chain's favour, and can be too low only within about 1% of the chain's lowest target. The chains
that it does not rule out are tried by their own forecasts, cheapest first.
"""

import math
from functools import lru_cache, reduce

import numpy as np
from scipy import fft

from slicewise.learning.arrays import Floats, Ints
from slicewise.learning.caching import remembered
from slicewise.learning.layout import Layout
from slicewise.learning.learner import Chain
from slicewise.learning.measured.candidates import Candidates
from slicewise.learning.measured.forecast import Forecast
from slicewise.learning.measured.sums import NODES, step_for

_MOST_CHAINS, _MOST_HEADS = 10_000, 512  # budget: a table of 1 MB, made in about a millisecond
_SCREENS_KEPT, _TABLES_KEPT = 8, 4  # budget: targets within a factor of two share a table
_MOST_TRIED = 100  # budget: past that, bounding.py is quicker
_LEEWAY = 1.5  # judged, in steps: half for a node's width, and one for a chain's own finer grid
_ROUNDING = 1e-9


@lru_cache(maxsize=64)
def _cut(sizes: tuple[int, ...]) -> int | None:
    """Return the number of domains in a head, or None if the heads or tails would be too many.

    The cut makes their numbers as even as it can. In a tie, it makes fewer tails.
    """
    halves = [(max(math.prod(sizes[:n]), math.prod(sizes[n:])), -n) for n in range(1, len(sizes))]
    most, cut = min(halves, default=(math.inf, 0))
    return -cut if most <= _MOST_HEADS else None


def can_screen(layout: Layout) -> bool:
    return math.prod(layout.domain_sizes) <= _MOST_CHAINS and _cut(layout.domain_sizes) is not None


def screened_chances(layout: Layout, forecasts: tuple[Forecast, ...], target_ms: float) -> Floats:
    """Return an upper bound on the chance of each of `layout.all_chains`.

    The bound can be too low if the target is within about 1% of a chain's lowest target.
    """
    chances = _screen_of(forecasts, layout.domain_sizes).chances(target_ms) + _ROUNDING
    places = (layout.all_chains - layout.domain_starts).T
    return np.asarray(chances.reshape(layout.domain_sizes)[*places])


def cheapest_by_screen(candidates: Candidates, reliability: float) -> tuple[Chain | None, bool]:
    """Return the cheapest chain that holds, or None, and whether the search ran to its end."""
    layout, forecasts = candidates.layout, tuple(candidates.forecasts)
    chances = _screen_of(forecasts, layout.domain_sizes).chances(candidates.demand.latency_ms)
    chains, costs = _priced_chains(layout)
    places = np.flatnonzero(chances >= reliability - _ROUNDING)
    # Among chains of one cost, the safest comes first.
    ranks = costs[places] - 1e-10 * chances[places]
    if not candidates.allowed.all():
        ranks[~candidates.allowed[chains[places]].all(axis=1)] = np.inf
    for _ in range(_MOST_TRIED):
        if not len(places) or ranks[best := ranks.argmin()] == np.inf:
            return None, True
        if candidates.holds(chain := tuple(chains[places[best]].tolist()), reliability):
            return chain, True
        ranks[best] = np.inf
    return None, False


@remembered(1)
def _priced_chains(layout: Layout) -> tuple[Ints, Floats]:
    """List the chains in the screen's order, with relative costs: infinite if not connected."""
    chains = (
        np.indices(layout.domain_sizes).reshape(len(layout.domains), -1).T + layout.domain_starts
    )
    costs = layout.costs[chains].sum(axis=1) / (layout.costs.max() or 1)
    return chains, np.where(layout.connects(chains), costs, np.inf)


class _Screen:
    """The tables of heads and tails for one set of forecasts, which bound every chain's chance."""

    def __init__(self, forecasts: tuple[Forecast, ...], sizes: tuple[int, ...]) -> None:
        ends = np.cumsum(sizes).tolist()
        self._domains = [
            [hop.latency for hop in forecasts[end - size : end]]
            for size, end in zip(sizes, ends, strict=True)
        ]
        self._floors_ms = [min(each.floor_ms for each in sums) for sums in self._domains]
        self._cut = _cut(sizes)

    def chances(self, target_ms: float) -> Floats:
        """Return a bound on each chain's chance, in the order of `itertools.product`."""
        slack_ms = max(target_ms - sum(self._floors_ms), 0) + 1e-11 * target_ms
        heads, tails_within = self._tables(step_ms := step_for(slack_ms))
        count = int(slack_ms / step_ms + _LEEWAY) + 1
        return np.asarray(heads[:, :count] @ tails_within[-count:]).ravel()

    @remembered(_TABLES_KEPT)
    def _tables(self, step_ms: float) -> tuple[Floats, Floats]:
        grids = [self._grids(domain, step_ms) for domain in range(len(self._domains))]
        heads, tails = (
            reduce(_all_sums, part) for part in (grids[: self._cut], grids[self._cut :])
        )
        return heads, tails.cumsum(axis=1)[:, ::-1].T.copy()

    def _grids(self, domain: int, step_ms: float) -> Floats:
        """Return a domain's latencies on a grid (blocks, nodes) that starts at its lowest floor."""
        grids = np.zeros((len(self._domains[domain]), NODES))
        for row, each in zip(grids, self._domains[domain], strict=True):
            first = int(min((each.floor_ms - self._floors_ms[domain]) / step_ms, NODES))
            grid = each.on_grid(step_ms)[: NODES - first]
            row[first : first + len(grid)] = grid
        return grids


def _all_sums(firsts: Floats, seconds: Floats) -> Floats:
    """Convolve every row of `firsts` with every row of `seconds`."""
    products = fft.rfft(firsts, 2 * NODES)[:, None] * fft.rfft(seconds, 2 * NODES)
    return np.asarray(fft.irfft(products, overwrite_x=True)).reshape(-1, 2 * NODES)[:, :NODES]


_screen_of = lru_cache(maxsize=_SCREENS_KEPT)(_Screen)
