"""Reads of one network. However many there are, they all come from one line of its history."""

from collections.abc import AsyncIterator
from typing import Any, NamedTuple, cast

import msgpack
import numpy as np

from slicewise.store.codec import TREND_POINT
from slicewise.store.failures import Effect
from slicewise.store.records import (
    BlockUsage,
    FeedHead,
    Meta,
    SlaDay,
    SlaRowRecord,
    SliceRecord,
    StoredEvent,
    TenantUsage,
)
from slicewise.store.runner import Runner, as_dict

_SCANNED_AT_ONCE = 250


class Superseded(Exception):
    """The network was replaced or removed, or lost writes, since the caller looked. Look again."""


class Cursor(NamedTuple):
    """An event's number, and the stamp that tells it from another that a failover gave it."""

    stamp: str
    number: int


class Inspected(NamedTuple):
    slice: SliceRecord
    missing_from: list[str]


class DatedRow(NamedTuple):
    """An SLA row, with its days in some period. A day may be there twice, and both count."""

    row: SlaRowRecord
    days: list[tuple[int, SlaDay]]


class Reader:
    """Every method raises Superseded if the store no longer holds what was read before."""

    def __init__(self, runner: Runner, network: str, start: Meta) -> None:
        self._runner, self._network = runner, network
        self.start_from(start)

    def start_from(self, meta: Meta) -> None:
        self.start = self.latest = meta

    async def _read(self, what: str, **args: Any) -> dict[str, Any]:
        args |= {"known": self.latest, "what": what}
        if not (reply := await self._runner.on_network(self._network, "read", args, Effect.READS)):
            raise Superseded
        self.latest = reply["meta"]
        return reply

    async def _scan(self, what: str, **args: Any) -> AsyncIterator[dict[str, Any]]:
        """An item may come twice."""
        cursor = None
        while cursor != "0":
            reply = await self._read(what, cursor=cursor or "0", count=_SCANNED_AT_ONCE, **args)
            cursor = reply["cursor"]
            yield reply

    async def slice(self, slice_id: str) -> SliceRecord | None:
        found = _unpacked(await self._read("slice", id=slice_id))
        return found[0] if found else None

    async def slices(
        self, indexes: list[str], after: int, count: int, as_at_start: bool = False
    ) -> list[SliceRecord]:
        """In order of serial number, from the indexes `booked`, `active` and `ended`."""
        args = {"indexes": indexes, "after": after, "count": count}
        if as_at_start:
            args |= {"through": self.start["serial"], "event": self.start["events"]}
        return _unpacked(await self._read("slices", **args))

    async def tenant_slices(self, tenant: str, after: int, count: int) -> list[SliceRecord]:
        """In order of `tenant_serial`."""
        return _unpacked(await self._read("tenant_slices", tenant=tenant, after=after, count=count))

    async def feed_head(self, tenant: str | None) -> FeedHead:
        if tenant is None:
            return self.latest
        return cast(TenantUsage, (await self._read("tenant", tenant=tenant))["tenant"])

    async def events(
        self, after: Cursor | None, count: int, tenant: str | None = None, latest: bool = False
    ) -> list[StoredEvent] | None:
        """Return events past a cursor, or else the oldest or `latest`. None for a lost cursor."""
        args = {"after": after and after._asdict(), "tenant": tenant, "latest": latest}
        reply = await self._read("events", count=count, **{k: v for k, v in args.items() if v})
        if "events" not in reply:
            return None
        slices = iter(_unpacked(reply))
        return [e | {"slice": next(slices)} if "slice" in e else e for e in reply["events"]]

    async def report_ids(self, after: int, count: int) -> dict[int, str]:
        through = self.start["report_ids"]
        reply = await self._read("report_ids", after=after, through=through, count=count)
        return {int(number): digest for digest, number in as_dict(reply["scores"]).items()}

    async def series(self) -> dict[str, int]:
        pages = [as_dict(reply["highest"]) async for reply in self._scan("series")]
        return {key: int(highest) for page in pages for key, highest in page.items()}

    async def activity(self, count: int) -> list[dict[str, float]]:
        reply = await self._read("activity", count=count)
        return [msgpack.unpackb(packed) for packed in reply["periods"]]

    async def sla_rows(
        self, days: range, after: str = "", before: str | None = None, as_stored: bool = False
    ) -> tuple[list[DatedRow], str | None]:
        """Return the next few SLA rows that reach into these days, and where to go on, if needed.

        `after` and `before` are positions in the order of tenant, tab, the slice's own id, tab.
        `as_stored` leaves out the outages that the store has yet to count.
        """
        args = {"after": after, "from_day": days.start, "to_day": days.stop, "as_stored": as_stored}
        reply = await self._read("sla_rows", **args | ({"before": before} if before else {}))
        records = map(_sla_day, reply["days"])
        rows = [
            DatedRow(row, [(d, next(records)) for d in row.pop("days")]) for row in reply["rows"]
        ]
        return rows, reply.get("after")

    async def states(self, names: list[str]) -> list[tuple[int, bytes]]:
        """Return some blocks' packed records, each with the journal position of its checkpoint."""
        reply = await self._read("states", names=names)
        if "folded" not in reply:  # the network's document has changed
            raise Superseded
        return list(zip(reply["folded"], reply["states"], strict=True))

    async def trend(self, slice_id: str) -> "np.ndarray[Any, Any]":
        """Return a slice's latest points, as an array of TREND_POINT."""
        return np.frombuffer((await self._read("trend", id=slice_id))["points"], TREND_POINT)

    async def usage(self) -> tuple[dict[str, BlockUsage], dict[str, TenantUsage]]:
        """As of `latest`."""
        reply = await self._read("usage")
        blocks, tenants = (
            {key: msgpack.unpackb(packed) for key, packed in as_dict(reply[part]).items()}
            for part in ("blocks", "tenants")
        )
        return blocks, tenants

    async def inspect_slices(self, event: int) -> AsyncIterator[Inspected]:
        """Every record, as it was at that event, whether or not an index names it."""
        async for reply in self._scan("inspect_slices", event=event):
            for record, missing_from in zip(_unpacked(reply), reply["missing_from"], strict=True):
                yield Inspected(record, missing_from)

    async def strays(self, index: str) -> set[str]:
        """The ids that an index holds, and should not."""
        return {name async for reply in self._scan("strays", index=index) for name in reply["ids"]}


def _unpacked(reply: dict[str, Any]) -> list[SliceRecord]:
    return [msgpack.unpackb(packed) for packed in reply["slices"]]


def _sla_day(packed: bytes) -> SlaDay:
    samples, misses, outage_ms, beyond, lowest_bucket, *counts = msgpack.unpackb(packed)
    return SlaDay(samples, misses, outage_ms, beyond, lowest_bucket, counts)
