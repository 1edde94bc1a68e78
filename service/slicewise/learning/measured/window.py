"""The samples that a block keeps: rows of time_s, load_mbps and latency_ms, bounded in number."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slicewise.learning.arrays import Bools, Floats
from slicewise.learning.histograms import Histogram
from slicewise.learning.measured.memory import Memory
from slicewise.learning.measured.model import LEAST_MS, BlockModel
from slicewise.learning.measured.refitting import Progress, Tripwire
from slicewise.learning.measured.structure import Structure
from slicewise.learning.misfit import RECENT_REPORTS, diagnose_zeros, zeros_as_losses

LATEST_SAMPLES = 4096  # budget: 96 KB a block, and a fit of a few milliseconds
_OLDER_SAMPLES = 1024  # budget: 24 KB more
_BANDS_PER_DOUBLING = 8  # budget: bands of load are 9% wide
_OLDER_PER_LOAD_BAND = 24  # derived: so the older samples span five doublings of load
_SETTLED_PER_FRESH, _MOST_FRESH = 16, 64  # budget: one fit for each 6% of growth, or 64 samples
_SAMPLES_PER_SUMMARY = 512  # budget: 12 KB
# Budget: the first is enough to show a shift, and the second a 98th percentile.
_ROWS_PER_HISTOGRAM, _ROWS_FOR_A_BODY = 64, 1024
_FEW_SAMPLES = 32  # budget: below this a fit is cheap, and each sample changes it


def _no_rows() -> Floats:
    return np.empty((0, 3))


class _Settled:
    """A cache for the fit of the settled samples, shared by the windows that have the same ones."""

    tripwire: Tripwire | None = None


class _Fit(NamedTuple):
    """A cached model, and how far the test of the fresh samples has got."""

    model: BlockModel | None
    progress: Progress | None = None


@dataclass(frozen=True)
class Window:
    """A block's learned state: its recent samples, and a long memory of the older ones.

    Fitting is the costly part, so new samples wait in `fresh`, in order of arrival, and move in
    batches to `settled`, which is in time order. The model takes in fresh samples only when
    refitting.py says so.

    Samples that are no longer among the latest wait in `leaving`, and then join `memory`. A few of
    them from each band of load also stay in `settled`, so that the curve is not forgotten. The part
    of a histogram that is not sampled goes straight to `memory`.
    """

    settled: Floats = field(default_factory=_no_rows)
    fresh: Floats = field(default_factory=_no_rows)
    leaving: Floats = field(default_factory=_no_rows)
    memory: Memory = field(default_factory=Memory)
    samples_per_row: float = 1
    """The number of samples that each row of the latest report stands for."""
    # Work that was done for earlier windows. It saves time, and changes no result.
    memo: _Settled = field(default_factory=_Settled, compare=False)
    earlier_fit: _Fit | None = field(default=None, compare=False)

    @property
    def size(self) -> int:
        return len(self.settled) + len(self.fresh)

    def with_samples(self, rows: Floats, max_load_mbps: float) -> "Window":
        """Return the window with these rows of time, load and latency added."""
        if not len(rows):
            return self
        settled, fresh, memo = self.settled, np.concatenate([self.fresh, rows]), self.memo
        leaving, memory = self.leaving, self.memory
        while len(fresh) >= (count := min(len(settled) // _SETTLED_PER_FRESH + 1, _MOST_FRESH)):
            older, latest = (
                settled[:-LATEST_SAMPLES],
                _merged(settled[-LATEST_SAMPLES:], fresh[:count]),
            )
            left, settled, fresh, memo = latest[:-LATEST_SAMPLES], latest, fresh[count:], _Settled()
            if len(left):
                settled = np.concatenate([_thinned(_merged(older, left)), latest[-LATEST_SAMPLES:]])
                leaving = np.concatenate([leaving, left])
            if len(leaving) >= _SAMPLES_PER_SUMMARY:
                leaving, memory = (
                    _no_rows(),
                    memory.with_samples(_believable(leaving), max_load_mbps),
                )
        fit = vars(self).get("_fit", self.earlier_fit) if memo is self.memo else None
        return Window(settled, fresh.copy(), leaving, memory, 1, memo, fit)

    def with_histogram(
        self, histogram: Histogram, time_s: float, load_mbps: float, max_load_mbps: float
    ) -> "Window":
        """Return the window with some of a histogram's samples as rows, and the rest in memory."""
        latencies_ms, rest = histogram.sampled(
            max(_ROWS_PER_HISTOGRAM, _ROWS_FOR_A_BODY - self.size)
        )
        rows = np.column_stack(np.broadcast_arrays(time_s, load_mbps, latencies_ms))
        window = self.with_samples(rows, max_load_mbps)
        memory = window.memory.with_counts(
            time_s, load_mbps, rest.latencies_ms, rest.counts, max_load_mbps
        )
        samples_per_row = histogram.total / len(rows)
        return replace(window, memory=memory, samples_per_row=samples_per_row, earlier_fit=None)

    @property
    def losses(self) -> tuple[Floats, Bools]:
        """The time of every row in `leaving`, `settled` and `fresh`, and whether it was lost."""
        times_s, _, latencies_ms = np.concatenate([self.leaving, self.settled, self.fresh]).T
        return times_s, np.isinf(latencies_ms)

    def without(self, marked: Bools, memory: Memory) -> "Window":
        """Return the window with this memory, and without the marked rows.

        `marked` is in the order of `losses`.
        """
        parts, kept = (self.leaving, self.settled, self.fresh), ~marked
        masks = np.split(kept, np.cumsum([len(self.leaving), len(self.settled)]))
        leaving, settled, fresh = (rows[mask] for rows, mask in zip(parts, masks, strict=True))
        return Window(settled, fresh, leaving, memory, self.samples_per_row)

    @cached_property
    def misfit(self) -> str | None:
        return diagnose_zeros(np.concatenate([self.settled[-RECENT_REPORTS:, 2], self.fresh[:, 2]]))

    @cached_property
    def model(self) -> BlockModel | None:
        """The block's model, or None until a probe has been answered."""
        return self._fit.model

    @cached_property
    def _fit(self) -> _Fit:
        if (tripwire := self._tripwire()) is None or self.samples_per_row > 1:
            return _Fit(self._model_with(self.fresh))
        model, before = self.earlier_fit or (None, None)
        progress = tripwire.test(before or tripwire.start, self.fresh)
        if before is None or progress.needed > before.needed:
            model = self._model_with(self.fresh[: progress.needed])
        return _Fit(model, progress)

    def _tripwire(self) -> Tripwire | None:
        """Return the test for fresh samples, or None if too few have settled to test against.

        The settled samples are fitted for it only once.
        """
        if self.memo.tripwire is None:
            settled = _believable(self.settled)
            if np.isfinite(settled[:, 2]).sum() >= _FEW_SAMPLES:
                structure = Structure.fit(*_answered(settled))
                self.memo.tripwire = Tripwire(structure, settled[:, 2])
        return self.memo.tripwire

    def _model_with(self, fresh: Floats) -> BlockModel | None:
        samples = _believable(_merged(self.settled, fresh))
        loads_mbps, lost = samples[:, 1], np.isinf(samples[:, 2])
        if lost.all():
            return None
        structure = self.memo.tripwire.structure if self.memo.tripwire else None
        later = _answered(_believable(fresh))
        if structure is None or not structure.still_holds(*later):
            structure, later = Structure.fit(*_answered(samples)), _answered(samples[:0])
        return BlockModel(structure, *later, loads_mbps, lost, self.memory, self.samples_per_row)


def _believable(samples: Floats) -> Floats:
    """Return the samples with reports of 0 ms turned into losses, if they cannot be real."""
    if samples[:, 2].all():
        return samples
    return np.column_stack([samples[:, :2], zeros_as_losses(samples[:, 2])])


def _answered(samples: Floats) -> tuple[Floats, Floats]:
    """Return the loads and the latencies of the samples that were not lost."""
    answered = np.isfinite(samples[:, 2])
    return samples[:, 1][answered], np.maximum(samples[:, 2][answered], LEAST_MS)


def _merged(settled: Floats, rows: Floats) -> Floats:
    merged = np.concatenate([settled, rows])
    times_s = merged[max(len(settled) - 1, 0) :, 0]
    if (times_s[1:] >= times_s[:-1]).all():
        return merged
    return merged[np.argsort(merged[:, 0], kind="stable")]


def _thinned(older: Floats) -> Floats:
    """Keep the newest few samples in each band of load, so that the curve is not forgotten."""
    bands = np.floor(_BANDS_PER_DOUBLING * np.log2(older[:, 1] + 1e-3)).astype(np.int16)
    order = np.argsort(bands, kind="stable")
    newer_in_band = bands[order].searchsorted(bands[order], "right") - np.arange(len(older)) - 1
    kept = np.sort(order[newer_in_band < _OLDER_PER_LOAD_BAND])[-_OLDER_SAMPLES:]
    return older.take(kept, axis=0)
