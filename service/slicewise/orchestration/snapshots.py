"""Export a network as a snapshot, and restore a network from a snapshot.

Both work on a small part at a time, so that other requests are not held up.
"""

import asyncio
import base64
import json
from collections.abc import AsyncIterator
from typing import Any, cast

from slicewise import limits
from slicewise.engine import (
    EMPTY,
    Engine,
    Health,
    Inventory,
    Meta,
    Period,
    Reader,
    SliceRecord,
    SnapshotPart,
    Span,
    Superseded,
    View,
    allocation_of,
    blocks_of,
)
from slicewise.errors import SlicewiseError
from slicewise.learning.layout import reservation_bps
from slicewise.orchestration import sla_snapshots, snapshot_file
from slicewise.orchestration.presenting import state_at
from slicewise.orchestration.snapshot_file import SnapshotFile, damaged
from slicewise.schemas.slices import SliceTerms
from slicewise.schemas.snapshots.document import FORMAT, Snapshot
from slicewise.schemas.snapshots.slices import SavedSlice

_SLICES_PER_READ, _REPORT_IDS_PER_READ = 250, 1000
_DEFAULTS = {name: field.default for name, field in SavedSlice.model_fields.items()}


async def export(engine: Engine, network: str) -> list[bytes]:
    """Return a snapshot of the network at one instant, as the pieces of one JSON document."""

    async def read(earlier: View, reader: Reader) -> list[bytes]:
        # Read the series before the view, so that none claims a report that the snapshot lacks.
        series = await reader.series()
        view = await engine.view(network)
        if view.inventory is not earlier.inventory:
            raise Superseded
        reader.start_from(view.meta)
        slices, report_ids = await _slices(reader), await _report_ids(reader)
        history = await sla_snapshots.save(reader)
        return await asyncio.to_thread(_write, view, slices, report_ids, series, history)

    pieces = await engine.read(network, read)
    if (size := sum(map(len, pieces))) > most_bytes(engine):
        raise SlicewiseError(
            "limit_reached",
            f"The snapshot would take {size / 2**20:,.1f} MiB, and so could not be restored. "
            "Raise --max-snapshot-mb, here and where you will restore it.",
        )
    return pieces


async def _slices(reader: Reader) -> list[dict[str, Any]]:
    slices: list[dict[str, Any]] = []
    position, indexes = 0, ["booked", "active", "ended"]
    while records := await reader.slices(indexes, position, _SLICES_PER_READ, as_at_start=True):
        slices += [_as_of(record, reader.start) for record in records]
        position = records[-1]["serial"]
    return slices


async def _report_ids(reader: Reader) -> list[str]:
    digests: list[str] = []
    position = 0
    while found := await reader.report_ids(position, _REPORT_IDS_PER_READ):
        digests += found.values()
        position = max(found)
    return digests


def _as_of(record: SliceRecord, start: Meta) -> dict[str, Any]:
    """Return a slice for the snapshot, undoing any start or end since the export began."""
    # Drop default values, as a restore does, so that a restored copy exports the same bytes.
    saved = {name: value for name, value in record.items() if value != _DEFAULTS.get(name, value)}
    saved |= json.loads(record.get("other_terms", "{}"))
    last_event = start["events"]
    saved["state"] = state_at(record, last_event)
    if record.get("sla_row", 0) > start.get("sla_rows", 0):
        del saved["sla_row"]
    if record.get("ended_event", 0) > last_event:
        del saved["ended_ms"]
        saved.pop("unstarted", None)
        saved.pop("preempted_by", None)
    return saved


def _write(
    view: View,
    slices: list[dict[str, Any]],
    report_ids: list[str],
    series: dict[str, int],
    sla_history: dict[str, Any],
) -> list[bytes]:
    packed = (base64.b64encode(record.pack()).decode() for record in view.records)
    usage = list(zip(view.inventory.keys, view.usage, strict=True))
    refused = {key: each["refused_for_room"] for key, each in usage if "refused_for_room" in each}
    return snapshot_file.write(
        {
            "format": FORMAT,
            "network": view.inventory.network.model_dump(mode="json"),
            "blocks": dict(zip(view.inventory.keys, packed, strict=True)),
            "health": {key: each["health"] for key, each in usage if "health" in each},
            **({"refused_for_room": refused} if refused else {}),
            "slices": slices,
            "report_ids": report_ids,
            "series": [{"key": key, "highest": series[key]} for key in sorted(series)],
            **sla_history,
            "slices_placed": view.meta["placed"],
            "slices_refused": view.meta["refused"],
            "slice_reports": view.meta["slice_reports"],
            "random_streams": view.meta["streams"],
            "slice_samples": view.meta["samples"],
            "slice_misses": view.meta["misses"],
            "slice_moves": view.meta["moves"],
        }
    )


def most_bytes(engine: Engine) -> int:
    """Return the size limit of a snapshot, in bytes.

    The limit applies to exports too, because a larger snapshot could not be restored.
    """
    return int(engine.settings.max_snapshot_mb * 2**20)


async def restore(engine: Engine, network: str, document: bytes) -> bool:
    """Replace or create a network from a snapshot. Return True if the network is new.

    A bad snapshot changes nothing.
    """
    file = await asyncio.to_thread(snapshot_file.read, document)
    head, inventory = file.head, Inventory(file.head.network)
    states = await asyncio.to_thread(_checked_states, head, inventory)
    await asyncio.to_thread(_check_lists, file, inventory, engine.settings.max_active_slices)
    counters = {
        "placed": head.slices_placed,
        "refused": head.slices_refused,
        "slice_reports": head.slice_reports,
        "streams": head.random_streams,
        "samples": head.slice_samples,
        "misses": head.slice_misses,
        "moves": head.slice_moves,
    } | await asyncio.to_thread(sla_snapshots.checked_counters, file)
    health = {
        k: cast(Health, v.model_dump(exclude_unset=True, exclude_none=True))
        for k, v in head.health.items()
    }
    parts = _parts(file, inventory)
    is_new = await engine.restore(
        network, inventory, states, health, head.refused_for_room, counters, parts
    )
    await engine.view(network)
    return is_new


async def _parts(file: SnapshotFile, inventory: Inventory) -> AsyncIterator[SnapshotPart]:
    for part in file.parts():
        yield {
            "slices": [_record(saved, inventory) for saved in part.slices],
            "report_ids": part.report_ids,
            "series": {saved.key: saved.highest for saved in part.series},
            **sla_snapshots.staged(part),
        }


def _record(saved: SavedSlice, inventory: Inventory) -> SliceRecord:
    rest = saved.model_dump(exclude_defaults=True, exclude=set(SliceTerms.model_fields))
    return allocation_of(saved, inventory) | cast(SliceRecord, rest)


def _checked_states(snapshot: Snapshot, inventory: Inventory) -> dict[str, bytes]:
    if odd := snapshot.blocks.keys() ^ inventory.blocks.keys():
        raise damaged(f"Block {min(odd):.300} is in only one of `network` and `blocks`.")
    if odd := snapshot.health.keys() - inventory.blocks.keys():
        raise damaged(f"Block {min(odd):.300} is in `health`, and not in `network`.")
    states = {}
    for key, text in snapshot.blocks.items():
        try:
            states[key] = base64.b64decode(text, validate=True)
            inventory.unpack_record(states[key])
        except (ValueError, TypeError, AttributeError) as error:
            raise damaged(f"Block {key} cannot be read: {error}.") from error
    return states


def _check_lists(file: SnapshotFile, inventory: Inventory, max_active: int) -> None:
    """Refuse a snapshot whose slices repeat, contradict themselves, or exceed a limit."""
    ids: set[str] = set()
    spans: dict[str, list[Span]] = {key: [] for key in inventory.keys}
    live_count = series_count = 0
    for part in file.parts():
        series_count += len(part.series)
        for saved in part.slices:
            if saved.id in ids:
                raise damaged(f"Slice {saved.id!r} is there twice.")
            if not saved.is_consistent():
                raise damaged(f"Slice {saved.id!r} contradicts itself.")
            ids.add(saved.id)
            if saved.ended_ms is None:
                live_count, span = live_count + 1, _span(saved)
                for key in blocks_of({"blocks": saved.blocks, "backup": saved.backup}):
                    if key not in spans:
                        raise damaged(f"Slice {saved.id!r} has no room on block {key:.300}.")
                    spans[key].append(span)
    for key, capacity_bps in zip(inventory.keys, inventory.capacities_bps, strict=True):
        if EMPTY.with_spans(spans[key]).peak_bps(Period(0)) > capacity_bps:
            raise damaged(f"Its slices have no room on block {key}.")
    if series_count > limits.NETWORK_SERIES:
        raise damaged(f"It has over {limits.NETWORK_SERIES:,} series.")
    if live_count > max_active:
        detail = "The snapshot has too many active slices. Raise --max-active-slices."
        raise SlicewiseError("limit_reached", detail)


def _span(saved: SavedSlice) -> Span:
    start_ms = saved.starts_ms if saved.starts_ms and saved.state == "booked" else 0
    period = Period(start_ms, saved.expires_ms) if saved.expires_ms else Period(start_ms)
    return Span(*period, reservation_bps(saved.load_mbps), 1)
