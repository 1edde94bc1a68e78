"""Read a gauge that holds one probe's latency at each scrape."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from slicewise.collecting.prometheus import Prometheus, Series
from slicewise.collecting.reading import Labels, Measurement, Skip, SourceReader, probe_of
from slicewise.collecting.sources import Source
from slicewise.errors import UsageError

_SUSPICIOUS_REPEATS = 30
_NO_SERIES = Series({}, {}, {}, [])


@dataclass
class _Probe:
    """What the reader remembers of one probe between scrapes."""

    owed_losses: float = 0
    """The shares of loss not yet reported. They add up until they round to one lost probe."""
    last_value: float = math.nan
    repeats: int = 0
    has_latency: bool = False
    has_succeeded: bool = False


class GaugeReader(SourceReader):
    def __init__(
        self, prometheus: Prometheus, source: Source, scale: float, on_note: Callable[[str], None]
    ) -> None:
        super().__init__(prometheus, source, scale, on_note)
        self._probes: dict[Labels, _Probe] = defaultdict(_Probe)

    def fetch(self, after_ms: int, until_ms: int) -> Iterator[Measurement]:
        outcomes = self._raw(self.source.outcome, after_ms, until_ms)
        return self._measurements(outcomes, self._raw(self.source.latency, after_ms, until_ms))

    def _measurements(self, outcomes: list[Series], gauges: list[Series]) -> Iterator[Measurement]:
        went, took = ({probe_of(series): series for series in each} for each in (outcomes, gauges))
        if len(took) < len(gauges):
            raise UsageError(
                f'{self.source.latency} has several phases. Pick one, as in phase="rtt".'
            )
        # A failed probe may leave no latency at all, so the outcomes also show probes.
        for labels in took | went:
            gauge, outcome = took.get(labels, _NO_SERIES), went.get(labels)
            times_ms = {*gauge.values, *gauge.not_finite_at_ms}
            if outcome:
                told_ms = {*outcome.values, *outcome.not_finite_at_ms}
                until_ms = max(told_ms, default=0)
                times_ms = told_ms | {time_ms for time_ms in times_ms if time_ms < until_ms}
            elif self.source.outcome and len(times_ms) < 2:
                continue  # its first scrape may have landed between the two queries
            # A probe that succeeds and never has this latency is not one that the source means.
            probe, answered = self._probes[labels], 0 if self.source.loss else 1
            probe.has_latency |= labels in took
            probe.has_succeeded |= bool(outcome and answered in outcome.values.values())
            is_anothers = probe.has_succeeded and not probe.has_latency
            for time_ms in sorted(times_ms):
                if self._mark_if_unread(labels, time_ms):
                    fields = self._fields(
                        labels, gauge.values.get(time_ms, math.nan), outcome, time_ms, is_anothers
                    )
                    yield Measurement(labels, time_ms, fields, labels in took)

    def _fields(
        self, labels: Labels, value: float, outcome: Series | None, time_ms: int, is_anothers: bool
    ) -> dict[str, Any] | Skip:
        """Return a report's fields for one scrape of a probe, or the reason to skip it.

        `is_anothers` means that the probe has succeeded but never had this source's latency, so its
        failures belong to another source.
        """
        probe = self._probes[labels]
        if not self.source.outcome:  # then probers write a failure as 0, -1, NaN or +Inf
            loss = float(not value > 0)
        elif not outcome:
            return self._unpaired(self.source.outcome, labels)
        elif time_ms not in outcome.values:
            return Skip("nothing says whether it was lost")
        else:
            share = outcome.values[time_ms]
            if share > 1 and self.source.loss:
                raise UsageError(f"{self.source.loss} is {share:g}, but `loss` is from 0 to 1.")
            loss = min(max(share if self.source.loss else 1 - share, 0), 1)
        if loss and is_anothers:
            return Skip("it has never had a latency")
        probe.owed_losses += loss
        if loss and probe.owed_losses >= 0.5:
            probe.owed_losses -= 1
            return {"lost": True}
        if not value >= 0:
            return Skip("it succeeded, but has no latency")
        probe.repeats, probe.last_value = (probe.repeats + 1) * (value == probe.last_value), value
        if probe.repeats and self.source.repeats == "skip":
            return Skip("it repeats the value before")
        if probe.repeats == _SUSPICIOUS_REPEATS:
            self._on_note(
                f"{self.source.name} {dict(labels)} has had the very same value at "
                f"{_SUSPICIOUS_REPEATS} scrapes in a row, and each counts as a sample. If that is "
                "one pushed or cached value, it will earn promises that it should not: set "
                "`repeats: skip` in a --map."
            )
        return {"latency_ms": self._in_ms(value)}
