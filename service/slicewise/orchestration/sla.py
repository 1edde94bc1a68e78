"""Report each slice's SLA over a period of days, and a slice's recent history."""

import base64
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from datetime import date, timedelta

from slicewise.engine import (
    SLA_BUCKET_RATIO,
    SLA_LOWEST_MS,
    DatedRow,
    Engine,
    Meta,
    Reader,
    SlaRowRecord,
    Tenant,
    View,
)
from slicewise.errors import SlicewiseError
from slicewise.orchestration import slices
from slicewise.orchestration.presenting import Json, is_met, to_time
from slicewise.schemas.times import DAY_MS

_EPOCH = date(1970, 1, 1)
_READS_PER_PAGE = 200  # a period with few rows gives short pages, never slow ones


@dataclass
class _Total:
    """The sum of a slice's stored rows that have the same terms."""

    row: SlaRowRecord
    first_ms: int
    last_ms: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    buckets: dict[int, int] = field(default_factory=dict)

    def add(self, dated: DatedRow, from_ms: int, until_ms: int) -> None:
        self.last_ms, buckets = until_ms, self.buckets
        self.counts["active_ms"] += until_ms - from_ms
        self.counts["undated_samples"] += dated.row.get("undated_samples", 0)
        self.counts["undated_misses"] += dated.row.get("undated_misses", 0)
        for _, day in dated.days:
            self.counts["samples"] += day.samples
            self.counts["misses"] += day.misses
            self.counts["outage_ms"] += day.outage_ms
            self.counts["beyond"] += day.beyond
            for bucket, count in enumerate(day.counts, start=day.lowest_bucket):
                if count:
                    buckets[bucket] = buckets.get(bucket, 0) + count

    def shown(self) -> Json:
        counts, reliability = self.counts, self.row.get("reliability")
        samples, misses, outage_ms = counts["samples"], counts["misses"], counts["outage_ms"]
        delivered = sum(self.buckets.values()) + counts["beyond"]
        return {
            "slice_id": self.row["slice_id"],
            "tenant": self.row.get("tenant"),
            "own_id": self.row.get("own_id"),
            "latency_ms": float(self.row["latency_ms"]),
            "reliability": reliability,
            "first_at": to_time(self.first_ms),
            "last_at": to_time(self.last_ms),
            "active_s": counts["active_ms"] / 1000,
            "samples": samples,
            "misses": misses,
            "lost": max(samples - delivered, 0),
            "met": is_met(reliability, samples, misses, outage_ms, counts["active_ms"]),
            "outage_s": outage_ms / 1000,
            **_percentiles_ms(self.buckets, delivered),
            "undated_samples": counts["undated_samples"],
            "undated_misses": counts["undated_misses"],
        }


def _percentiles_ms(buckets: dict[int, int], delivered: int) -> Json:
    """Estimate the 50th, 95th and 99th percentiles of latency from a histogram.

    Each is the middle of the bucket in which it falls, or None if it falls in no bucket.
    """
    found: Json = dict.fromkeys(("p50_ms", "p95_ms", "p99_ms"))
    wanted, so_far = [99, 95, 50], 0
    for bucket in sorted(buckets):
        so_far += buckets[bucket]
        while wanted and 100 * so_far >= wanted[-1] * delivered:
            middle_ms = SLA_LOWEST_MS * SLA_BUCKET_RATIO ** (bucket - 0.5) if bucket else 0
            found[f"p{wanted.pop()}_ms"] = float(f"{middle_ms:.4g}")
    return found


async def page(
    engine: Engine,
    network: str,
    since: date | None,
    until: date | None,
    tenant: str | None,
    after: str,
    limit: int,
) -> Json:
    """Return a page of the SLA report for the days from `since` up to, but excluding, `until`."""
    first_name, to_skip = _position(after)

    async def read(view: View, reader: Reader) -> Json:
        days, rows, following = _days(since, until, view.now_ms), list[Json](), None
        async for name, totals in _by_slice(reader, days, tenant, first_name, view.now_ms):
            skipped = to_skip if name == first_name else 0
            taken = (totals or [])[skipped : skipped + limit - len(rows)]
            rows += [total.shown() for total in taken]
            if totals is None or skipped + len(taken) < len(totals):
                following = _cursor(name, skipped + len(taken))
                break
        period = {"first_day": _date(days[0]), "last_day": _date(days[-1])}
        return {"rows": rows, "next": following, **period, "notes": _notes(reader.latest, days)}

    return await engine.read(network, read)


async def _by_slice(
    reader: Reader, days: range, tenant: str | None, first_name: str, now_ms: int
) -> AsyncIterator[tuple[str, list[_Total] | None]]:
    """Yield each slice's name, with one total for each target and reliability that it had.

    A name is the tenant, a tab and the slice's own id, as in the store's SLA index. After
    `_READS_PER_PAGE` reads, this yields the name at which the next page begins, with None in place
    of the totals. The caller must stop there.
    """
    position: str | None = max(f"{first_name}\t" if first_name else "", f"{tenant or ''}\t")
    name, totals, reads = first_name, dict[object, _Total](), 0
    while position is not None:
        found, position = await reader.sla_rows(days, position, tenant and f"{tenant}\n")
        for dated in found:
            row = dated.row
            if (
                row_name := f"{row.get('tenant', '')}\t{row.get('own_id', row['slice_id'])}"
            ) != name:
                yield name, list(totals.values())
                name, totals = row_name, {}
            from_ms = max(row["from_ms"], days.start * DAY_MS)
            until_ms = max(min(row.get("until_ms", now_ms), days.stop * DAY_MS), from_ms)
            terms = row["slice_id"], row["latency_ms"], row.get("reliability")
            totals.setdefault(terms, _Total(row, from_ms)).add(dated, from_ms, until_ms)
        reads += 1
        reached = position and position.rsplit("\t", 2)[0]
        if reads >= _READS_PER_PAGE and reached and reached != name:
            yield name, list(totals.values())
            yield reached, None
    yield name, list(totals.values())


def _days(since: date | None, until: date | None, now_ms: int) -> range:
    """Return the days from `since` up to, but excluding, `until`, counted from 1970.

    Without `until`, the last day is today, or `since` if that is later. Without `since`, the period
    starts on the first of the last day's month.
    """
    today = _date(now_ms // DAY_MS)
    last_day = until - timedelta(days=1) if until else max(today, since or today)
    since = since or last_day.replace(day=1)
    if last_day < since:
        detail = "to: it must be later than `from`, since the period ends as the day `to` begins."
        raise SlicewiseError("invalid_request", detail, fields=["to"])
    return range((since - _EPOCH).days, (last_day - _EPOCH).days + 1)


def _date(day: int) -> date:
    return _EPOCH + timedelta(days=day)


def _notes(meta: Meta, days: range) -> list[str]:
    notes = []
    if days.start < (horizon_day := meta.get("sla_horizon_day", 0)):
        notes.append(f"The history before {_date(horizon_day)} is no longer kept.")
    if days.start * DAY_MS < (dropped_ms := meta.get("sla_dropped_ms", 0)):
        notes.append(
            f"Some slices that had ended by {_date(dropped_ms // DAY_MS)} are left out, because "
            "the history reached its bound on memory."
        )
    if days.start * DAY_MS < (dated_ms := meta.get("sla_dated_from_ms", 0)):
        notes.append(
            f"Samples from before the upgrade on {_date(dated_ms // DAY_MS)} have no dates, so no "
            "period counts them. Each slice's own account still holds them."
        )
    return notes


def _cursor(name: str, skipped: int) -> str:
    return base64.urlsafe_b64encode(f"{skipped}\t{name}".encode()).decode().rstrip("=")


def _position(cursor: str) -> tuple[str, int]:
    """Decode a cursor into the slice at which the page begins, and how many of its rows to skip."""
    try:
        skipped, _, name = base64.urlsafe_b64decode(f"{cursor}===").decode().partition("\t")
        return name, abs(int(skipped)) if cursor else 0
    except ValueError:
        detail = "after: give the `next` of the page before."
        raise SlicewiseError("invalid_request", detail, fields=["after"]) from None


async def history(engine: Engine, network: str, slice_id: str, tenant: Tenant | None) -> Json:
    """Return a slice's recent history, as points that each give samples, misses and latency."""
    _, record = await slices.read(engine, network, slice_id, tenant)
    points = await engine.read(network, lambda _, reader: reader.trend(record["id"]))
    return {
        "points": [
            {
                "at": to_time(int(at_ms)),
                "samples": int(samples),
                "misses": int(misses),
                "mean_ms": float(f"{mean_ms:.5g}") if mean_ms >= 0 else None,
                "highest_ms": float(f"{most_ms:.5g}") if mean_ms >= 0 else None,
            }
            for at_ms, samples, misses, mean_ms, most_ms in points.tolist()
        ]
    }
