"""Read one source over a stretch of time, as measurements that have not been read before.

Companions are asked for in an order that makes them whole at every time that is used, so a scrape
that lands between two queries is left for the next stretch.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from slicewise.collecting.counters import Buckets, Counter, Increase, Scrape, of_cumulative
from slicewise.collecting.prometheus import Prometheus, Series
from slicewise.collecting.sources import Source
from slicewise.errors import UsageError
from slicewise.files.json_objects import number_in

Labels = tuple[tuple[str, str], ...]
"""Of one probe, without those that tell its metrics and buckets apart."""

_PARTS = ("__name__", "le", "phase")


class Measurement(NamedTuple):
    labels: Labels
    time_ms: int
    fields: dict[str, Any]
    """A report's `latency_ms`, `lost` or `histogram`."""


def _probe_of(series: Series) -> Labels:
    return tuple(sorted(pair for pair in series.labels.items() if pair[0] not in _PARTS))


class SourceReader:
    def __init__(
        self, prometheus: Prometheus, source: Source, scale: float, on_note: Callable[[str], None]
    ) -> None:
        self.source, self._prometheus, self._on_note = source, prometheus, on_note
        self._ms_per_unit = source.ms_per_unit * scale
        self._read_until_ms: dict[Labels, int] = defaultdict(int)
        self._counters: dict[Labels, Counter] = defaultdict(Counter)

    def fetch(self, after_ms: int, until_ms: int) -> Iterator[Measurement]:
        """It asks Prometheus at once, and moves on only as the result is gone through."""

        def raw(selector: str | None) -> list[Series]:
            return self._prometheus.raw(selector, after_ms, until_ms) if selector else []

        if self.source.latency:
            return self._of_gauges(raw(self.source.success), raw(self.source.latency))
        return self._of_histograms(
            raw(self.source.selector("_bucket")), raw(self.source.selector()), raw(self.source.sent)
        )

    def _is_new(self, labels: Labels, time_ms: int) -> bool:
        if is_new := time_ms > self._read_until_ms[labels]:
            self._read_until_ms[labels] = time_ms
        return is_new

    def _of_gauges(self, successes: list[Series], latencies: list[Series]) -> Iterator[Measurement]:
        succeeded = {_probe_of(series): series.values for series in successes}
        phases = [_probe_of(series) for series in latencies]
        if len(set(phases)) < len(phases):
            raise UsageError(
                f'{self.source.latency} has several phases. Pick one, as in phase="rtt".'
            )
        for labels, series in zip(phases, latencies, strict=True):
            outcomes = succeeded.get(labels)
            if self.source.success and not outcomes:
                if len(series.values) > 1:  # a first scrape may have landed between the queries
                    self._note_unpaired(self.source.success, labels)
                continue
            for time_ms in outcomes or sorted([*series.values, *series.not_finite_at_ms]):
                value = series.values.get(time_ms, math.nan)
                # Where nothing says how the probe went, probers write 0, -1, NaN or +Inf.
                is_lost = outcomes[time_ms] == 0 if outcomes else not value > 0
                if (is_lost or value >= 0) and self._is_new(labels, time_ms):
                    fields = {"lost": True} if is_lost else {"latency_ms": self._in_ms(value)}
                    yield Measurement(labels, time_ms, fields)

    def _note_unpaired(self, companion: str, labels: Labels) -> None:
        self._on_note(
            f"{self.source.name} {dict(labels)} is left out, since its losses cannot be counted: "
            f"{companion} has no series with just those labels."
        )

    def _of_histograms(
        self, buckets: list[Series], natives: list[Series], sent: list[Series]
    ) -> Iterator[Measurement]:
        totals: dict[Labels, dict[int, dict[float, float]]] = defaultdict(lambda: defaultdict(dict))
        for series in buckets:
            by_time, edge = totals[_probe_of(series)], number_in(series.labels.get("le"))
            for time_ms, count in series.values.items():
                by_time[time_ms][math.inf if edge is None else edge] = count
        scrapes: dict[Labels, Mapping[int, Buckets | None]] = {
            _probe_of(s): s.histograms for s in natives if s.histograms
        }
        for labels, classic in totals.items():
            scrapes[labels] = {time_ms: of_cumulative(each) for time_ms, each in classic.items()}
        counts_sent = {_probe_of(series): series.values for series in sent}
        for labels, history in scrapes.items():
            if self.source.sent and labels not in counts_sent:
                self._note_unpaired(self.source.sent, labels)
                continue
            for time_ms, counts in sorted(history.items()):
                if counts is not None and self._is_new(labels, time_ms):
                    scrape = Scrape(
                        counts, counts_sent.get(labels, {}).get(time_ms), labels not in totals
                    )
                    increase = self._counters[labels].advance(scrape)
                    if increase and (histogram := self._histogram(increase)):
                        yield Measurement(labels, time_ms, {"histogram": histogram})

    def _histogram(self, increase: Increase) -> dict[str, Any] | None:
        """Empty buckets are kept only below full ones, where they show how wide those are."""
        counts: dict[float, int] = defaultdict(int)
        for edge, count in sorted(increase.buckets.items()):
            counts[self._in_ms(max(edge, 0))] += round(count)
        beyond = counts.pop(math.inf, 0)
        pairs = itertools.pairwise([*counts.items(), (math.inf, 0)])
        kept = {edge: count for (edge, count), (_, above) in pairs if count or above}
        if not (kept or beyond or increase.lost):
            return None
        return {"bounds_ms": list(kept), "counts": [*kept.values(), beyond], "lost": increase.lost}

    def _in_ms(self, value: float) -> float:
        return float(f"{value * self._ms_per_unit:.12g}")
