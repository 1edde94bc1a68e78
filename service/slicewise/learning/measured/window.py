"""The samples that a block keeps: rows of time_s, load_mbps and latency_ms, bounded in number."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.histograms import Histogram
from slicewise.learning.measured.forecast import Forecast
from slicewise.learning.measured.memory import Memory
from slicewise.learning.measured.model import LEAST_MS, BlockModel
from slicewise.learning.measured.structure import Structure
from slicewise.learning.misfit import RECENT_REPORTS, diagnose_zeros, zeros_as_losses

LATEST_SAMPLES = 4096  # budget: 96 KB a block, and a fit of a few milliseconds
_OLDER_SAMPLES = 1024  # budget: 24 KB more
_BANDS_PER_DOUBLING = 8  # budget: bands of load are 9% wide
_OLDER_PER_LOAD_BAND = 24  # derived: so the older samples span five doublings of load
_SETTLED_PER_FRESH, _MOST_FRESH = 16, 64  # budget: one fit for each 6% of growth, or 64 samples
_SAMPLES_PER_SUMMARY = 512  # budget: 12 KB
_ROWS_PER_HISTOGRAM, _ROWS_FOR_A_BODY = (
    64,
    1024,
)  # budget: enough to show a shift, and a 98th percentile
_FEW_SAMPLES = 32  # budget: below this a fit is cheap, and each sample changes it


def _no_rows() -> Floats:
    return np.empty((0, 3))


class _Memo:
    """The fit of the settled samples, shared by all the states that have the same ones."""

    structure: Structure | None = None


@dataclass(frozen=True)
class Window:
    """`settled` is in time order, and `fresh` in order of arrival.

    Fitting is the costly part, so samples settle in batches, and the fit of the settled ones is
    used for as long as the fresh ones agree with it. Samples that are no longer among the latest
    wait in `leaving`, and then join the long memory. So does what is not sampled of a histogram.
    """

    settled: Floats = field(default_factory=_no_rows)
    fresh: Floats = field(default_factory=_no_rows)
    leaving: Floats = field(default_factory=_no_rows)
    memory: Memory = field(default_factory=Memory)
    samples_per_row: float = 1
    """Of the latest report."""
    memo: _Memo = field(default_factory=_Memo, compare=False)

    @property
    def size(self) -> int:
        return len(self.settled) + len(self.fresh)

    @cached_property
    def forecasts(self) -> dict[Hashable, Forecast]:
        """The few forecasts made from these samples lately."""
        return {}

    def with_samples(self, rows: Floats, max_load_mbps: float) -> "Window":
        if not len(rows):
            return self
        settled, fresh, memo = self.settled, np.concatenate([self.fresh, rows]), self.memo
        leaving, memory = self.leaving, self.memory
        while len(fresh) >= (count := min(len(settled) // _SETTLED_PER_FRESH + 1, _MOST_FRESH)):
            older, latest = (
                settled[:-LATEST_SAMPLES],
                _merged(settled[-LATEST_SAMPLES:], fresh[:count]),
            )
            left, settled, fresh, memo = latest[:-LATEST_SAMPLES], latest, fresh[count:], _Memo()
            if len(left):
                settled = np.concatenate([_thinned(_merged(older, left)), latest[-LATEST_SAMPLES:]])
                leaving = np.concatenate([leaving, left])
            if len(leaving) >= _SAMPLES_PER_SUMMARY:
                leaving, memory = (
                    _no_rows(),
                    memory.with_samples(_believable(leaving), max_load_mbps),
                )
        return Window(settled, fresh.copy(), leaving, memory, 1, memo)

    def with_histogram(
        self, histogram: Histogram, time_s: float, load_mbps: float, max_load_mbps: float
    ) -> "Window":
        latencies_ms, rest = histogram.sampled(
            max(_ROWS_PER_HISTOGRAM, _ROWS_FOR_A_BODY - self.size)
        )
        rows = np.column_stack(np.broadcast_arrays(time_s, load_mbps, latencies_ms))
        window = self.with_samples(rows, max_load_mbps)
        memory = window.memory.with_counts(
            time_s, load_mbps, rest.latencies_ms, rest.counts, max_load_mbps
        )
        return replace(window, memory=memory, samples_per_row=histogram.total / len(rows))

    @cached_property
    def misfit(self) -> str | None:
        return diagnose_zeros(np.concatenate([self.settled[-RECENT_REPORTS:, 2], self.fresh[:, 2]]))

    @cached_property
    def model(self) -> BlockModel | None:
        """None until a probe has been answered."""
        settled, fresh = _believable(self.settled), _believable(self.fresh)
        samples = _believable(_merged(self.settled, self.fresh))
        loads_mbps, lost = samples[:, 1], np.isinf(samples[:, 2])
        if lost.all():
            return None
        if self.memo.structure is None and np.isfinite(settled[:, 2]).sum() >= _FEW_SAMPLES:
            self.memo.structure = Structure.fit(*_answered(settled))
        structure, later = self.memo.structure, _answered(fresh)
        if structure is None or not structure.still_holds(*later):
            structure, later = Structure.fit(*_answered(samples)), _answered(samples[:0])
        return BlockModel(structure, *later, loads_mbps, lost, self.memory, self.samples_per_row)


def _believable(samples: Floats) -> Floats:
    if samples[:, 2].all():
        return samples
    return np.column_stack([samples[:, :2], zeros_as_losses(samples[:, 2])])


def _answered(samples: Floats) -> tuple[Floats, Floats]:
    answered = np.isfinite(samples[:, 2])
    return samples[:, 1][answered], np.maximum(samples[:, 2][answered], LEAST_MS)


def _merged(settled: Floats, rows: Floats) -> Floats:
    merged = np.concatenate([settled, rows])
    times_s = merged[max(len(settled) - 1, 0) :, 0]
    if (times_s[1:] >= times_s[:-1]).all():
        return merged
    return merged[np.argsort(merged[:, 0], kind="stable")]


def _thinned(older: Floats) -> Floats:
    """A few at each load, so that the curve is not forgotten."""
    bands = np.floor(_BANDS_PER_DOUBLING * np.log2(older[:, 1] + 1e-3)).astype(np.int16)
    order = np.argsort(bands, kind="stable")
    newer_in_band = bands[order].searchsorted(bands[order], "right") - np.arange(len(older)) - 1
    kept = np.sort(order[newer_in_band < _OLDER_PER_LOAD_BAND])[-_OLDER_SAMPLES:]
    return older.take(kept, axis=0)
