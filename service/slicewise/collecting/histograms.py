"""Read a histogram of latencies: classic, native, or with VictoriaMetrics' `vmrange` buckets."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from slicewise import limits
from slicewise.collecting.counters import Buckets, Counter, Increase, Scrape, of_cumulative
from slicewise.collecting.prometheus import Prometheus, Series
from slicewise.collecting.reading import Labels, Measurement, Skip, SourceReader, probe_of
from slicewise.collecting.sources import Source
from slicewise.errors import UsageError
from slicewise.files.json_objects import number_in

_LONGEST_STANDSTILL_MS = 60_000

History = Mapping[int, Buckets | None]
"""A probe's buckets by the time of the scrape, or None for a scrape that lacks `+Inf`."""


class HistogramReader(SourceReader):
    def __init__(
        self, prometheus: Prometheus, source: Source, scale: float, on_note: Callable[[str], None]
    ) -> None:
        super().__init__(prometheus, source, scale, on_note)
        self._counters: dict[Labels, Counter] = defaultdict(Counter)
        self._prefers_native: dict[Labels, bool] = {}
        self._last_sent: dict[Labels, tuple[float, int]] = {}

    def fetch(self, after_ms: int, until_ms: int) -> Iterator[Measurement]:
        source = self.source
        selectors = source.selector("_bucket"), source.selector(), source.sent, source.send_errors
        return self._measurements(*(self._raw(each, after_ms, until_ms) for each in selectors))

    def _measurements(
        self, buckets: list[Series], natives: list[Series], sent: list[Series], errors: list[Series]
    ) -> Iterator[Measurement]:
        classic, native = _histories(buckets), {probe_of(s): s.histograms for s in natives}
        counts_sent, failed = ({probe_of(s): s.values for s in each} for each in (sent, errors))
        for labels in dict.fromkeys([*classic, *native, *counts_sent]):
            forms = {False: classic.get(labels, {}), True: native.get(labels, {})}
            times_ms, its_sent = {*forms[False], *forms[True]}, counts_sent.get(labels, {})
            if not times_ms and len(its_sent) > 1:  # a histogram may appear with its first answer
                forms[False] = {time_ms: {} for time_ms in sorted(its_sent)[:-1]}
            elif times_ms and not self._counters[labels].has_begun:
                earlier = {time_ms: Buckets() for time_ms in its_sent if time_ms < min(times_ms)}
                forms[False] = earlier | dict(forms[False])
            prefers_native = self._is_native_finer(labels, forms)
            for time_ms in sorted({*forms[False], *forms[True]}):
                is_native = time_ms in forms[True] and (
                    prefers_native or not forms[False].get(time_ms)
                )
                counts = forms[is_native][time_ms]
                if counts is None:
                    self._on_note(f'{self.source.name} {dict(labels)} lacks its bucket le="+Inf".')
                elif self._mark_if_unread(labels, time_ms):
                    tried = its_sent.get(time_ms)
                    if tried is not None:
                        tried += failed.get(labels, {}).get(time_ms, 0)
                        self._watch_for_a_standstill(labels, tried, time_ms)
                    if fields := self._fields(
                        labels, Scrape(counts, tried, is_native), bool(its_sent)
                    ):
                        yield Measurement(labels, time_ms, fields)

    def _is_native_finer(self, labels: Labels, forms: dict[bool, History]) -> bool:
        """Say whether a probe's native histogram overstates latency less than its classic one.

        The answer is kept from the first time that the two can be compared.
        """
        if labels not in self._prefers_native:
            for time_ms in sorted(forms[False].keys() & forms[True].keys(), reverse=True)[:1]:
                classic, native = forms[False][time_ms], forms[True][time_ms]
                if classic and native:
                    self._prefers_native[labels] = _overstated(native) < _overstated(classic)
        return self._prefers_native.get(labels, False)

    def _watch_for_a_standstill(self, labels: Labels, sent: float, time_ms: int) -> None:
        """Warn if a probe's count of sent pings has not risen for a minute."""
        last_sent, since_ms = self._last_sent.get(labels, (math.nan, time_ms))
        if sent != last_sent:
            self._last_sent[labels] = sent, time_ms
        elif time_ms - since_ms >= _LONGEST_STANDSTILL_MS:
            self._on_note(
                f"{self.source.sent} {dict(labels)} stood still for a minute or more. If the "
                "prober could not send, those losses are missing. smokeping_prober counts them "
                "from version 0.7 on."
            )

    def _fields(
        self, labels: Labels, scrape: Scrape, has_sent: bool
    ) -> dict[str, Any] | Skip | None:
        """Advance a probe's counter to this scrape, and return a report's fields for the increase.

        Return None if there is nothing to report. Return a Skip if the source names a `sent`
        series, but this probe has none.
        """
        increase = self._counters[labels].advance(scrape)
        if not (increase and (histogram := self._histogram(increase))):
            return None
        if self.source.sent and not has_sent:
            return self._unpaired(self.source.sent, labels, sum(histogram["counts"]))
        return {"histogram": histogram}

    def _histogram(self, increase: Increase) -> dict[str, Any] | None:
        """Return an increase as a report's histogram, or None if it is empty.

        An empty bucket is kept only where it gives the lower edge of the bucket above it.
        """
        counts: dict[float, int] = defaultdict(int)
        for edge, count in sorted(increase.buckets.items()):
            edge_ms = self._in_ms(max(edge, 0))
            counts[edge_ms if edge_ms <= limits.LATENCY_MS else math.inf] += round(count)
        beyond = counts.pop(math.inf, 0)
        pairs = itertools.pairwise([*counts.items(), (math.inf, 0)])
        kept = [(edge, count) for (edge, count), (_, above) in pairs if count or above]
        if not (kept or beyond or increase.lost):
            return None
        width = math.ceil(len(kept) / limits.BUCKETS) or 1  # neighbours merge, if they are too many
        merged = [kept[first : first + width] for first in range(0, len(kept), width)]
        return {
            "bounds_ms": [part[-1][0] for part in merged],
            "counts": [*(sum(count for _, count in part) for part in merged), beyond],
            "lost": increase.lost,
        }


def _histories(buckets: list[Series]) -> dict[Labels, History]:
    """Gather the series of single buckets into each probe's history."""
    by_probe: dict[Labels, dict[int, Buckets]] = defaultdict(lambda: defaultdict(dict))
    cumulative = set[Labels]()
    for series in buckets:
        labels, (lower, _, upper) = (
            probe_of(series),
            series.labels.get("vmrange", "").partition("..."),
        )
        if not (upper or "le" in series.labels):
            raise UsageError(f"{series.labels} is no bucket: it has neither `le` nor `vmrange`.")
        cumulative |= set() if upper else {labels}
        edge, lower_edge = number_in(upper or series.labels["le"]), number_in(lower)
        for time_ms, count in series.values.items():
            by_probe[labels][time_ms][math.inf if edge is None else edge] = count
            if lower_edge is not None:
                by_probe[labels][time_ms].setdefault(lower_edge, 0)
    return {
        labels: {t: of_cumulative(b) for t, b in history.items()}
        if labels in cumulative
        else history
        for labels, history in by_probe.items()
    }


def _overstated(buckets: Buckets) -> tuple[float, float]:
    """Score how much a histogram overstates its samples, where lower is better.

    The score is the count in the `+Inf` bucket, and then the sum of the other samples' upper edges.
    """
    bounded = sum(edge * count for edge, count in buckets.items() if edge < math.inf)
    return buckets.get(math.inf, 0), bounded
