"""Read Prometheus one stretch of time after another, and send each new measurement as a report.

All reports of one probe share an id, and their time stamps are their sequence numbers. So the store
drops any report that it has had before, and the collector keeps no state across restarts.
"""

import hashlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from slicewise.client import Client
from slicewise.collecting.gauges import GaugeReader
from slicewise.collecting.histograms import HistogramReader
from slicewise.collecting.loads import Loads
from slicewise.collecting.prometheus import Prometheus, QueryTooLarge
from slicewise.collecting.reading import Labels, Measurement, Skip
from slicewise.collecting.sources import ICMP, OTHER_PROBES, Source
from slicewise.errors import UsageError
from slicewise.schemas.base import block_key
from slicewise.schemas.times import from_ms

_OVERLAP_MS = 120_000  # a sample bears the time at which its scrape began, and may land this late
_RUN_UP_MS = 300_000  # read before the start, so that counters have something to count from
_FIRST_STRETCH_MS, _LONGEST_STRETCH_MS, _SAMPLES_AT_ONCE = 600_000, 7_200_000, 200_000
_BATCH, _BUCKETS_IN_A_BATCH = 500, 20_000  # a bucket takes up to 35 bytes of a body
_WIDE_BUCKETS = 1.9


@dataclass
class Tally:
    """What was read of one probe. Each sample is a latency, a loss, or a skip with a reason."""

    metric: str
    labels: dict[str, str]
    block: str | None
    """The key of the probe's block, or None if the network has no such block."""
    samples: int = 0
    lost: int = 0
    skipped: dict[str, int] = field(default_factory=dict)


@dataclass
class Summary:
    """The totals of a run: the orchestrator's receipts, each probe's tally, and the warnings."""

    accepted: int = 0
    duplicates: int = 0
    rejected: int = 0
    series: list[Tally] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    """What `slicewise collect` was asked to do."""

    network: str
    sources: Sequence[Source]
    look_back_ms: int
    """How long before now the collection starts. It is a duration, not a time."""
    is_one_way: bool = False
    load_mbps: float | None = None
    dry_run: bool = False


class Collector:
    """A collector that reads a plan's sources from Prometheus, and reports them to a network."""

    def __init__(
        self, plan: Plan, prometheus: Prometheus, client: Client, on_note: Callable[[str], None]
    ) -> None:
        self.summary = Summary()
        self._plan, self._prometheus, self._client, self._on_note = (
            plan,
            prometheus,
            client,
            on_note,
        )
        scale = 0.5 if plan.is_one_way else 1
        self._readers = [
            (GaugeReader if s.latency else HistogramReader)(prometheus, s, scale, self._note)
            for s in plan.sources
        ]
        self._first_series: dict[str, Tally] = {}
        self._tallies: dict[tuple[int, Labels], Tally] = {}
        self._owners: dict[Labels, tuple[bool, int]] = {}
        self._notes: set[str] = set()
        self._keys: set[str] = set()
        self._unsent: list[dict[str, Any]] = []
        self._start_ms = self._done_ms = 0
        self._stretch_ms = _FIRST_STRETCH_MS

    def catch_up(self) -> Iterator[float]:
        """Read and report everything up to now, and yield the progress as a share from 0 to 1.

        After a failure, call this method again. It goes on from where it stopped.
        """
        self._send()
        now_ms = self._prometheus.now_ms()
        if not self._start_ms:
            self._start_ms = max(now_ms - self._plan.look_back_ms, _RUN_UP_MS + _OVERLAP_MS)
            self._done_ms = self._start_ms - _RUN_UP_MS
        if not self._keys or any(tally.block is None for tally in self.summary.series):
            self._keys = set(self._client.network(self._plan.network).blocks_by_key())
        start_ms = self._done_ms
        while self._done_ms < now_ms:
            until_ms, before = (
                min(self._done_ms + self._stretch_ms, now_ms),
                self._prometheus.samples_read,
            )
            try:
                self._read(self._done_ms - _OVERLAP_MS, until_ms)
            except QueryTooLarge as error:
                if self._stretch_ms < _OVERLAP_MS / 4:
                    raise UsageError(
                        f"Prometheus says: {error}. Narrow the series with --map."
                    ) from error
                self._stretch_ms //= 2
                continue
            is_light = self._prometheus.samples_read - before < _SAMPLES_AT_ONCE
            stretch_ms = 2 * self._stretch_ms if is_light else self._stretch_ms // 2
            self._done_ms, self._stretch_ms = (
                until_ms,
                min(max(stretch_ms, _OVERLAP_MS), _LONGEST_STRETCH_MS),
            )
            self._send()
            yield (until_ms - start_ms) / (now_ms - start_ms)

    def _read(self, after_ms: int, until_ms: int) -> None:
        """Read one stretch of time from every source, and queue its reports.

        All queries are made before any reader advances, so a query that fails loses nothing.
        """
        fetched = [
            (
                reader.fetch(after_ms, until_ms),
                reader.source.load and Loads(self._prometheus, reader.source, after_ms, until_ms),
            )
            for reader in self._readers
        ]
        read = [(number, each) for number, (found, _) in enumerate(fetched) for each in found]
        for number, measurement in read:
            self._claim(number, measurement)
        reports = [self._report(number, each, fetched[number][1] or None) for number, each in read]
        self._unsent += sorted(filter(None, reports), key=lambda report: report["sequence"])

    def _claim(self, number: int, measurement: Measurement) -> None:
        """Decide which source reports a probe that both of blackbox_exporter's sources match.

        The probe goes to the first source that has a latency series for it, or to the first source
        if neither has. `number` is the index of the source that gave this measurement.
        """
        if _is_blackbox(self._plan.sources[number]):
            claim = not measurement.has_latency_series, number
            self._owners[measurement.labels] = min(
                self._owners.get(measurement.labels, claim), claim
            )

    def _report(
        self, number: int, measurement: Measurement, loads: Loads | None
    ) -> dict[str, Any] | None:
        """Tally a measurement of source `number`, and return its report, or None to skip it."""
        source, (labels, time_ms, fields, _) = self._plan.sources[number], measurement
        is_anothers = _is_blackbox(source) and self._owners[labels][1] != number
        if is_anothers or time_ms < self._start_ms:
            return None
        place, tally = source.place_of(dict(labels)), self._ensure_tally(number, labels)
        tally.block = block_key(*place) if place and block_key(*place) in self._keys else None
        if not (place and tally.block):
            what = f"no block {block_key(*place)}" if place else "no block for it: it lacks a label"
            self._note(f"{source.name} is left out where the network has {what}.")
            fields = Skip("the network has no block for it", _count(fields)[0])
        self._add_to(tally, fields)
        if isinstance(fields, Skip) or not (place and tally.block):
            return None
        if self._first_series.setdefault(tally.block, tally) is not tally:
            self._note(f"Several series go to {tally.block}. Check that each one probes it.")
        load_mbps = self._plan.load_mbps
        if (
            loads
            and (load_mbps := loads.mbps_at(dict(labels, domain=place[0], block=place[1]), time_ms))
            is None
        ):
            self._note(f"Where {source.load!r} has no value, {tally.block} counts as idle.")
            load_mbps = 0
        name = hashlib.sha256(repr((source.name, labels)).encode()).hexdigest()[:32]
        report = {"domain": place[0], "block": place[1], "load_mbps": load_mbps, **fields}
        return report | {
            "measured_at": from_ms(time_ms),
            "id": f"prometheus-{name}",
            "sequence": time_ms,
        }

    def _ensure_tally(self, number: int, labels: Labels) -> Tally:
        """Return the tally of a source's probe, creating the tally if the probe is new."""
        source, key = self._plan.sources[number], (number, labels)
        if key not in self._tallies:
            self._tallies[key] = Tally(source.name, dict(labels), None)
            self.summary.series.append(self._tallies[key])
            if source is OTHER_PROBES:
                self._note(f"{source.name} includes a probe's set-up, so it overstates latency.")
        return self._tallies[key]

    def _add_to(self, tally: Tally, fields: dict[str, Any] | Skip) -> None:
        """Count a measurement in its probe's tally, and warn of skips and of wide buckets."""
        samples, lost = _count(fields)
        tally.samples, tally.lost = tally.samples + samples, tally.lost + lost
        if isinstance(fields, Skip):
            tally.skipped[fields.reason] = tally.skipped.get(fields.reason, 0) + samples
            self._note(f"Some samples of {tally.metric} are skipped: {fields.reason}.")
            return
        histogram = fields.get("histogram")
        buckets = (
            zip(itertools.pairwise(histogram["bounds_ms"]), histogram["counts"][1:], strict=False)
            if histogram
            else ()
        )
        if any(count and high >= _WIDE_BUCKETS * low > 0 for (low, high), count in buckets):
            self._note(
                f"The buckets of {tally.metric} double in width, or more. A sample counts at its "
                "bucket's upper edge, so promises will be dear. Give the prober finer buckets."
            )

    def _note(self, note: str) -> None:
        """Pass a warning on to the user, unless it has been given before."""
        if note not in self._notes and len(self._notes) < 1000:
            self._notes.add(note)
            self.summary.notes.append(note)
            self._on_note(note)

    def _send(self) -> None:
        while batch := _first_batch(self._unsent):
            if not self._plan.dry_run:
                receipt = self._client.report(self._plan.network, batch)
                self.summary.accepted += receipt.accepted
                receipt.raise_if_cut_short()
                self.summary.duplicates += receipt.duplicates
                self.summary.rejected += len(receipt.rejected)
                for rejection in receipt.rejected:
                    self._note(f"A report was rejected. {rejection.detail}")
            del self._unsent[: len(batch)]


def _is_blackbox(source: Source) -> bool:
    return source is ICMP or source is OTHER_PROBES


def _count(fields: dict[str, Any] | Skip) -> tuple[int, int]:
    """Return the number of samples in a measurement, and how many of them were lost."""
    if isinstance(fields, Skip):
        return fields.probes, 0
    if histogram := fields.get("histogram"):
        return sum(histogram["counts"]) + histogram["lost"], histogram["lost"]
    return 1, int("lost" in fields)


def _first_batch(reports: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the next batch to send, taken from the start of `reports`.

    The batch is small enough to keep the request's body well under a megabyte.
    """
    first = reports[:_BATCH]
    sizes = itertools.accumulate(len(r.get("histogram", {}).get("counts", ())) for r in first)
    return [r for r, size in zip(first, sizes, strict=True) if size <= _BUCKETS_IN_A_BATCH]
