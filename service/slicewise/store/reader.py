"""The reads of one network: its slices, events, usage and SLA history."""

from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple, cast

import msgpack
import numpy as np

from slicewise.store.codec import TREND_POINT
from slicewise.store.failures import Effect
from slicewise.store.records.history import SlaDay, SlaRowRecord
from slicewise.store.records.networks import BlockUsage, FeedHead, Meta, StoredEvent, TenantUsage
from slicewise.store.records.slices import SliceRecord
from slicewise.store.runner import Runner, as_dict

_SCANNED_AT_ONCE = 250


class Superseded(Exception):
    """The network was replaced, was removed or lost writes since the caller saw it. Start again."""


class Cursor(NamedTuple):
    """A position in the event feed.

    A failover can give an event's number to another event, so the stamp tells the two apart.
    """

    stamp: str
    number: int


class Inspected(NamedTuple):
    """A slice's record, and the indexes that should hold the slice but do not."""

    slice: SliceRecord
    missing_from: list[str]


class DatedRow(NamedTuple):
    """An SLA row, with a record for each of its days in the period that was read.

    A day may appear twice in `days`. Its two records must then be added together.
    """

    row: SlaRowRecord
    days: list[tuple[int, SlaDay]]


class Reader:
    """A series of reads of one network, which all come from the same history of commits.

    `start` is the network's `Meta` when the series began, and `latest` is its `Meta` at the last
    read. A read raises Superseded if the store no longer holds the commit of the read before.
    """

    def __init__(self, runner: Runner, network: str, start: Meta) -> None:
        self._runner, self._network = runner, network
        self.start_from(start)

    def start_from(self, meta: Meta) -> None:
        """Begin a new series of reads at the commit `meta`."""
        self.start = self.latest = meta

    async def _read(self, what: str, **args: Any) -> dict[str, Any]:
        args |= {"known": self.latest, "what": what}
        if not (reply := await self._runner.on_network(self._network, "read", args, Effect.READS)):
            raise Superseded
        self.latest = reply["meta"]
        return reply

    async def _scan(self, what: str, **args: Any) -> AsyncIterator[dict[str, Any]]:
        """Yield each page of a Redis scan. An item may appear more than once."""
        cursor = None
        while cursor != "0":
            reply = await self._read(what, cursor=cursor or "0", count=_SCANNED_AT_ONCE, **args)
            cursor = reply["cursor"]
            yield reply

    async def slice(self, slice_id: str) -> SliceRecord | None:
        found = _unpacked(await self._read("slice", id=slice_id))
        return found[0] if found else None

    async def slices(
        self, indexes: Sequence[str], after: int, count: int, as_at_start: bool = False
    ) -> list[SliceRecord]:
        """Return a page of slices whose serial numbers are above `after`, in that order.

        `indexes` names any of `booked`, `active` and `ended`. With `as_at_start`, slices placed
        since `start` are left out, and the others have the records that they had then.
        """
        args = {"indexes": indexes, "after": after, "count": count}
        if as_at_start:
            args |= {"through": self.start["serial"], "event": self.start["events"]}
        return _unpacked(await self._read("slices", **args))

    async def tenant_slices(self, tenant: str, after: int, count: int) -> list[SliceRecord]:
        """Return a page of a tenant's slices, in order of `tenant_serial`."""
        return _unpacked(await self._read("tenant_slices", tenant=tenant, after=after, count=count))

    async def feed_head(self, tenant: str | None) -> FeedHead:
        """Return the ends of a tenant's event feed, or of the network's if `tenant` is None.

        The network's ends come from `latest`, without a new read.
        """
        if tenant is None:
            return self.latest
        return cast(TenantUsage, (await self._read("tenant", tenant=tenant))["tenant"])

    async def events(
        self, after: Cursor | None, count: int, tenant: str | None = None, latest: bool = False
    ) -> list[StoredEvent] | None:
        """Return the events after a cursor, or None if the feed no longer holds that cursor.

        Without a cursor, return the oldest events, or the newest if `latest` is set.
        """
        args = {"after": after and after._asdict(), "tenant": tenant, "latest": latest}
        reply = await self._read("events", count=count, **{k: v for k, v in args.items() if v})
        if "events" not in reply:
            return None
        slices = iter(_unpacked(reply))
        return [e | {"slice": next(slices)} if "slice" in e else e for e in reply["events"]]

    async def report_ids(self, after: int, count: int) -> dict[int, str]:
        """Return a page of the digests of remembered report ids, each under its number.

        The numbers are above `after`. Ids that were added since `start` are left out.
        """
        through = self.start["report_ids"]
        reply = await self._read("report_ids", after=after, through=through, count=count)
        return {int(number): digest for digest, number in as_dict(reply["scores"]).items()}

    async def series(self) -> dict[str, int]:
        """Return the highest sequence number of each series of reports."""
        pages = [as_dict(reply["highest"]) async for reply in self._scan("series")]
        return {key: int(highest) for page in pages for key, highest in page.items()}

    async def activity(self, count: int) -> list[dict[str, float]]:
        """Return the tallies of the last `count` periods that had any activity, oldest first."""
        reply = await self._read("activity", count=count)
        return [msgpack.unpackb(packed) for packed in reply["periods"]]

    async def sla_rows(
        self, days: range, after: str = "", before: str | None = None, as_stored: bool = False
    ) -> tuple[list[DatedRow], str | None]:
        """Return a page of the SLA rows that overlap these days, and the next page's `after`.

        The second value is None on the last page. `after` and `before` bound the page by position
        in the SLA index. Each member of that index begins with the tenant, a tab, the slice's own
        id and another tab. With `as_stored`, the days leave out outages that the store has not
        counted yet.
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
        """Return the usage of every block and every tenant. `latest` then names the same commit."""
        reply = await self._read("usage")
        blocks, tenants = (
            {key: msgpack.unpackb(packed) for key, packed in as_dict(reply[part]).items()}
            for part in ("blocks", "tenants")
        )
        return blocks, tenants

    async def inspect_slices(self, event: int) -> AsyncIterator[Inspected]:
        """Yield every slice's record as it was at `event`, whether or not an index holds it.

        The indexes are checked as they are now. A slice may be yielded more than once.
        """
        async for reply in self._scan("inspect_slices", event=event):
            for record, missing_from in zip(_unpacked(reply), reply["missing_from"], strict=True):
                yield Inspected(record, missing_from)

    async def strays(self, index: str) -> set[str]:
        """Return the ids that an index holds but should not."""
        return {name async for reply in self._scan("strays", index=index) for name in reply["ids"]}


def _unpacked(reply: dict[str, Any]) -> list[SliceRecord]:
    return [msgpack.unpackb(packed) for packed in reply["slices"]]


def _sla_day(packed: bytes) -> SlaDay:
    samples, misses, outage_ms, beyond, lowest_bucket, *counts = msgpack.unpackb(packed)
    return SlaDay(samples, misses, outage_ms, beyond, lowest_bucket, counts)
