"""The event feed, read by cursor.

A cursor names the network's incarnation as well as a position, so that one from before a
restore, or from a removed network of the same name, is refused rather than misread.
"""

import time

from slicewise.errors import SlicewiseError
from slicewise.orchestration.blocks import check_domain
from slicewise.orchestration.orchestrator import Orchestrator
from slicewise.orchestration.slices import Json, present, to_time
from slicewise.orchestration.view import View
from slicewise.store.records import StoredEvent

CURSOR_PATTERN = r"^(0|now|[0-9a-f]{12}-[0-9]{1,15})?$"


async def follow(
    orchestrator: Orchestrator,
    network: str,
    domain: str | None,
    after: str,
    wait_s: float,
    limit: int,
) -> Json:
    """The events past a cursor. Without one: from the oldest that is kept."""
    deadline_s = time.monotonic() + wait_s

    async def read(view: View) -> Json:
        check_domain(view, domain)
        cursor = after
        while True:
            events, cursor = await _read_page(orchestrator, network, view, domain, cursor, limit)
            caught_up = cursor == _cursor(view, view.meta["events"])
            if events or (caught_up and (time.monotonic() >= deadline_s or orchestrator.draining)):
                return {"events": events, "cursor": cursor}
            if caught_up:
                view = await orchestrator.lane(network).watch()

    return await orchestrator.read(network, read)


async def _read_page(
    orchestrator: Orchestrator, network: str, view: View, domain: str | None, after: str, limit: int
) -> tuple[list[Json], str]:
    head, position = view.meta["events"], _position(view, after)
    if position == head:
        return [], _cursor(view, head)
    stored = await orchestrator.store.events(network, view.meta, position, limit)
    if after and stored[0].number != position + 1:
        raise _expired(view)
    stored = [event for event in stored if event.number <= head]
    events = [
        {
            "cursor": _cursor(view, event.number),
            "type": event.type,
            "at": to_time(event.at_ms),
            "slice": _slice_of(event),
        }
        for event in stored
        if domain is None or any(key.startswith(f"{domain}/") for key in event.slice["blocks"])
    ]
    return events, _cursor(view, stored[-1].number if stored else head)


def _slice_of(event: StoredEvent) -> Json:
    """The store keeps one record for a slice, so what has happened to it since is taken back."""
    shown = present(event.slice | {"reported_ms": []} if event.type == "placed" else event.slice)
    if event.type in ("placed", "at_risk"):
        shown |= {"state": "active", "ended_at": None, "at_risk": event.type == "at_risk"}
    return shown


def _cursor(view: View, position: int) -> str:
    return f"{view.meta['incarnation']}-{position}"


def _position(view: View, cursor: str) -> int:
    if cursor in ("", "0"):
        return 0
    if cursor == "now":
        return view.meta["events"]
    incarnation, _, position = cursor.partition("-")
    if incarnation != view.meta["incarnation"] or int(position) > view.meta["events"]:
        raise _expired(view)
    return int(position)


def _expired(view: View) -> SlicewiseError:
    return SlicewiseError(
        "cursor_expired",
        "This cursor is older than the kept history, or from before a restore. List the active "
        "slices, then follow the feed from the `cursor` given here.",
        cursor=_cursor(view, view.meta["events"]),
    )
