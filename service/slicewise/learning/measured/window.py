"""The samples that a block keeps: rows of time_s, load_mbps and latency_ms, bounded in number."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.measured.forecast import Forecast
from slicewise.learning.measured.model import LEAST_MS, BlockModel
from slicewise.learning.measured.structure import Structure
from slicewise.learning.misfit import RECENT_REPORTS, diagnose_zeros, zeros_as_losses

LATEST_SAMPLES = 4096  # budget: 96 KB a block, and a fit of a few milliseconds
_OLDER_SAMPLES = 1024  # budget: 24 KB more
_BANDS_PER_DOUBLING = 8  # budget: bands of load are 9% wide
_OLDER_PER_LOAD_BAND = 24  # derived: so the older samples span five doublings of load
_SETTLED_PER_FRESH, _MOST_FRESH = 16, 64  # budget: one fit for each 6% of growth, or 64 samples
_FEW_SAMPLES = 32  # budget: below this a fit is cheap, and each sample changes it


class _Memo:
    """The fit of the settled samples, shared by all the states that have the same ones."""

    structure: Structure | None = None


@dataclass(frozen=True)
class Window:
    """`settled` is in time order, and `fresh` in order of arrival.

    Fitting is the costly part, so samples settle in batches, and the fit of the settled ones is
    used for as long as the fresh ones agree with it.
    """

    settled: Floats
    fresh: Floats
    memo: _Memo = field(default_factory=_Memo, compare=False)

    @property
    def size(self) -> int:
        return len(self.settled) + len(self.fresh)

    @cached_property
    def forecasts(self) -> dict[Hashable, Forecast]:
        """The few forecasts made from these samples lately."""
        return {}

    def with_samples(self, rows: Floats) -> "Window":
        settled, fresh, memo = self.settled, np.concatenate([self.fresh, rows]), self.memo
        while len(fresh) >= (count := min(len(settled) // _SETTLED_PER_FRESH + 1, _MOST_FRESH)):
            settled, fresh, memo = _thinned(_merged(settled, fresh[:count])), fresh[count:], _Memo()
        return Window(settled, fresh.copy(), memo)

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
        return BlockModel(structure, *later, loads_mbps, lost)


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


def _thinned(samples: Floats) -> Floats:
    """The latest samples, and a few older ones at each load, so that the curve is not forgotten."""
    if len(samples) <= LATEST_SAMPLES:
        return samples
    older = samples[:-LATEST_SAMPLES]
    bands = np.floor(_BANDS_PER_DOUBLING * np.log2(older[:, 1] + 1e-3)).astype(np.int16)
    order = np.argsort(bands, kind="stable")
    newer_in_band = bands[order].searchsorted(bands[order], "right") - np.arange(len(older)) - 1
    kept = np.sort(order[newer_in_band < _OLDER_PER_LOAD_BAND])[-_OLDER_SAMPLES:]
    return np.concatenate([older[kept], samples[-LATEST_SAMPLES:]])
