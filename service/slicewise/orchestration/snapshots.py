"""Export a network whole, and restore one, a part at a time so that other requests keep moving."""

import asyncio
import base64
from collections import Counter
from collections.abc import Iterator
from typing import Any, cast

from slicewise.errors import SlicewiseError
from slicewise.learning.layout import to_bps
from slicewise.learning.learner import rounded_reliability
from slicewise.orchestration import snapshot_file
from slicewise.orchestration.orchestrator import Orchestrator
from slicewise.orchestration.plan import Plan
from slicewise.orchestration.snapshot_file import damaged
from slicewise.orchestration.view import View
from slicewise.schemas.snapshots import FORMAT, SavedSlice, Snapshot
from slicewise.store.records import SliceRecord, SnapshotPart
from slicewise.store.store import Superseded

_PART = 250


async def export(orchestrator: Orchestrator, network: str) -> list[bytes]:
    """The network as it was at one instant, as pieces of one JSON document."""
    store = orchestrator.store

    async def read(earlier: View) -> list[bytes]:
        # Before the instant, so that no series claims a report that the snapshot lacks.
        series = await store.series(network, earlier.meta, 4 * _PART)
        view = await orchestrator.lane(network).refresh()
        if view.plan is not earlier.plan:
            raise Superseded
        slices: list[dict[str, Any]] = []
        position = 0
        while records := await store.slices(network, view.meta, position, _PART):
            slices += [_as_of(record, view.meta["events"]) for record in records]
            position = records[-1]["serial"]
        report_ids: dict[int, str] = {}
        position = 0
        while found := await store.report_ids(network, view.meta, position, 4 * _PART):
            report_ids |= found
            position = max(found)
        return await asyncio.to_thread(_write, view, slices, list(report_ids.values()), series)

    return await orchestrator.read(network, read)


def _as_of(record: SliceRecord, last_event: int) -> dict[str, Any]:
    """A slice that ended after the export began is saved as it was: active."""
    saved = {name: value for name, value in record.items() if name in SavedSlice.model_fields}
    if record.get("ended_event", 0) > last_event:
        saved["state"] = "active"
        del saved["ended_ms"]
    return saved


def _write(
    view: View, slices: list[dict[str, Any]], report_ids: list[str], series: dict[str, int]
) -> list[bytes]:
    packed = (base64.b64encode(record.pack()).decode() for record in view.records)
    return snapshot_file.write(
        {
            "format": FORMAT,
            "network": view.plan.network.model_dump(),
            "blocks": dict(zip(view.plan.keys, packed, strict=True)),
            "slices": slices,
            "report_ids": report_ids,
            "series": [{"key": key, "highest": series[key]} for key in sorted(series)],
            "slices_placed": view.meta["placed"],
            "slices_refused": view.meta["refused"],
            "slice_reports": view.meta["slice_reports"],
            "random_streams": view.meta["streams"],
        }
    )


async def restore(orchestrator: Orchestrator, network: str, document: bytes) -> bool:
    """Replace the network, or create it; True if it is new. A bad snapshot changes nothing."""
    snapshot = await asyncio.to_thread(snapshot_file.read, document)
    plan = Plan(snapshot.network)
    states = await asyncio.to_thread(_checked_states, snapshot, plan)
    await asyncio.to_thread(_check_slices, snapshot, plan, orchestrator.settings.max_active_slices)
    counters = {
        "placed": snapshot.slices_placed,
        "refused": snapshot.slices_refused,
        "slice_reports": snapshot.slice_reports,
        "streams": snapshot.random_streams,
    }
    store = orchestrator.store
    is_new = await store.restore(network, plan.configuration(states), counters, _parts(snapshot))
    await orchestrator.lane(network).refresh()
    return is_new


def _parts(snapshot: Snapshot) -> Iterator[SnapshotPart]:
    longest = max(len(snapshot.slices), len(snapshot.report_ids), len(snapshot.series), 1)
    for part in (slice(start, start + _PART) for start in range(0, longest, _PART)):
        yield {
            "slices": [_record(saved) for saved in snapshot.slices[part]],
            "report_ids": snapshot.report_ids[part],
            "series": [(saved.key, saved.highest) for saved in snapshot.series[part]],
        }


def _record(saved: SavedSlice) -> SliceRecord:
    record = cast(SliceRecord, saved.model_dump(exclude_defaults=True))
    record["load_bps"] = to_bps(saved.load_mbps)
    if saved.reliability is not None:
        record["promised"] = rounded_reliability(saved.reliability)
    return record


def _checked_states(snapshot: Snapshot, plan: Plan) -> dict[str, bytes]:
    if odd := snapshot.blocks.keys() ^ plan.blocks.keys():
        raise damaged(f"Block {min(odd)} is in only one of `network` and `blocks`.")
    states = {}
    for key, text in snapshot.blocks.items():
        try:
            states[key] = base64.b64decode(text, validate=True)
            plan.unpack_record(states[key])
        except (ValueError, TypeError, AttributeError) as error:
            raise damaged(f"Block {key} cannot be read: {error}.") from error
    return states


def _check_slices(snapshot: Snapshot, plan: Plan, max_active: int) -> None:
    ids: set[str] = set()
    reserved_bps: Counter[str] = Counter()
    for saved in snapshot.slices:
        active = saved.state == "active"
        if saved.id in ids:
            raise damaged(f"Slice {saved.id!r} is there twice.")
        lengths = {len(saved.predicted_ms), len(saved.reported_ms or saved.blocks)}
        if active == (saved.ended_ms is not None) or lengths != {len(saved.blocks)}:
            raise damaged(f"Slice {saved.id!r} contradicts itself.")
        ids.add(saved.id)
        max_active -= active
        for key in saved.blocks if active else ():
            reserved_bps[key] += to_bps(saved.load_mbps)
            if (
                key not in plan.numbers
                or reserved_bps[key] > plan.capacities_bps[plan.numbers[key]]
            ):
                raise damaged(f"Slice {saved.id!r} has no room on block {key}.")
    if max_active < 0:
        detail = "The snapshot has too many active slices. Raise --max-active-slices."
        raise SlicewiseError("limit_reached", detail)
