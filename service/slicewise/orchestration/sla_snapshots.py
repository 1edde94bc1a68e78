"""Save the SLA history into a snapshot, and check and convert it for a restore."""

import time
from typing import Any, cast

from slicewise.engine import DatedRow, Reader, SlaRowRecord, SnapshotPart
from slicewise.orchestration.snapshot_file import SnapshotFile, damaged, encoded
from slicewise.schemas.snapshots.document import SnapshotLists
from slicewise.schemas.snapshots.sla import SavedSlaGaps
from slicewise.schemas.times import DAY_MS

_ALL_DAYS = range(10**6)


async def save(reader: Reader) -> dict[str, Any]:
    """Return the snapshot's fields for the SLA rows that existed when the export began."""
    rows, days, start = list[bytes](), list[bytes](), reader.start
    position: str | None = ""
    while position is not None:
        # Leave out outages not yet counted: a restored network adds them from its blocks' health.
        found, position = await reader.sla_rows(_ALL_DAYS, position, as_stored=True)
        found = [dated for dated in found if dated.row["number"] <= start.get("sla_rows", 0)]
        rows += encoded(_as_of(dated.row, start["events"]) for dated in found)
        days += encoded(day for dated in found for day in _days(dated))
    latest = cast(dict[str, int], reader.latest)
    gaps = {name: latest.get(f"sla_{name}", 0) for name in SavedSlaGaps.model_fields}
    return {"sla_rows": rows, "sla_days": days, "sla_gaps": gaps}


def _as_of(row: SlaRowRecord, last_event: int) -> SlaRowRecord:
    if row.pop("closed_event", 0) > last_event:
        del row["until_ms"]
    return row


def _days(dated: DatedRow) -> list[dict[str, Any]]:
    return [{"row": dated.row["number"], "day": d, **record._asdict()} for d, record in dated.days]


def checked_counters(file: SnapshotFile) -> dict[str, int]:
    """Check a snapshot's SLA history, and return the `sla_` counters of `Meta` for the restore.

    Raise `invalid_snapshot` if a row repeats or contradicts itself, or if a day's row is missing.
    """
    numbers, named, highest, oldest_ms = set[int](), set[int](), 0, 10**14
    for part in file.parts():
        for row in part.sla_rows:
            if row.number in numbers or (row.tenant is None) != (row.own_id is None):
                raise damaged(f"SLA row {row.number} is there twice, or contradicts itself.")
            numbers.add(row.number)
            oldest_ms = min(oldest_ms, row.from_ms)
        named.update(day.row for day in part.sla_days)
        highest = max([highest, *(saved.sla_row or 0 for saved in part.slices)])
    if strays := named - numbers:
        raise damaged(f"It has days of SLA row {min(strays)}, but not the row.")
    gaps = file.head.sla_gaps or SavedSlaGaps(dated_from_ms=int(1000 * time.time()))
    counters = {f"sla_{name}": value for name, value in gaps if value}
    if numbers:
        counters["sla_oldest_day"] = max(oldest_ms // DAY_MS, gaps.horizon_day)
    return counters | {"sla_rows": max([highest, *numbers])}


def staged(part: SnapshotLists) -> SnapshotPart:
    """Convert the SLA rows and days of one part of a snapshot to the form that the store takes."""
    return {
        "sla_rows": [cast(SlaRowRecord, r.model_dump(exclude_none=True)) for r in part.sla_rows],
        "sla_days": {
            f"{d.row}:{d.day}": [
                d.samples,
                d.misses,
                d.outage_ms,
                d.beyond,
                d.lowest_bucket,
                *d.counts,
            ]
            for d in part.sla_days
        },
    }
