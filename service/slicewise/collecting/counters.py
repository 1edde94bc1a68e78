"""Turn a histogram's running totals into what came between one scrape and the next."""

import math
from bisect import bisect_left
from typing import NamedTuple

Buckets = dict[float, float]
"""The count in each bucket, by its upper edge. A count leaves out the buckets below it."""


class Scrape(NamedTuple):
    """One probe's running totals at one scrape. `sent` is None if nothing counts its pings."""

    buckets: Buckets
    sent: float | None
    is_native: bool = False

    @property
    def answered(self) -> float:
        return sum(self.buckets.values())

    @property
    def unanswered(self) -> float:
        return 0 if self.sent is None else max(self.sent - self.answered, 0)


class Increase(NamedTuple):
    """The answers and the losses between two scrapes."""

    buckets: Buckets
    lost: int


def of_cumulative(totals: Buckets) -> Buckets | None:
    """Turn a classic histogram's cumulative `le` counts into a count for each bucket.

    Return None if the `+Inf` bucket is missing.
    """
    edges = sorted(totals)
    if not edges or edges[-1] != math.inf:
        return None
    below = [0, *(totals[edge] for edge in edges)]
    return {edge: max(totals[edge] - before, 0) for edge, before in zip(edges, below, strict=False)}


class Counter:
    """A tracker of one probe's running totals, from scrape to scrape.

    A ping in flight looks lost, so a loss counts only once two scrapes in a row show it.
    """

    def __init__(self) -> None:
        self._last: Scrape | None = None
        self._lost_before = self._lost = 0.0  # losses before the first scrape, and since

    @property
    def has_begun(self) -> bool:
        return self._last is not None

    def advance(self, scrape: Scrape) -> Increase | None:
        """Take the next scrape, and return the increase since the last.

        Return None for the first scrape, and for one that cannot be compared with the last.
        """
        last, self._last = self._last, scrape
        if (
            last is None
            or (last.is_native != scrape.is_native and last.buckets)
            or (last.sent is None) != (scrape.sent is None)
        ):
            self._lost_before, self._lost = scrape.unanswered, 0
            return None
        has_restarted = scrape.answered < last.answered or (scrape.sent or 0) < (last.sent or 0)
        if any(scrape.buckets.get(edge, 0) < count for edge, count in last.buckets.items()):
            if scrape.is_native and not has_restarted:  # it has widened its buckets
                return Increase(
                    _widened(last.buckets, scrape.buckets), self._new_losses(last, scrape)
                )
            has_restarted = True
        if has_restarted:  # all but one of the pings that were still open then are taken as lost
            lost = max(last.unanswered - self._lost_before - self._lost - 1, 0)
            # smokeping_prober may count each ping as sent one interval early, all the time.
            self._lost_before, self._lost = min(self._lost_before, 1), 0
            return Increase(scrape.buckets, round(lost))
        added = {edge: count - last.buckets.get(edge, 0) for edge, count in scrape.buckets.items()}
        return Increase(added, self._new_losses(last, scrape))

    def _new_losses(self, last: Scrape, scrape: Scrape) -> int:
        self._lost_before = min(self._lost_before, scrape.unanswered)
        lost = max(min(last.unanswered, scrape.unanswered) - self._lost_before - self._lost, 0)
        self._lost += lost
        return round(lost)


def _widened(narrow: Buckets, wide: Buckets) -> Buckets:
    """Return each bucket's increase between two scrapes of a native histogram that was coarsened.

    `narrow` is the earlier scrape. `wide` is the later one, in which neighbouring buckets have been
    merged. The result has the buckets of `wide`.
    """
    edges, added = sorted(wide), dict(wide)
    for edge, count in narrow.items():
        added[edges[min(bisect_left(edges, edge * (1 - 1e-12)), len(edges) - 1)]] -= count
    return {edge: max(count, 0) for edge, count in added.items()}
