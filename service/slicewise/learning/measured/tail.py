"""Estimate a block's slowest 2% of residuals, and its losses, from its window and long memory.

To find the chance of exceeding a latency, the slower samples are counted over ever longer stretches
of the past. The first stretch is the window, and each further stretch adds one older summary. The
longest stretch gives the chance, unless a shorter, more recent stretch contradicts it:

- If the recent stretch is clearly worse, its own chance is used.
- If the recent stretch is clearly better, it sets a ceiling on the chance.

Spikes come in bursts, so a count is less sure than it looks, and the summaries' counts get a
margin. If spikes come in recurring episodes, a calm stretch sets a ceiling only once it has lasted
several times as long as the gap between episodes.
"""

from dataclasses import dataclass, field

import numpy as np

from slicewise.learning.arrays import Floats
from slicewise.learning.measured.memory import (
    BAND,
    CENTRE_MS,
    COUNT,
    HITS,
    LATENCY_MS,
    LOAD_MBPS,
    LOST,
    Memory,
)
from slicewise.learning.measured.shape import BODY_CHANCES, TAIL_SHARE, Shape
from slicewise.learning.measured.structure import Structure
from slicewise.learning.measured.sums import Atoms

BURST = 4.0  # judged: this many of the long memory's samples are worth one independent one
_CLEARLY = 2.0  # convention, in standard errors
_CEILING_ERRORS = 3.0  # convention: more, since forgetting a risk is the dearer mistake
_MARGIN = 1.0  # judged, in standard errors
_CHANGED = 1.5  # policy: if a summary's centre is off by this factor, the block has changed since
_EPISODE = 2.0  # policy: a summary with this many times the usual hits is part of an episode
_LOAD_TOLERANCE = 1.1  # derived: from the middle of a band to its top
_NEAREST_SHARE = 0.25  # policy: of the samples at higher loads, only the nearest share is used
_GRID = np.linspace(0, 1, 256)  # budget


@dataclass(frozen=True)
class Recalled:
    """The summaries that apply to a block as it is now, at one load, newest first."""

    rows: tuple[int, ...]
    scales: Floats = field(compare=False)
    """For every summary in the memory, the block's present centre divided by the summary's own.

    It is at least 1, since spikes need not shrink when the centre falls.
    """

    @classmethod
    def of(cls, memory: Memory, structure: Structure, load_mbps: float) -> "Recalled":
        """Choose the summaries from about this load or higher, when the block was as it is now.

        More load never lowers latency, so what was seen at a higher load is a safe guide to a lower
        one. Only the nearest bands of load that hold enough samples are used. A slow period that
        the block has come back from is included.
        """
        loads_mbps, centres_ms, counts = memory.summaries.T[[LOAD_MBPS, CENTRE_MS, COUNT]]
        scales = structure.levels[-1] * structure.curve.at(loads_mbps) / centres_ms
        is_alike = (scales < _CHANGED) & (scales > 1 / _CHANGED)
        is_a_slow_spell = (scales < 1) & (is_alike.cumsum() > 0)  # the block came back from it
        is_this_block = is_alike | is_a_slow_spell
        rows = np.flatnonzero(is_this_block & (_LOAD_TOLERANCE * loads_mbps >= load_mbps))
        if len(rows):
            by_load = rows[loads_mbps[rows].argsort()]
            totals = counts[by_load].cumsum()
            reaches = loads_mbps[by_load] >= min(load_mbps, loads_mbps[by_load[-1]])
            enough = by_load[(reaches & (totals >= _NEAREST_SHARE * totals[-1])).argmax()]
            rows = rows[memory.summaries[rows, BAND] <= memory.summaries[enough, BAND]]
        return cls(tuple(rows[::-1].tolist()), np.maximum(scales, 1))


NOTHING = Recalled((), np.empty(0))


def residuals_of(
    shape: Shape, loss_share: float, memory: Memory, recalled: Recalled, structure: Structure
) -> tuple[Atoms, float]:
    """Return the residuals' whole distribution, and how many samples it rests on.

    The body comes from `shape`. The tail and the losses also draw on the recalled summaries. Each
    of the shape's samples counts as one, even if they are correlated. It takes `BURST` of the
    summaries' samples to count as one.
    """
    if not (rows := list(recalled.rows)):
        return _with_body(shape, *shape.tail, loss_share), shape.count
    summaries, places = memory.summaries[rows], np.full(len(memory.summaries), -1)
    places[rows] = np.arange(len(summaries))
    bins, owners = (each[places[memory.owners] >= 0] for each in (memory.bins, memory.owners))
    levelled_ms = bins[:, LATENCY_MS] * recalled.scales[owners] / structure.levels[-1]
    remembered = structure.residuals(memory.summaries[owners, LOAD_MBPS], levelled_ms)

    # The steps widen with the distance from the body. Each residual is rounded up to the next.
    start, first_step = shape.body[-1], shape.tail_scale
    reach = max(shape.highest, remembered.max(initial=start)) - start
    grid = start + first_step * np.expm1(_GRID * np.log1p(reach / first_step)) * (1 + 1e-9) + 1e-12
    cells = places[owners] * len(grid) + grid.searchsorted(remembered).clip(max=len(grid) - 1)
    hits = np.bincount(cells, bins[:, HITS], len(summaries) * len(grid)).reshape(-1, len(grid))
    beyond = np.column_stack(
        [hits.sum(axis=1, keepdims=True) - hits.cumsum(axis=1), summaries[:, LOST]]
    )

    seen, unseen = shape.beyond(grid)
    shares = _pooled(
        np.append(seen, loss_share), np.append(unseen, 0), shape.count, beyond, summaries[:, COUNT]
    )
    falling = np.maximum.accumulate(shares[-2::-1])[::-1]
    evidence = shape.count + float(summaries[:, COUNT].sum()) / BURST
    return _with_body(shape, grid, falling, min(shares[-1], 1)), evidence


def _with_body(shape: Shape, values: Floats, beyond: Floats, loss_share: float) -> Atoms:
    """Join the body to a tail, given as rising values and the chance of exceeding each."""
    beyond = np.concatenate([[TAIL_SHARE], np.minimum(beyond[:-1], TAIL_SHARE), [0]])
    chances = np.concatenate([BODY_CHANCES, beyond[:-1] - beyond[1:]])
    kept = chances > 0
    return Atoms(np.concatenate([shape.body, values])[kept], chances[kept] * (1 - loss_share))


def _pooled(seen: Floats, unseen: Floats, count: int, older: Floats, counts: Floats) -> Floats:
    """Pool the window and the summaries into one chance for each column, by the module's rule.

    A column is a residual to exceed, or loss. `seen` and `unseen` (columns,) are shares of the
    window's `count` samples. `older` (summaries, columns) holds hits among the summaries' `counts`
    samples.
    """
    remembered = np.vstack([np.zeros(len(seen)), older.cumsum(axis=0)])
    hits, totals = seen * count + remembered, np.r_[count, count + counts.cumsum()][:, None]
    errors = np.sqrt(BURST * hits)
    clumps = _hits_per_episode(older, counts)
    doubts = _CEILING_ERRORS * np.sqrt(clumps * hits) + _CEILING_ERRORS**2 * clumps
    ceilings = (hits + doubts) / totals
    estimates = (hits + _MARGIN * np.sqrt(BURST * remembered) + unseen * count) / totals
    speaks = (hits - _CLEARLY * errors) / totals > hits[-1] / totals[-1]
    speaks[-1] = True
    shares: Floats = (np.minimum(estimates, np.minimum.accumulate(ceilings)) * speaks).max(axis=0)
    return shares


def _hits_per_episode(hits: Floats, counts: Floats) -> Floats:
    """Return, for each column, the mean number of hits in an episode of frequent hits.

    A single episode may be a past fault, so with fewer than two the result is the ordinary `BURST`.
    """
    usual = np.outer(counts, hits.sum(axis=0) / counts.sum())
    is_hot = hits - _CLEARLY * np.sqrt(BURST * hits) > _EPISODE * usual
    episodes = is_hot[0] + (is_hot[1:] & ~is_hot[:-1]).sum(axis=0)
    return np.where(episodes > 1, (hits * is_hot).sum(axis=0) / np.maximum(episodes, 1), BURST)
