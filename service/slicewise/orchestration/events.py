"""Read a network's event feed, from the place that a cursor marks.

A cursor holds an event's number, and the stamp of the commit that wrote the event. The stamp lets
the store refuse a cursor from before a restore, or a cursor whose event was lost in a failover.
"""

import asyncio
import time

from slicewise.engine import (
    Cursor,
    Engine,
    FeedHead,
    Reader,
    SliceRecord,
    StoredEvent,
    View,
    blocks_of,
)
from slicewise.errors import SlicewiseError
from slicewise.orchestration.blocks import check_domain
from slicewise.orchestration.presenting import (
    Json,
    has_started,
    present,
    present_as_decided,
    to_time,
)
from slicewise.schemas.base import place_of

CURSOR_PATTERN = r"^(0|now|latest|[0-9a-f]{12}-[0-9]{1,15})?$"

_QUICK_TERMS = 100_000  # characters of terms; a page with more is built off the event loop
_TENANT_PAUSE_S = 0.1  # or every tenant's poll would cost a read at each of the network's events
_NO_ACCOUNT: SliceRecord = {"latest_ms": {}, "second": {}, "samples": 0, "misses": 0}


async def follow(
    engine: Engine,
    network: str,
    domain: str | None,
    after: str,
    wait_s: float,
    limit: int,
    include_booked: bool,
    include_blocks: bool,
    tenant: str | None,
) -> Json:
    """Return the events after the cursor `after`, waiting up to `wait_s` if there are none yet.

    An empty `after` starts at the oldest event that is kept, and `0` at the network's first event.
    `now` skips all past events, and `latest` gives the newest ones.
    """
    deadline_s, seen = time.monotonic() + wait_s, ""

    async def read(view: View, reader: Reader) -> list[StoredEvent]:
        """Read the next events, and advance `after` so that a later read misses nothing."""
        nonlocal after, seen
        check_domain(view, domain)
        head, seen = await reader.feed_head(tenant), head_cursor(view.meta)
        is_latest = after == "latest"
        cursor = None if is_latest else _parse(after, view.meta["uid"], head)
        stored = (
            [] if cursor == _head(head) else await reader.events(cursor, limit, tenant, is_latest)
        )
        if stored is None:
            raise _expired(await reader.feed_head(tenant))
        after = _text(_cursor_of(stored[-1]) if stored else cursor or _head(head))
        return stored

    def is_asked_for(event: StoredEvent) -> bool:
        if "block" in event:
            return include_blocks
        return include_booked or has_started(_as_it_was(event))

    while True:
        stored = await engine.read(network, read)
        shown = [event for event in stored if is_asked_for(event) and _concerns(domain, event)]
        records = [event["slice"] for event in shown if "slice" in event]
        is_slow = sum(len(record.get("other_terms", "")) for record in records) > _QUICK_TERMS
        events = await engine.compute(_present, shown) if is_slow else list(map(_present, shown))
        if events:
            return {"events": events, "cursor": after}
        is_caught_up = len(stored) < limit
        while is_caught_up:
            if time.monotonic() >= deadline_s or engine.is_shutting_down:
                return {"events": [], "cursor": after}
            is_caught_up = head_cursor((await engine.wait_for_events(network)).meta) == seen
            if tenant:
                await asyncio.sleep(_TENANT_PAUSE_S)


def head_cursor(head: FeedHead) -> str:
    """Return the cursor of a feed's newest event."""
    return _text(_head(head))


def _concerns(domain: str | None, event: StoredEvent) -> bool:
    keys = [event["block"]] if "block" in event else blocks_of(event["slice"])
    if event["type"] == "moved":
        keys += blocks_of(event["slice"]["earlier"][-1])
    return domain is None or any(key.startswith(f"{domain}/") for key in keys)


def _present(event: StoredEvent) -> Json:
    kind = event["type"]
    told: Json = {"cursor": _text(_cursor_of(event)), "type": kind, "at": to_time(event["at_ms"])}
    if "block" in event:
        return told | place_of(event["block"]) | {"reason": event["reason"], "slice": None}
    record = _as_it_was(event)
    has_ended = kind in ("released", "expired")
    shown = present(record, None) if has_ended else present_as_decided(record)
    told["slice"] = shown
    if kind == "moved":
        told |= shown["recent_moves"][-1] | {"at": told["at"]}
    elif shown["preempted"]:
        told["reason"] = "preempted"
    return told


def _as_it_was(event: StoredEvent) -> SliceRecord:
    """Return an event's slice as it was at the time of the event.

    A slice's first and last events share the slice's own record, so anything that was added to the
    record later is removed here.
    """
    kind, record = event["type"], event["slice"]
    if kind in ("booked", "placed"):
        record = record | _NO_ACCOUNT | {"outage_ms": 0, "setup": {}}
    elif "at_end" in record:
        record = record | _NO_ACCOUNT | record["at_end"]
    # In format 1, an `at_risk` event had no record of its own.
    if kind in ("booked", "placed") or (kind == "at_risk" and record["state"] != "booked"):
        record = record | {"state": "booked" if kind == "booked" else "active"}
        record["at_risk"] = kind == "at_risk" and "promised" in record
        record.pop("ended_ms", None)
        record.pop("preempted_by", None)
    return record


def _head(head: FeedHead) -> Cursor:
    return Cursor(head["event_stamp"], head["events"])


def _cursor_of(event: StoredEvent) -> Cursor:
    return Cursor(event["stamp"], event["number"])


def _text(cursor: Cursor) -> str:
    return f"{cursor.stamp}-{cursor.number}"


def _parse(text: str, uid: str, head: FeedHead) -> Cursor | None:
    stamp, _, number = text.partition("-")
    if number:
        return Cursor(stamp, int(number))
    return {"": None, "0": Cursor(uid, 0), "now": _head(head)}[text]


def _expired(head: FeedHead) -> SlicewiseError:
    return SlicewiseError(
        "cursor_expired",
        "This cursor is older than the kept history, or from before a restore, or a failover lost "
        "its event. List the active slices, then follow the feed from the `cursor` given here.",
        cursor=head_cursor(head),
    )
