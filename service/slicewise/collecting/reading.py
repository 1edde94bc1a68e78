"""What the readers of gauges and of histograms share.

A reader turns each probe that a source shows as sent into a latency, a loss, or a skip with a
reason. A source's companion series, such as `success` or `sent`, need queries of their own. The
queries are ordered so that every scrape which is used is in all their answers. A scrape that lands
between two queries is left for the next stretch of time.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from slicewise.collecting.prometheus import Prometheus, Series
from slicewise.collecting.sources import Source, portable

Labels = tuple[tuple[str, str], ...]
"""The labels of one probe, without those that tell its metrics and buckets apart."""

_PARTS = ("__name__", "le", "vmrange", "phase")


class Skip(NamedTuple):
    """The reason why a measurement gives no report. `probes` is the number of samples left out."""

    reason: str
    probes: int = 1


class Measurement(NamedTuple):
    """What one scrape shows of one probe."""

    labels: Labels
    time_ms: int
    fields: dict[str, Any] | Skip
    """A report's `latency_ms`, `lost` or `histogram`; or why there is no report."""
    has_latency_series: bool = True


def probe_of(series: Series) -> Labels:
    """Return the labels that identify the probe to which a series belongs."""
    return tuple(sorted(pair for pair in series.labels.items() if pair[0] not in _PARTS))


class SourceReader(ABC):
    """A reader that fetches one source's measurements, one stretch of time after another.

    It yields each measurement only once, even if the stretches overlap.
    """

    def __init__(
        self, prometheus: Prometheus, source: Source, scale: float, on_note: Callable[[str], None]
    ) -> None:
        self.source, self._prometheus, self._on_note = source, prometheus, on_note
        self._ms_per_unit = source.ms_per_unit * scale
        self._read_until_ms: dict[Labels, int] = defaultdict(int)

    @abstractmethod
    def fetch(self, after_ms: int, until_ms: int) -> Iterator[Measurement]:
        """Query Prometheus now, and return the new measurements in this stretch of time.

        The reader advances only as the result is iterated, so a result that is dropped can be
        fetched again.
        """

    def _raw(self, selector: str | None, after_ms: int, until_ms: int) -> list[Series]:
        return self._prometheus.raw(portable(selector), after_ms, until_ms) if selector else []

    def _mark_if_unread(self, labels: Labels, time_ms: int) -> bool:
        """Mark a probe's scrape as read, and return True if the scrape is new.

        A scrape is new if it is later than every scrape of that probe that has been read so far.
        """
        if is_new := time_ms > self._read_until_ms[labels]:
            self._read_until_ms[labels] = time_ms
        return is_new

    def _unpaired(self, companion: str, labels: Labels, probes: int = 1) -> Skip:
        """Warn that a probe lacks the series that counts its losses, and return its skip."""
        self._on_note(
            f"{self.source.name} {dict(labels)} is left out, since its losses cannot be counted: "
            f"{companion} has no series with just those labels."
        )
        return Skip("its losses cannot be counted", probes)

    def _in_ms(self, value: float) -> float:
        return float(f"{value * self._ms_per_unit:.12g}")
