"""A block's long memory: summaries of what its window has no room for, by load and by time.

A summary has a count of samples, a count of losses, and a typical latency, which is its centre. It
keeps its slowest tenth of latencies in narrow bins, and the first bin also counts all the faster
samples. Old summaries are merged, so the newest are the finest, and the memory stays bounded.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Floats, Ints
from slicewise.limits import OUTAGE_LOSSES

BAND, TIME_S, LOAD_MBPS, CENTRE_MS, COUNT, LOST = range(6)  # the columns of `Memory.summaries`
OWNER, LATENCY_MS, HITS = range(3)  # the columns of `Memory.bins`

_MOST_SUMMARIES, _MOST_BINS = 40, 1800  # budget: 45 KB
_BINS_PER_DOUBLING = 16  # budget: a latency is rounded up by at most 4.4%
# Budget. The negligible load is a share of the largest load that a slice may ask for.
_BANDS_PER_DOUBLING, _NEGLIGIBLE_LOAD = 4, 1 / 8
_OUTER_SHARE = 0.1  # derived: as in `robust_mean`, so that a centre is comparable with the curve
_UNLIKE_MERGE = 1000  # policy: two that differ by 10% are merged as late as two 100 times as large


@dataclass(frozen=True)
class Memory:
    """A block's summaries of older samples, and their bins of latency."""

    summaries: Floats = field(default_factory=lambda: np.empty((0, 6)))
    """One row for each summary, oldest first."""
    bins: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """One row for each bin: its summary's row, its highest latency, and its count of samples."""

    def check(self) -> None:
        if self.summaries.shape[1:] != (6,) or self.bins.shape[1:] != (3,):
            raise ValueError("its long memory has the wrong shape")
        numbers = np.concatenate([self.summaries[:, TIME_S:].ravel(), self.bins.ravel()])
        is_sound = np.isfinite(self.summaries).all() and ((numbers >= 0) & (numbers < np.inf)).all()
        if not (
            is_sound
            and (self.bins[:, OWNER] < len(self.summaries)).all()
            and self.summaries[:, [CENTRE_MS, COUNT]].all()
        ):
            raise ValueError("its long memory is out of range")

    def with_samples(self, rows: Floats, max_load_mbps: float) -> "Memory":
        """Return the memory with a new summary for each band of load among these rows.

        Each row holds a time, a load and a latency.
        """
        memory, bands = self, _bands(rows[:, 1], max_load_mbps)
        for band in np.unique(bands):
            times_s, loads_mbps, latencies_ms = rows[bands == band].T
            when_and_load = float(times_s.max()), float(loads_mbps.mean())
            memory = memory.with_counts(
                *when_and_load, np.sort(latencies_ms), np.ones(len(times_s)), max_load_mbps
            )
        return memory

    def with_counts(
        self,
        time_s: float,
        load_mbps: float,
        latencies_ms: Floats,
        counts: Floats,
        max_load_mbps: float,
    ) -> "Memory":
        """Return the memory with a new summary, of latencies that were each seen `counts` times.

        The latencies must be in rising order. A loss has infinite latency.
        """
        if not (count := counts.sum()):
            return self
        answered = np.isfinite(latencies_ms) & (counts > 0)
        latencies_ms, counts = np.maximum(latencies_ms[answered], 1e-9), counts[answered]
        centre_ms, bins = math.nan, np.empty((0, 3))
        place = int(self.summaries[:, TIME_S].searchsorted(time_s, "right"))
        if len(counts):
            shares = counts.cumsum() / counts.sum()
            low, high = shares.searchsorted([_OUTER_SHARE, 1 - _OUTER_SHARE])
            centre_ms = np.average(latencies_ms.clip(*latencies_ms[[low, high]]), weights=counts)
            bins = np.column_stack([np.full(len(counts), place), latencies_ms, counts])[high:]
            bins[0, HITS] += counts[:high].sum()
        elif len(self.summaries):  # an outage belongs to the block as it was just before
            centre_ms = self.summaries[max(place - 1, 0), CENTRE_MS]
        else:
            return self
        band = _bands(np.array(load_mbps), max_load_mbps)
        summary = [band, time_s, load_mbps, centre_ms, count, count - counts.sum()]
        others = self.bins.copy()
        others[:, OWNER] += others[:, OWNER] >= place
        memory = Memory(
            np.insert(self.summaries, place, summary, axis=0),
            np.concatenate([others, _binned(bins)]),
        )
        while len(memory.summaries) > _MOST_SUMMARIES or len(memory.bins) > _MOST_BINS:
            memory = memory._smaller()
        return memory

    def without_losses(self, count: int, since_s: float, until_s: float) -> "Memory":
        """Return the memory with up to `count` losses removed from one summary.

        That summary is the newest one dated from `since_s` to `until_s`.
        """
        summaries = self.summaries.copy()
        times_s = summaries[:, TIME_S]
        for row in np.flatnonzero((times_s >= since_s) & (times_s <= until_s))[-1:]:
            removed = min(count, summaries[row, LOST], summaries[row, COUNT] - 1)
            summaries[row, [COUNT, LOST]] -= removed
        return Memory(summaries, self.bins)

    def with_usual_losses(self) -> "Memory":
        """Return the memory with any unusually lossy summary reset to the median share of loss."""
        summaries = self.summaries.copy()
        if len(summaries):
            shares = summaries[:, LOST] / summaries[:, COUNT]
            usual = np.quantile(shares, 0.5, method="lower") * summaries[:, COUNT]
            is_unusual = summaries[:, LOST] >= 2 * usual + OUTAGE_LOSSES
            summaries[is_unusual, LOST] = usual[is_unusual]
        return Memory(summaries, self.bins)

    def _smaller(self) -> "Memory":
        """Return the memory with one summary fewer.

        It merges the two neighbours in a band of load that are the most alike and the smallest for
        their age. If no band has two summaries, it drops the oldest.
        """
        summaries, bins = self.summaries.copy(), self.bins.copy()
        order = np.argsort(summaries[:, BAND], kind="stable")
        older, newer = summaries[order[:-1]], summaries[order[1:]]
        later = summaries[::-1, COUNT].cumsum()[::-1]
        unlike = np.abs(np.log(older[:, CENTRE_MS] / newer[:, CENTRE_MS]))
        unlike += np.abs(older[:, LOST] / older[:, COUNT] - newer[:, LOST] / newer[:, COUNT])
        costs = (
            (older[:, COUNT] + newer[:, COUNT]) / later[order[1:]] * (1 + _UNLIKE_MERGE * unlike)
        )
        costs[older[:, BAND] != newer[:, BAND]] = np.inf
        gone = 0
        if len(costs) and costs.min() < np.inf:
            gone, kept = order[costs.argmin() :][:2]
            pair = summaries[[gone, kept]]
            summaries[kept, [LOAD_MBPS, CENTRE_MS]] = np.average(
                pair[:, [LOAD_MBPS, CENTRE_MS]], axis=0, weights=pair[:, COUNT]
            )
            summaries[kept, [COUNT, LOST]] = pair[:, [COUNT, LOST]].sum(axis=0)
            is_merged = (bins[:, OWNER] == gone) | (bins[:, OWNER] == kept)
            bins[is_merged, OWNER] = kept
            bins = np.concatenate([bins[~is_merged], _binned(bins[is_merged])])
        bins = bins[bins[:, OWNER] != gone]
        bins[:, OWNER] -= bins[:, OWNER] > gone
        return Memory(np.delete(summaries, gone, axis=0), bins)

    @cached_property
    def owners(self) -> Ints:
        return self.bins[:, OWNER].astype(np.intp)


def _bands(loads_mbps: Floats, max_load_mbps: float) -> Floats:
    shares = loads_mbps / max_load_mbps + _NEGLIGIBLE_LOAD
    return np.asarray(np.floor(_BANDS_PER_DOUBLING * np.log2(shares)))


def _binned(bins: Floats) -> Floats:
    """Merge a summary's latencies into logarithmic bins."""
    if not len(bins):
        return bins
    bins = bins[bins[:, LATENCY_MS].argsort()]
    numbers = np.ceil(_BINS_PER_DOUBLING * np.log2(bins[:, LATENCY_MS]))
    lasts = np.flatnonzero(np.diff(numbers, append=np.inf))
    merged = bins.take(lasts, axis=0)
    merged[:, HITS] = np.diff(bins[:, HITS].cumsum()[lasts], prepend=0)
    return merged
