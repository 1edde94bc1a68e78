"""The load that a block or a tenant carries over time, as a step function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slicewise.learning.arrays import Ints

FOREVER_MS = 2**52

_MOST_RECENT = 16


class Period(NamedTuple):
    """A stretch of time, which includes its start and not its end."""

    start_ms: int
    end_ms: int = FOREVER_MS

    def covers(self, other: "Period") -> bool:
        return self.start_ms <= other.start_ms and other.end_ms <= self.end_ms


def end_of(start_ms: int, ttl_s: float | None) -> int:
    """Return when a slice ends, rounded up to a millisecond, or `FOREVER_MS` without `ttl_s`.

    The duration is multiplied by a factor just below 1, because floating-point error would
    otherwise round 2.007 s up to 2,008 ms.
    """
    return start_ms + math.ceil(ttl_s * 1000 * (1 - 1e-15)) if ttl_s else FOREVER_MS


class Span(NamedTuple):
    """A load over a period, to add to a timeline. A negative load and count take it back."""

    start_ms: int
    end_ms: int
    load_bps: int
    slices: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """An immutable record of a load and a number of slices over time.

    The last few spans wait in `recent`, so that adding a span need not copy the arrays.
    """

    times_ms: Ints
    levels: Ints
    """Two rows, the load and the number of slices, with a column for each step in `times_ms`."""
    recent: tuple[Span, ...] = ()

    def with_spans(self, spans: Sequence[Span]) -> "Timeline":
        more = Timeline(self.times_ms, self.levels, (*self.recent, *spans))
        return more.merged if len(more.recent) > _MOST_RECENT else more

    @cached_property
    def merged(self) -> "Timeline":
        """The same timeline, with its recent spans merged into the arrays."""
        if not self.recent:
            return Timeline(self.times_ms, self.levels)
        spans = np.array(self.recent).T
        times_ms = np.concatenate([self.times_ms, spans[0], spans[1]])
        steps = np.concatenate([np.diff(self.levels, prepend=0), spans[2:], -spans[2:]], axis=1)
        order = np.argsort(times_ms, kind="stable")
        times_ms, levels = times_ms[order], steps.take(order, axis=1).cumsum(axis=1)
        is_last = np.diff(times_ms, append=FOREVER_MS + 1) > 0
        times_ms, levels = times_ms[is_last], levels.compress(is_last, axis=1)
        is_a_step = np.diff(levels, prepend=-1).any(axis=0)
        return Timeline(times_ms[is_a_step], levels.compress(is_a_step, axis=1))

    def peak_bps(self, period: Period) -> int:
        start_ms, end_ms = period.start_ms, max(period.end_ms, period.start_ms + 1)
        steps_bps = {start_ms: 0, end_ms: 0}
        for from_ms, until_ms, load_bps, _ in self.recent:
            if from_ms < end_ms and until_ms > start_ms:
                for at_ms, step_bps in (
                    (max(from_ms, start_ms), load_bps),
                    (min(until_ms, end_ms), -load_bps),
                ):
                    steps_bps[at_ms] = steps_bps.get(at_ms, 0) + step_bps
        edges_ms = sorted(steps_bps)
        firsts = self.times_ms.searchsorted(edges_ms[:-1], "right").tolist()
        ends = self.times_ms.searchsorted(edges_ms[1:]).tolist()
        peak_bps, added_bps, loads_bps = -math.inf, 0, self.levels[0]
        for at_ms, first, end in zip(edges_ms, firsts, ends, strict=False):
            added_bps += steps_bps[at_ms]
            settled_bps = loads_bps[first - 1 : end].max() if end > first else loads_bps[first - 1]
            peak_bps = max(peak_bps, added_bps + int(settled_bps))
        return int(peak_bps)

    @cached_property
    def highest_bps(self) -> int:
        return self.peak_bps(Period(0))

    def peaks_bps(self, starts_ms: Ints, ends_ms: Ints) -> Ints:
        """Return the peak load in each of many periods.

        This uses the sparse-table method. It finds the peak of every run of 1, 2, 4, ... steps,
        once for all the periods. A period's peak is then the higher of two such runs, one from each
        end of the period.
        """
        times_ms, highest_bps = self.merged.times_ms, self.merged.levels[0]
        firsts = times_ms.searchsorted(starts_ms, "right") - 1
        ends = np.maximum(times_ms.searchsorted(ends_ms), firsts + 1)
        peaks_bps, run = np.empty_like(firsts), 1
        while len(rows := np.flatnonzero(ends - firsts >= run)):
            peaks_bps[rows] = np.maximum(highest_bps[firsts[rows]], highest_bps[ends[rows] - run])
            highest_bps, run = np.maximum(highest_bps[:-run], highest_bps[run:]), 2 * run
        return peaks_bps

    def at(self, time_ms: int) -> tuple[int, int]:
        """Return the load and the number of slices at one time."""
        load_bps, slices = self.levels[:, self.times_ms.searchsorted(time_ms, "right") - 1].tolist()
        spans = [span for span in self.recent if span.start_ms <= time_ms < span.end_ms]
        return load_bps + sum(s.load_bps for s in spans), slices + sum(s.slices for s in spans)


EMPTY = Timeline(np.array([-1]), np.zeros((2, 1), dtype=np.intp))
